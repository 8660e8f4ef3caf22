"""The unknowns of a kernel's equations, and which of them need a value for each state of the rate.

A holding is *rated* if a formula in `r` changes it, or one that feeds it. Bonus is, where the dividend follows `r`. Any
other holding is independent of the rate, so its discounted size in a state of the rate is one number q times the
chain's own discounted chance pi of that state. Only q is solved for, and only the mean pi . v of its reserves v.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from ...vector.code import Code
from ...vector.traced import Whole
from ..products.amounts import Holding
from ..products.formula import Formula, named

Rate: TypeAlias = Whole | None  # a state of the rate, or None for what holds in all of them together
CHANCE = Formula("chain", (named("r"),))  # the chain's discounted chance pi of the rate's state
PRICE = Formula("chain")  # the sum of pi over the states
INTEREST = Formula("rate slot", (named("r"),), 0)  # what a state of the rate discounts by, after tax


def column_of(rate: Rate) -> Whole:
    """Its place in an array whose size is `Rows.width`."""
    return 0 if rate is None else rate + 1


class Rows(NamedTuple):
    """Some holdings, numbered in this order. Unless their product `uses_rate`, none is `rated`."""

    holdings: tuple[Holding, ...]
    rated: frozenset[Holding]
    uses_rate: bool

    @property
    def shape(self) -> tuple[int, int | str]:
        return len(self.holdings), self.width

    @property
    def width(self) -> int | str:
        """A column for all states of the rate together, and one for each."""
        return "rates and 1" if self.uses_rate else 1

    def each_rate(self, code: Code) -> Iterator[Rate]:
        """None, and then any states of the rate, as a loop in the generated code."""
        yield None
        if self.uses_rate:
            yield from code.loop(0, code.size("rates"))

    def solved_at(self, rate: Rate) -> list[Holding]:
        """The rated holdings for a state of the rate, and the others for None."""
        return [holding for holding in self.holdings if (holding in self.rated) == (rate is not None)]

    def each(self, code: Code) -> Iterator[tuple[Holding, Rate]]:
        """Every unknown."""
        for rate in self.each_rate(code):
            yield from ((holding, rate) for holding in self.solved_at(rate))

    def place(self, holding: Holding, rate: Rate) -> tuple[int, Whole]:
        """In an array of this `shape`. A holding that is not rated has the same place in every state of the rate."""
        return self.holdings.index(holding), column_of(rate if holding in self.rated else None)
