"""Bonds, swaps and swaptions as payments on the chain of rates. Times are years from today, and rates are fractions.

A receiver swap is a bond less a floating leg that repays the notional. That leg is worth the notional at the start of
any period. Where a period from s to t is followed along a path, its payment 1 / P(s, t) is fixed by the state at s.
To first order in the move of the rate, and exactly in the mean, that is the same as

    1 / F  at t,    and    1 - P(s, t) / F  at s,

with F today's forward price. A swaption is settled in cash when it expires.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy

from .arrays import Array
from .errors import InputError
from .life.solver.discount import discount_factors
from .rates import RateModel

Kind = Literal["bond", "swap", "swaption"]
_DIGITS = 9  # of a year, within which two dates are one
_SPREADS = (-0.2, 1.0)  # between which that of a bond's price is looked for


class Asset(NamedTuple):
    """One row of the table.

    Attributes:
        place: In its file, for messages.
        kind: What it is.
        notional: Negative for a short position.
        side: 1 if the holder receives the fixed rate, and -1 if it pays.
        start: A swaption's expiry, or when a swap begins.
        maturity: The last payment.
        rate: The coupon, or the fixed rate, a year.
        per_year: The number of coupons.
        price: A bond's, without accrued interest, for a notional of 1. NaN if the curve gives it.
    """

    place: str
    kind: Kind
    notional: float
    side: float
    start: float
    maturity: float
    rate: float
    per_year: int = 1
    price: float = math.nan

    @property
    def dates(self) -> Array:
        """The dates of its coupons, counted back from its maturity."""
        periods = max(math.ceil(round((self.maturity - self.start) * self.per_year, 6)), 1)
        return (self.maturity - np.arange(periods)[::-1] / self.per_year).round(_DIGITS)

    @property
    def fixed_leg(self) -> Array:
        """For a notional of 1, on those dates. A bond's first coupon is whole, and a swap's may be short."""
        amounts = self.rate * np.diff(self.dates, prepend=self.start)
        if self.kind == "bond":
            amounts[0] = self.rate / self.per_year
        amounts[-1] += 1
        return amounts


class Payments(NamedTuple):
    """To the holder, at increasing `times`. The `amounts` are by [time], or by [time, state of the rate]."""

    times: Array
    amounts: Array

    @classmethod
    def of(cls, parts: list[tuple[Array, Array]], *states: int) -> "Payments":
        times, which = np.unique(np.concatenate([[], *(times for times, _ in parts)]), return_inverse=True)
        amounts = np.zeros((len(times), *states))
        np.add.at(amounts, which, np.concatenate([amounts[:0], *(some for _, some in parts)]))
        return cls(times, amounts)


def prices_at(model: RateModel, times: Array) -> Array:
    """Of many increasing maturities, quickly."""
    return discount_factors(model, times[:, None, None])[:, 0, 0]


def _spread(bond: Asset, model: RateModel) -> float:
    """The constant force, on top of the curve, at which it has its price."""
    if math.isnan(bond.price):
        return 0.0
    accrued = bond.rate * (1 / bond.per_year - bond.dates[0])
    values = bond.fixed_leg * prices_at(model, bond.dates)

    def excess(spread: float) -> float:
        return float(values @ np.exp(-spread * bond.dates)) - bond.price - accrued

    if excess(_SPREADS[0]) * excess(_SPREADS[1]) > 0:
        raise InputError(f"{bond.place}: no spread from -20 % to 100 % gives this bond its price. Check the price.")
    return scipy.optimize.brentq(excess, *_SPREADS, xtol=1e-14)


def swap_at_expiry(swaption: Asset, model: RateModel) -> tuple[Array, Array]:
    """The dates of its swap, expiry first, and the holder's value of each date's payment then: [date, state]."""
    dates = np.append(swaption.start, swaption.dates)
    bonds = model.discount_matrix(swaption.start, dates).sum(axis=-1)
    return dates, swaption.side * np.append(-1.0, swaption.fixed_leg)[:, None] * bonds


@dataclass(frozen=True, eq=False)
class Assets:
    """The rows of a table, each with its spread. That stays as it is on any other curve."""

    rows: tuple[Asset, ...]
    spreads: tuple[float, ...]

    @classmethod
    def on(cls, model: RateModel, rows: list[Asset]) -> "Assets":
        return cls(tuple(rows), tuple(_spread(row, model) for row in rows))

    @property
    def swaptions(self) -> list[Asset]:
        return [row for row in self.rows if row.kind == "swaption"]

    def payments(self, model: RateModel, followed: float) -> tuple[Payments, Payments]:
        """The certain ones, and those by state, when the path of the rate is `followed` for so many years.

        Swaptions that have not expired by then are left out.
        """
        certain = []
        by_state = []
        for row, spread in zip(self.rows, self.spreads, strict=True):
            size = row.side * row.notional
            if row.kind != "swaption":
                certain.append((row.dates, size * row.fixed_leg * np.exp(-spread * row.dates)))
            elif row.start < followed:
                worth = np.maximum(swap_at_expiry(row, model)[1].sum(axis=0), 0)
                by_state.append((np.array([row.start]), row.notional * worth[None]))
            if row.kind == "swap":
                edges = np.append(row.start, row.dates)
                edges = edges[: np.searchsorted(edges, followed) + 1]
                prices = prices_at(model, edges)
                forwards = prices[1:] / prices[:-1]
                certain.append((edges, -size * np.append(0.0, 1 / forwards - 1)))
                certain.append((edges[-1:], np.array([-size])))
                if (later := edges[:-1] > 0).any():
                    bonds = model.discount_matrix(edges[:-1][later], edges[1:][later]).sum(axis=-1)
                    by_state.append((edges[:-1][later], -size * (1 - bonds / forwards[later, None])))
        return Payments.of(certain), Payments.of(by_state, model.dimension)

    def without_options(self, model: RateModel) -> float:
        """Today's value of the bonds and swaps."""
        certain = self.payments(model, followed=0)[0]
        return float(certain.amounts @ prices_at(model, certain.times))

    def options(self, model: RateModel) -> float:
        """Today's value of the swaptions."""
        value = 0.0
        for row in self.swaptions:
            worth = np.maximum(swap_at_expiry(row, model)[1].sum(axis=0), 0)
            value += row.notional * float(model.initial @ model.discount_matrix(0, row.start) @ worth)
        return value

    def value(self, model: RateModel) -> float:
        return self.without_options(model) + self.options(model)
