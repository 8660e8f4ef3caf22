"""A discount curve, and the distribution that it becomes once scaled by rho, and what it was made from.

With prices B(t), S(t) = exp(-rho t) B(t) is a survival function, and the weight of an interval between maturities is
the fall of S over it (the paper's section 4).
"""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError

Method = Literal["smith-wilson", "smoothing-point", "flat"]
MAX_MATURITY = 200.0  # years: regulators stop at 150, so more is a column of months or days
MAX_POINTS = 2500  # every month of those years; a fit's cost grows with the number


@dataclass(frozen=True, eq=False)
class Curve:
    """Zero-coupon prices.

    Args:
        maturities: Increasing, in years. A first one at 0, with price 1, is dropped.
        prices: Of 1 paid at each maturity.
        date: The day of the quotes, if known.
        origin: What `read_curve` knows of how it was made. `solvency` needs that of a curve with the VA.

    >>> round(Curve([1, 2], [1.01, 1.005]).rho, 6)
    0.00995
    """

    maturities: Array
    prices: Array
    date: datetime.date | None = None
    origin: "Origin | None" = field(default=None, repr=False)

    def __post_init__(self) -> None:
        maturities = frozen(self.maturities)
        prices = frozen(self.prices)
        if maturities.ndim != 1 or maturities.shape != prices.shape:
            raise InputError("A curve needs one price for each maturity.")
        if len(maturities) and maturities[0] == 0:
            if abs(prices[0] - 1) > 1e-9:
                raise InputError(f"The price at maturity 0 must be 1, not {prices[0]:g}.")
            maturities = maturities[1:]
            prices = prices[1:]
        if not 0 < len(maturities) <= MAX_POINTS:
            raise InputError(f"A curve needs 1 to {MAX_POINTS} maturities above 0; this has {len(maturities)}.")
        if not (np.all(np.diff(maturities, prepend=0) > 0) and maturities[-1] <= MAX_MATURITY):
            raise InputError(f"Maturities must increase, from above 0 to at most {MAX_MATURITY:g} years.")
        if not np.all(np.isfinite(prices) & (prices > 0)):
            raise InputError("Prices must be positive and finite.")
        object.__setattr__(self, "maturities", maturities)
        object.__setattr__(self, "prices", prices)

    @classmethod
    def from_function(cls, price: Callable[[float], float], maturities: ArrayLike) -> "Curve":
        """The curve of a theoretical model, given its price as a function of maturity."""
        times = frozen(maturities)
        return cls(times, frozen([price(time) for time in times]))

    @property
    def yields(self) -> Array:
        """Continuously compounded zero rates."""
        return -np.log(self.prices) / self.maturities

    @property
    def zero_rates(self) -> Array:
        """Annually compounded zero rates."""
        return np.expm1(self.yields)

    @property
    def forwards(self) -> Array:
        """The continuously compounded forward rate of the interval that ends at each maturity."""
        return np.diff(-np.log(self.prices), prepend=0) / np.diff(self.maturities, prepend=0)

    @property
    def rho(self) -> float:
        """The smallest rho >= 0 for which exp(-rho t) times the price never rises."""
        return max(0.0, -float(self.forwards.min()))

    def prices_at(self, maturities: ArrayLike) -> Array:
        """With constant forward rates between its maturities, and the last of those beyond them."""
        times = np.asarray(maturities, float)
        logarithms = np.interp(times, np.append(0.0, self.maturities), np.append(0.0, np.log(self.prices)))
        return np.exp(logarithms - self.forwards[-1] * np.maximum(times - self.maturities[-1], 0))

    def weights(self, rho: float | None = None) -> Array:
        """The mass of each interval between maturities and, last, of the censored tail. They sum to one."""
        rho = self.rho if rho is None else rho
        survival = np.minimum.accumulate(np.append(1.0, self.prices * np.exp(-rho * self.maturities)))
        return np.append(survival[:-1] - survival[1:], survival[-1])


@dataclass(frozen=True)
class Extrapolation:
    """A method with its parameters. Without an `alpha`, Smith-Wilson searches for it.

    `quote_before` is the last one before the smoothing point.
    For a published curve, `llfr_gap` is its last liquid forward rate less what the weights make of its own rates.
    """

    method: Method
    ufr: float = 0.0
    convergence: float = 0.0
    alpha: float | None = None
    llfr_weights: tuple[tuple[float, float], ...] = ()
    quote_before: float = 0.0
    llfr_gap: float | None = None


@dataclass(frozen=True, eq=False)
class Origin:
    """What a curve was made from, for the figures that need more than its prices. What is not known is None.

    Attributes:
        country: As the curve's file names it.
        has_va: Whether the curve has the volatility adjustment.
        basic: If so, the curve without it.
        market: The prices from the market's quotes, if the curve was built from those,
        extrapolation: and how.
        quoted: The maturities of those quotes,
        coupons: and their coupons a year, if they are swaps.
        alpha: The speed of convergence that the curve ended up with.
        va: The size of its volatility adjustment.
        is_published: Whether all this comes from the parameters that a finished curve was published with.
    """

    country: str | None = None
    has_va: bool | None = None
    basic: Curve | None = None
    market: Curve | None = None
    extrapolation: Extrapolation | None = None
    quoted: tuple[float, ...] = ()
    coupons: int | None = None
    alpha: float | None = None
    va: float | None = None
    is_published: bool = False
