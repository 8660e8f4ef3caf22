"""Which policies go to the kernel and which to the general solver, and the record of how they went."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from .kernel.edges import UnsuitedError
from .kernel.runs import INACCURATE, Attempt
from .products.policies import Policies

TOO_FEW = "are too few of their product to repay generating its code"
# The general solver takes about a tenth of a second for so many, which is what loading a kernel takes.
_FEWEST_PLAIN = 200
_FEWEST_COSTLY = 16  # with a technical basis or duration


@dataclass(frozen=True)
class FastPath:
    """How many `policies` the kernel took, the `worst` of their estimated errors, and the `reasons` for the others."""

    policies: int = 0
    worst: float = 0.0
    reasons: Mapping[str, int] = field(default_factory=dict)

    def __add__(self, other: "FastPath") -> "FastPath":
        reasons = Counter(self.reasons) + Counter(other.reasons)
        return FastPath(self.policies + other.policies, max(self.worst, other.worst), dict(reasons))


def is_worth_a_kernel(policies: Policies) -> bool:
    product = policies.product
    is_costly = product.technical or product.is_tariff or product.clocked_states
    return len(policies) >= (_FEWEST_COSTLY if is_costly else _FEWEST_PLAIN)


def by_kernel(
    policies: Policies, solve: Callable[[Policies], list[Attempt]], exact: bool, however_few: bool = False
) -> tuple[list[Attempt], Array, FastPath]:
    """The kernel's attempts, the rows that are left for the general solver, and the record."""
    every_row = np.arange(len(policies))
    if exact or not len(policies):
        return [], every_row, FastPath()
    if not (however_few or is_worth_a_kernel(policies)):
        return [], every_row, FastPath(reasons={TOO_FEW: len(policies)})
    try:
        done = solve(policies)
    except UnsuitedError as reason:
        return [], every_row, FastPath(reasons={f"of {policies.product.name!r} {reason}": len(policies)})
    left = np.delete(every_row, np.concatenate([each.rows[each.accepted] for each in done]))
    worst = max(float(each.errors[each.accepted].max(initial=0)) for each in done)
    reasons = {f"of {policies.product.name!r} {INACCURATE}": len(left)} if len(left) else {}
    return done, left, FastPath(len(policies) - len(left), worst, reasons)
