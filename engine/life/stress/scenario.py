"""A named what-if: another model, other assumptions, or both."""

from dataclasses import dataclass

from ...errors import InputError
from ...rates import RateModel
from ..products.policies import Policies
from ..sharing.atlas import Atlas
from ..valuation import Tally, value_policies
from .products import Changes


@dataclass(frozen=True, eq=False)
class Scenario:
    """Premiums stay as they were, unless it changes them."""

    name: str
    model: RateModel
    changes: Changes | None = None

    def reserve(self, policies: Policies, atlas: Atlas | None) -> float:
        """Of all the lives of some valid policies, whose parameters are known."""
        changed = self.changes.applied(policies) if self.changes else policies
        valuation = value_policies(changed, self.model, tally=Tally.NONE, atlas=atlas)
        if valuation.solved.any():
            raise InputError(f"Scenario {self.name!r} leaves the premium of a {policies.product.name} undefined.")
        for row, reason in valuation.problems.items():
            raise InputError(
                f"Scenario {self.name!r}, product {policies.product.name!r}, the policy aged {policies.age[row]:g}: "
                f"{reason}."
            )
        return float(valuation.reserves @ policies.count)
