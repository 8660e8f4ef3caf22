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
from .unit_values import in_boxes

ACCURACY = 1e-7  # of a policy's gross value: the sum of its payments' present values, each counted as positive
ESTIMATED = ACCURACY / 10  # at a kink, the error is up to five times the estimate
_CHECKED = 16  # policies of each product in each batch


def sample_of(candidates: Array) -> Array:
    """Some of them, at random but the same for a replay."""
    return np.random.default_rng(len(candidates)).choice(candidates, min(_CHECKED, len(candidates)), replace=False)


def verdict(differences: Array, gross: Array, unchecked: int) -> SharedWork:
    """From a sample's differences. NaN is one that could not be valued by itself."""
    relative = np.where(differences == 0, 0.0, differences / gross)
    worst = float(np.nan_to_num(relative, nan=1.0, posinf=1.0).max(initial=0.0))
    if worst > ACCURACY:
        return SharedWork(0, len(differences), worst, redone=unchecked)
    return SharedWork(unchecked, len(differences), worst)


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
        return verdict(differences, self.gross[self.sampled], int(self.accepted.sum()))


def draft_of(
    policies: Policies, model: RateModel, unknown: str | None, atlas: Atlas, by_year_too: bool
) -> Draft | None:
    """For valid policies."""
    if not atlas.may_serve(policies):
        return None
    estimate = along_cohorts(policies, model) or in_boxes(policies, model, atlas, by_year_too)
    if estimate is None:
        return None

    found = scaled(policies.take(estimate.rows), estimate.units, unknown)
    gross = np.abs(found.scales * estimate.units).sum(axis=0)
    accepted = (np.abs(found.scales) * estimate.errors).sum(axis=0) <= ESTIMATED * gross
    accepted[list(found.problems)] = False

    sampled = sample_of(np.flatnonzero(accepted))
    accepted[sampled] = False
    return Draft(estimate, found, gross, accepted, sampled)
