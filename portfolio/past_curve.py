"""How much of a reserve rests on the chain's own extrapolation, and what a flat forward rate would make of it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..engine.life.products.policies import Policies
from ..engine.life.products.table import EDGE
from ..engine.life.scenario import Scenario
from ..engine.life.tally import SIGNS, YEARS
from ..engine.life.valuation import Valuation
from ..engine.rates import RateModel
from ..engine.rates.stressed import with_flat_forward
from ..reports.tables import amount

_FLAGGED = 0.005  # of the benefits
_flat_forward = lru_cache(maxsize=4)(with_flat_forward)


def on_flat_forward(policies: Policies, model: RateModel) -> Scenario | None:
    """The scenario to value policies in too, if some outlast the curve and their cash flows do not tell its effect."""
    product = policies.product
    if model.last_maturity is None or not (product.depends_on_interest or product.tax):
        return None
    is_within = policies.completed().horizon <= model.last_maturity + EDGE
    return None if is_within.all() else Scenario("a flat forward", _flat_forward(model))


@dataclass(frozen=True)
class Exposure:
    """The `policies` that run past the last maturity, and the present value of what is paid after it."""

    policies: int = 0
    reserve: float = 0.0
    flat_forward_change: float = 0.0

    def __add__(self, other: "Exposure") -> "Exposure":
        return Exposure(
            self.policies + other.policies,
            self.reserve + other.reserve,
            self.flat_forward_change + other.flat_forward_change,
        )

    @classmethod
    def of(cls, valuation: Valuation, model: RateModel, flat: Scenario | None) -> "Exposure":
        """From a valuation that had the scenario of `on_flat_forward`."""
        policies = valuation.valid_policies
        flows = valuation.yearly
        last = model.last_maturity
        is_past = policies.horizon > (last or np.inf) + EDGE
        if last is None or not is_past.any():
            return cls()
        by_year = SIGNS @ flows.present_value
        reserve = float(by_year @ np.clip(np.arange(YEARS) + 1 - last, 0, 1))
        if flat:
            change = valuation.total_in(flat) - by_year.sum()
        else:
            change = flows.changes_on([_flat_forward(model)], model, None).item()
        return cls(int(is_past.sum()), reserve, float(change))

    def in_words(self, model: RateModel) -> str:
        """What follows the count of the policies."""
        return (
            f"Of the reserve, {amount(self.reserve)} is for payments after {model.last_maturity:g} years. With a flat "
            f"forward rate from there, the reserve would change by {amount(self.flat_forward_change)}."
        )

    def flags(self, benefits: float) -> list[str]:
        """One, if that change is a large share of the present value of the benefits."""
        if not self.policies or abs(self.flat_forward_change) <= _FLAGGED * abs(benefits):
            return []
        share = f"{abs(self.flat_forward_change / benefits):.1%} of the benefits" if benefits else "all of it"
        return [
            f"The reserve depends on how the curve is extrapolated: a flat forward rate would move it by {share}. "
            "Calibrate again with --extrapolate smith-wilson, smoothing-point or flat."
        ]
