"""The amounts that a policy carries, and what is linear in them.

Paid-up factors, indexation and bonus all change the size of a policy's payments, and none changes its intensities. So a
policy is its state and a short vector x of amounts, and all that happens to it is linear in x.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from .algebra import plus, times
from .formula import ZERO, Formula, Reserve, named


class Amount(IntEnum):
    """An entry of x.

    Attributes:
        FIXED: Always 1. Premiums and expenses are multiples of it; a paid-up policy is in a state with no premiums.
        ORIGINAL: The level of the benefits that the policy has today, which starts at 1.
        BOUGHT: The level of the further benefits that dividends have bought, which starts at 0.
    """

    FIXED = 0
    ORIGINAL = 1
    BOUGHT = 2


FIXED, ORIGINAL, BOUGHT = Amount
TODAY = {FIXED: 1.0, ORIGINAL: 1.0, BOUGHT: 0.0}
Row: TypeAlias = Mapping[Amount, Formula]  # the sum of each formula times its amount
Matrix: TypeAlias = Mapping[Amount, Row]  # a row for each amount of the result


class Holding(NamedTuple):
    """One amount in one state. Each has a reserve for a unit of it, and an expected size in that state."""

    state: int
    amount: Amount


def scaled_row(factor: Formula, row: Row) -> Row:
    return summed({amount: times(factor, formula) for amount, formula in row.items()})


def summed(*rows: Row) -> Row:
    """The sum of the rows, without its zeros."""
    total = dict[Amount, Formula]()
    for row in rows:
        for amount, formula in row.items():
            total[amount] = plus(total.get(amount, ZERO), formula)
    return {amount: formula for amount, formula in total.items() if formula != ZERO}


def technical_value(state: int, *amounts: Amount) -> Formula:
    """The technical reserve for a unit of each of these amounts, in a state of the technical product.

    That of FIXED is minus the value P of the premiums, that of ORIGINAL is the value B of the benefits, and that of
    BOUGHT is the price U of what a dividend buys. Today's technical reserve, B - P, is that of the first two together.
    """
    return Formula("reserve", (named("t"),), Reserve(state, amounts))
