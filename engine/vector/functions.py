"""Elementary functions of a vector, from arithmetic and bits alone, so that they are the same on every processor."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .traced import Number, Vector

_FRACTION_BITS = 52
_BIAS = 1023  # of a double's exponent
_ONE_BITS = _BIAS << _FRACTION_BITS
_LARGEST = 709.0  # beyond this, exp leaves the range of a double
# exp(r) for |r| <= log(2) / 2, to 2e-14. The first two terms are exact, so that 1 - exp(-r) keeps its digits.
_REST = Chebyshev.interpolate(lambda r: (np.expm1(r) - r) / r**2, 7, [-0.3466, 0.3466]).convert(kind=Polynomial)
_EXP = [1.0, 1.0, *map(float, _REST.coef.real)]
_LOG = [2 / (2 * power + 1) for power in range(10)]  # log((1 + s) / (1 - s)) / s in s^2, for |s| < 0.172, to 1e-16


def horner(coefficients: Sequence[Number], x: Number) -> Number:
    """The polynomial with these coefficients, lowest power first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def maximum(value: Vector, other: Number) -> Vector:
    """NaN if `value` is."""
    return (value < other).either(other, value)


def minimum(value: Vector, other: Number) -> Vector:
    """NaN if `value` is."""
    return (value > other).either(other, value)


def clipped(value: Vector, low: Number, high: Number) -> Vector:
    """Within the limits, even if it is NaN, so that it can serve as an index."""
    return minimum((value > low).either(value, low), high)


def _reduced(x: Vector) -> tuple[Vector, Vector]:
    """2^k and r, where x = k log(2) + r and k is the nearest whole number. Out of range, 2^k is 0 or infinite."""
    x = minimum(maximum(x, -_LARGEST), _LARGEST + 1)
    shift = 1.5 * 2.0**_FRACTION_BITS + _BIAS  # adding it rounds to a whole number, and leaves that in the low bits
    shifted = x * math.log2(math.e) + shift
    return shifted.with_bits(("shl", _FRACTION_BITS)), x - (shifted - shift) * math.log(2)


def exp(x: Vector) -> Vector:
    power, rest = _reduced(x)
    return power * horner(_EXP, rest)


def expm1(x: Vector) -> Vector:
    """exp(x) - 1 with all its digits, however small x is."""
    power, rest = _reduced(x)
    return power * (rest * horner(_EXP[1:], rest)) + (power - 1)


def log(x: Vector) -> Vector:
    """k log(2) + log(m), with x = 2^k m and m near 1. It is NaN unless x is an ordinary positive number."""
    two_to_the_bits = (_BIAS + _FRACTION_BITS) << _FRACTION_BITS
    exponent = x.with_bits(("lshr", _FRACTION_BITS), ("or", two_to_the_bits)) - (2.0**_FRACTION_BITS + _BIAS)
    mantissa = x.with_bits(("and", (1 << _FRACTION_BITS) - 1), ("or", _ONE_BITS))
    is_large = mantissa > math.sqrt(2)
    mantissa = is_large.either(mantissa * 0.5, mantissa)
    s = (mantissa - 1) / (mantissa + 1)
    result = is_large.either(exponent + 1, exponent) * math.log(2) + s * horner(_LOG, s * s)
    return ((x > 1e-300) & (x < math.inf)).either(result, math.nan)


def whole_power(x: Vector, exponent: int) -> Vector:
    """By repeated squaring, so that x may be negative."""
    if exponent < 0:
        return 1 / whole_power(x, -exponent)
    if exponent <= 1:
        return x if exponent else x.code.vector(1.0)
    half = whole_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half
