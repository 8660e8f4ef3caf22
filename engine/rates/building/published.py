"""The method of 2027 on a curve that the regulator has already extrapolated.

Such a curve hides the long quotes behind its last liquid forward rate (LLFR). So that rate is given, or is read back
from the published long rates, in which the log price is linear in it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..curve import Curve
from . import smoothing_point

_ROUNDING = 2e-5  # of a zero rate: EIOPA rounds to 0.1 bp, and the rate at the smoothing point carries on
_FEWEST_YEARS = 30  # past the smoothing point, for the long rates to tell the LLFR


class ReadBack(NamedTuple):
    """The LLFR and the alpha that come closest to a curve's long rates, and their largest `gap` in a zero rate."""

    gap: float
    llfr: float
    alpha: float

    @property
    def fits(self) -> bool:
        return self.gap <= _ROUNDING


def read_back(curve: Curve, point: float, ufr: float, alphas: Sequence[float], llfr: float | None) -> ReadBack | None:
    """By least squares on the zero rates, unless the `llfr` is given. None if the curve is too short to tell."""
    if curve.maturities[-1] < point + _FEWEST_YEARS:
        return None
    is_long = curve.maturities > point
    times = curve.maturities[is_long]
    found = []
    for alpha in alphas:
        at_zero, at_one = (
            -np.log(smoothing_point.prices(curve, times, point, rate, ufr, alpha)) / times for rate in (0, 1)
        )
        slopes = at_one - at_zero
        left = curve.yields[is_long] - at_zero
        rate = float(slopes @ left / (slopes @ slopes)) if llfr is None else llfr
        found.append(ReadBack(float(np.abs(left - rate * slopes).max()), rate, alpha))
    return min(found)
