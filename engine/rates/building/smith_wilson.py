"""The Smith-Wilson curve, which EIOPA publishes until 2027.

    P(t) = exp(-w t) (1 + sum_j H(t, u_j) q_j),    H(t, u) = a min(t, u) - exp(-a max(t, u)) sinh(a min(t, u))

Here w = ln(1 + UFR), and the u_j are the dates of the cash flows C. With X = C diag(exp(-w u)), the prices p are met by
q = X' (X H X')^-1 (p - X 1).
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .instruments import Instruments

_CONVERGED = 1e-4  # the forward intensity's distance from w at the convergence point
_MILLIONTHS = 1_000_000  # alpha has six decimals
_LEAST_ALPHA = 50_000
_MOST_ALPHA = 2_000_000
_MOST_DATES = 720  # monthly for 60 years. The search for alpha solves a system of this size up to a thousand times.
_SCAN = 2000  # the distance has poles in alpha, so a bisection starts only once a scan has passed the limit


def _heart(alpha: float, times: Array, dates: Array) -> Array:
    low = alpha * np.minimum.outer(times, dates)
    high = alpha * np.maximum.outer(times, dates)
    return low - (np.exp(low - high) - np.exp(-low - high)) / 2


class SmithWilson(NamedTuple):
    """`intensity` is w, and `weights` is q."""

    intensity: float
    alpha: float
    dates: Array
    weights: Array

    @classmethod
    def through(cls, instruments: Instruments, ufr: float, alpha: float) -> "SmithWilson":
        """The one that reprices the instruments."""
        intensity = math.log1p(ufr)
        dates = instruments.dates
        if len(dates) > _MOST_DATES:
            raise InputError(
                f"Smith-Wilson would fit quotes with payments on {len(dates):,} dates; the limit is {_MOST_DATES}. "
                "Thin them out, or give an earlier --last-liquid."
            )
        discounted = instruments.flows * np.exp(-intensity * dates)
        kernel = discounted @ _heart(alpha, dates, dates) @ discounted.T
        multipliers = np.linalg.solve(kernel, instruments.prices - discounted.sum(axis=1))
        return cls(intensity, alpha, dates, discounted.T @ multipliers)

    def _factors(self, times: Array) -> Array:
        return 1 + _heart(self.alpha, times, self.dates) @ self.weights

    def prices(self, times: Array) -> Array:
        """P(t). It can be negative for very steep quotes."""
        return np.exp(-self.intensity * times) * self._factors(times)

    def has_converged(self, time: float) -> bool:
        """At a time after the last date."""
        alpha = self.alpha
        slopes = alpha * (np.exp(alpha * (self.dates - time)) - np.exp(-alpha * (self.dates + time))) / 2
        return bool(abs(slopes @ self.weights) <= _CONVERGED * self._factors(np.array([time]))[0])


def least_alpha(instruments: Instruments, ufr: float, convergence: float) -> float:
    """The regulator's: the least from 0.05 with which the curve has converged at the convergence point."""

    def converges(millionths: int) -> bool:
        return SmithWilson.through(instruments, ufr, millionths / _MILLIONTHS).has_converged(convergence)

    high = next(filter(converges, range(_LEAST_ALPHA, _MOST_ALPHA, _SCAN)), None)
    if high is None:
        raise InputError(
            f"No alpha brings the forward rate to the UFR by {convergence:g} years. Give a later --convergence."
        )
    low = max(high - _SCAN, _LEAST_ALPHA - 1)
    while high - low > 1:
        middle = (low + high) // 2
        if converges(middle):
            high = middle
        else:
            low = middle
    return high / _MILLIONTHS
