"""Poisson weights w_k = exp(-m) m^k / k!, with which a matrix exponential becomes a sum of non-negative terms."""

import math

from ..arrays import Array, bare


@bare
def poisson_terms(mean: float) -> int:
    """A number of terms past which the Poisson distribution has no mass in double precision."""
    return int(mean + 8.5 * math.sqrt(mean) + 12)


@bare
def poisson_weights(mean: float, out: Array) -> int:
    """Write the probabilities of 0, 1, ... to `out`, and return the last count that matters."""
    if mean < 30:  # exp(-mean) is far from underflow, so the recursion may start at 0
        mode = 0
        peak = math.exp(-mean)
    else:
        mode = int(mean)
        peak = math.exp(mode * math.log(mean) - mean - math.lgamma(mode + 1))
    out[mode] = weight = peak
    inverse = 1 / mean
    for count in range(mode, 0, -1):
        weight = weight * (count * inverse) if weight > 1e-200 else 0.0
        out[count - 1] = weight
    last = mode
    weight = peak
    limit = poisson_terms(mean)
    while last < limit and (last < mean + 1 or weight > 1e-16):
        last += 1
        weight *= mean / last
        out[last] = weight
    return last
