"""What a curve was made from. A model keeps it, for the solvency figures that need more than its prices."""

from dataclasses import dataclass

from ..curve import Curve
from .extrapolation import Extrapolation


@dataclass(frozen=True, eq=False)
class Origin:
    """Each is None where it is not known.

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
