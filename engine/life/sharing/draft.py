"""Values from shared work, which count only once a sample of them has agreed with the policies' own solutions."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.policies import Policies
from ..scaling import Scaled, scaled
from ..tally import CashFlows
from .atlas import Atlas
from .cohorts import along_cohorts
from .estimate import Estimate, SharedWork

ACCURACY = 1e-7  # of a policy's gross value: the sum of its payments' present values, each counted as positive
_ESTIMATED = ACCURACY / 10  # at a kink, the error is up to five times the estimate
_CHECKED = 16  # policies of each product in each batch
_FEWEST = 200  # policies of a product in a batch; fewer are valued sooner one by one


class Draft(NamedTuple):
    """Among the rows of the `estimate`, those whose error is small enough are `accepted`, or else `sampled`."""

    estimate: Estimate
    scaled: Scaled
    gross: Array
    accepted: Array
    sampled: Array

    def cash_flows(self, counts: Array) -> CashFlows:
        """Of the accepted policies, given the count of each row of the estimate."""
        return self.estimate.cash_flows(np.where(self.accepted, self.scaled.scales * counts, 0.0))

    def checked(self, exact: Array) -> SharedWork:
        """Given the sample's own values, [kind, policy], with NaN for one that has a problem."""
        differences = np.abs(self.scaled.values[:, self.sampled] - exact).sum(axis=0)
        relative = np.where(differences == 0, 0.0, differences / self.gross[self.sampled])
        worst = float(np.nan_to_num(relative, nan=1.0, posinf=1.0).max(initial=0.0))
        accepted = int(self.accepted.sum())
        if worst > ACCURACY:
            return SharedWork(0, len(self.sampled), worst, redone=accepted)
        return SharedWork(accepted, len(self.sampled), worst)


def draft_of(
    policies: Policies, model: RateModel, unknown: str | None, atlas: Atlas, expected_too: bool
) -> Draft | None:
    """For valid policies. A technical reserve depends on a policy's amounts, so such products share nothing."""
    if len(policies) < _FEWEST or policies.product.technical:
        return None
    estimate = along_cohorts(policies, model) or atlas.estimate(policies, model, expected_too)
    if estimate is None:
        return None

    found = scaled(policies.take(estimate.rows), estimate.units, unknown)
    gross = np.abs(found.scales * estimate.units).sum(axis=0)
    accepted = (np.abs(found.scales) * estimate.errors).sum(axis=0) <= _ESTIMATED * gross
    accepted[list(found.problems)] = False

    candidates = np.flatnonzero(accepted)
    random = np.random.default_rng(len(policies))
    sampled = random.choice(candidates, min(_CHECKED, len(candidates)), replace=False)
    accepted[sampled] = False
    return Draft(estimate, found, gross, accepted, sampled)
