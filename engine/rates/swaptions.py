"""Exact prices of European swaptions on a chain, and their normal volatilities. This is not in the paper.

The state at expiry T fixes each bond price b_k = D(T, T_k) 1. With accruals d_k and strike K, a payer is worth

    pi D(0, T) max(1 - b_n - K sum_k d_k b_k, 0)
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError

LONGEST = 150.0  # years to a swap's end
_DIGITS = 9  # of a year, within which two dates are one
_HIGHEST_VOLATILITY = 1.0  # a bracket for the root; 10,000 basis points


class _Chain(Protocol):
    @property
    def initial(self) -> Array: ...

    def discount_matrix(self, start: ArrayLike, end: ArrayLike) -> Array: ...


@dataclass(frozen=True, eq=False)
class Swaptions:
    """Quotes with a yearly fixed leg.

    Args:
        expiries: In years.
        tenors: In years.
        volatilities: Normal ones, as fractions: 0.007 is 70 basis points a year.
        offsets: Each strike less the forward swap rate, as a fraction. By default all are at the money.
    """

    expiries: Array
    tenors: Array
    volatilities: Array
    offsets: Array = field(default_factory=lambda: np.zeros(1))

    def __post_init__(self) -> None:
        names = ("expiries", "tenors", "volatilities", "offsets")
        try:
            columns = np.broadcast_arrays(*(np.atleast_1d(getattr(self, name)) for name in names))
        except ValueError:
            raise InputError("Give as many expiries, tenors and volatilities as each other.") from None
        for name, column in zip(names, columns, strict=True):
            object.__setattr__(self, name, frozen(column))
        if not np.all((self.volatilities > 0) & (self.volatilities < 0.05)):
            raise InputError("Write normal volatilities as fractions up to 0.05, such as 0.007 for 70 basis points.")
        if not self.at_the_money.any():
            raise InputError("No swaption is at the money, and only those are fitted. Add some.")

    @property
    def at_the_money(self) -> Array:
        """A mask."""
        return self.offsets == 0


class Swap(NamedTuple):
    """By the state at its start: that state's price today, and the values then of the floating leg and the annuity."""

    expiry: float
    state_prices: Array
    floating: Array
    annuity: Array

    @property
    def forward(self) -> float:
        """The fixed rate that makes it worth nothing today."""
        return float(self.state_prices @ self.floating / (self.state_prices @ self.annuity))

    def option(self, strike: float, payer: bool) -> float:
        """The price of the right to enter it."""
        gain = self.floating - strike * self.annuity
        return float(self.state_prices @ np.maximum(gain if payer else -gain, 0))

    def normal_volatility(self, offset: float = 0.0) -> float:
        """By Bachelier's formula, for the option that is out of the money by this much."""
        price = self.option(self.forward + offset, payer=offset >= 0) / float(self.state_prices @ self.annuity)
        if not offset or not price:
            return price * math.sqrt(2 * math.pi / self.expiry)

        def excess(volatility: float) -> float:
            spread = volatility * math.sqrt(self.expiry)
            z = abs(offset) / spread
            return spread * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - abs(offset) * scipy.special.ndtr(-z) - price

        return scipy.optimize.brentq(excess, 1e-12, _HIGHEST_VOLATILITY)


def coupon_dates(term: float, per_year: int) -> Array:
    """From a swap's start. The last period may be short."""
    return np.append(np.arange(1, math.ceil(term * per_year - 1e-9)) / per_year, term)


class Calendar:
    """The dates of some swaps, worked out once for any number of chains."""

    def __init__(self, expiries: ArrayLike, tenors: ArrayLike, per_year: int = 1) -> None:
        self.expiries = np.asarray(expiries, float)
        lengths = np.asarray(tenors, float)
        if not (np.all((self.expiries > 0) & (lengths > 0) & (self.expiries + lengths <= LONGEST)) and per_year >= 1):
            raise InputError(
                f"A swaption needs an expiry and a tenor above 0 that end within {LONGEST:g} years, and at least one "
                "fixed payment a year."
            )
        coupons = [coupon_dates(length, per_year) for length in lengths]
        starts = self.expiries.round(_DIGITS)
        dates = [(expiry + later).round(_DIGITS) for expiry, later in zip(self.expiries, coupons, strict=True)]
        self.times = np.unique(np.concatenate([[0.0], starts, *dates]))
        self._starts = np.searchsorted(self.times, starts)
        self._dates = [np.searchsorted(self.times, days) for days in dates]
        self._accruals = [np.diff(later, prepend=0) for later in coupons]

    def swaps(self, chain: _Chain, prices: Array | None = None) -> list[Swap]:
        """On this chain or, given `prices` at the `times`, on the chain shifted onto those."""
        steps = chain.discount_matrix(self.times[:-1], self.times[1:])
        state_prices = [chain.initial]
        for index, step in enumerate(steps):
            if prices is not None:
                step *= prices[index + 1] / (state_prices[-1] @ step).sum()
            state_prices.append(state_prices[-1] @ step)
        bonds = np.ones((len(chain.initial), len(self.times)))  # [state, maturity], as seen from the time reached
        seen_from = {}
        for index in range(len(steps) - 1, 0, -1):
            bonds[:, index + 1 :] = steps[index] @ bonds[:, index + 1 :]
            if index in self._starts:
                seen_from[index] = bonds.copy()
        return [
            Swap(expiry, state_prices[start], 1 - seen_from[start][:, dates[-1]], seen_from[start][:, dates] @ accruals)
            for expiry, start, dates, accruals in zip(
                self.expiries, self._starts, self._dates, self._accruals, strict=True
            )
        ]


def swaps(chain: _Chain, expiries: ArrayLike, tenors: ArrayLike, per_year: int = 1) -> list[Swap]:
    """One for each expiry and its tenor."""
    return Calendar(expiries, tenors, per_year).swaps(chain)


def implied(chain: _Chain, quotes: Swaptions) -> Array:
    """The chain's normal volatility for each quote."""
    found = swaps(chain, quotes.expiries, quotes.tenors)
    return np.array([swap.normal_volatility(offset) for swap, offset in zip(found, quotes.offsets, strict=True)])
