"""What a way of sharing work hands to a valuation, and the record of how it held up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ...arrays import Array
from ..tally import CashFlows


class Estimate(NamedTuple):
    """For the policies in `rows`: the present value of each term at a scale of 1, [term, row], and its error.

    `cash_flows` adds up their payments by year, from a weight for each term and row.
    """

    rows: Array
    units: Array
    errors: Array
    cash_flows: Callable[[Array], CashFlows]


@dataclass(frozen=True)
class SharedWork:
    """How many `policies` shared work, and how a sample of them compared with their own solutions.

    `worst_difference` is a share of the gross value. Where it was too large, the policies were `redone` one by one.
    """

    policies: int = 0
    checked: int = 0
    worst_difference: float = 0.0
    redone: int = 0

    def __add__(self, other: "SharedWork") -> "SharedWork":
        return SharedWork(
            self.policies + other.policies,
            self.checked + other.checked,
            max(self.worst_difference, other.worst_difference),
            self.redone + other.redone,
        )
