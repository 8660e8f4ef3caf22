"""Exponentials and powers of arrays. Without AVX-512, NumPy takes them one number at a time, several times slower.

exp(x) = 2^k exp(r), with k the whole number nearest to x / log(2). Then |r| < 0.35, and exp(r) is a short series.
"""

import math
from typing import Any

import numpy as np

from ...arrays import Array, kernel

# log(2) in two parts. The first has 32 bits, so its product with k is exact.
_LOG_2_HEAD = math.ldexp(math.floor(math.ldexp(math.log(2), 32)), -32)
_LOG_2_TAIL = 1.9082149292705877e-10
_SERIES = tuple(1 / math.factorial(order) for order in range(13, -1, -1))  # the next term is under 5e-18
_LARGEST = 700.0  # up to here, 2^k is an ordinary double
_BIAS = 1023  # of a double's exponent
_FRACTION_BITS = 52


@kernel
def _exponentials(factor: float, values: Array, results: Array) -> None:
    """exp(factor value). The first loop has no branch, so that it vectorises, and the second mends its outliers."""
    outliers = 0
    for index in range(len(values)):
        x = factor * values[index]
        is_ordinary = abs(x) <= _LARGEST
        outliers += not is_ordinary
        x = x if is_ordinary else 0.0
        k = np.rint(x * (1 / math.log(2)))
        r = x - k * _LOG_2_HEAD - k * _LOG_2_TAIL
        series = 0.0
        for coefficient in _SERIES:
            series = series * r + coefficient
        bits = (np.int64(np.int32(k)) + _BIAS) << _FRACTION_BITS
        results[index] = series * np.int64(bits).view(np.float64)
    if outliers:
        for index in range(len(values)):
            if not abs(factor * values[index]) <= _LARGEST:
                results[index] = math.exp(factor * values[index])


def exp(values: Any, factor: float = 1.0) -> Any:
    """exp(factor values), within two units in the last place."""
    if np.ndim(values) == 0:
        return np.exp(factor * values)
    results = np.empty(np.shape(values))
    _exponentials(factor, np.require(values, float, ["C", "W"]).reshape(-1), results.reshape(-1))
    return results


def power(base: Any, exponent: Any) -> Any:
    """For arrays and a positive base it is an exponential, which is several times faster."""
    if np.ndim(base) == np.ndim(exponent) == 0 or not np.all(np.greater(base, 0)):
        return np.power(base, exponent)
    if np.ndim(base) == 0:
        return exp(exponent, factor=math.log(base))
    return exp(np.log(base) * exponent)
