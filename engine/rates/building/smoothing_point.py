"""The extrapolation of 2027. From the first smoothing point F, the continuously compounded forward to F + h is

    w + (LLFR - w) (1 - exp(-a h)) / (a h),    w = ln(1 + UFR)

The last liquid forward rate, LLFR, is a weighted mean: of the forward into F from the quote before it, and of the
forwards from F to each later liquid maturity.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ..curve import Curve

USUAL_ALPHA = 0.11


def last_liquid_forward(market: Curve, weights: Sequence[tuple[float, float]], quote_before: float) -> float:
    """`weights` are by maturity, in order. The first maturity is F."""
    maturities, shares = np.array(weights).T
    starts = np.append(quote_before, np.full(len(maturities) - 1, maturities[0]))
    forwards = np.log(market.prices_at(starts) / market.prices_at(maturities)) / (maturities - starts)
    return float(shares @ forwards / shares.sum())


def prices(market: Curve, times: Array, point: float, llfr: float, ufr: float, alpha: float) -> Array:
    """The market's up to the first smoothing `point`, and then extrapolated."""
    intensity = math.log1p(ufr)
    beyond = np.maximum(times - point, 0)
    integral = intensity * beyond - (llfr - intensity) * np.expm1(-alpha * beyond) / alpha
    return market.prices_at(np.minimum(times, point)) * np.exp(-integral)
