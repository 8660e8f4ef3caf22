"""The survival function with its derivatives, from one uniformised recursion over all maturities."""

import numpy as np

from ..arrays import Array, kernel
from ..simd import WIDTH, aligned, fma, load, padded, splat, spread, store
from .uniformisation import poisson_terms, poisson_weights


@kernel
def survival_and_gradient(
    initial: Array, moves: Array, clock: Array, origins: Array, targets: Array, starts: int
) -> tuple[Array, Array, Array]:
    """Survival at the increasing times `clock`, its slope in time, and its gradient.

    The gradient has a column for each `moves[origins[e], targets[e]]`, then for the first `starts` of `initial`.
    """
    p, free = len(initial), len(origins)
    stride = padded(free + starts)
    leaving = moves.sum(axis=1)
    fastest = max(leaving.max(), 1e-3)
    stay = 1 - leaving / fastest
    sources, sinks = np.nonzero(moves[:, :p])
    chance = np.array([moves[sources[e], sinks[e]] / fastest for e in range(len(sources))])
    terms = poisson_terms(fastest * clock[-1]) + 2
    alive, alive_gradient = np.zeros(terms), aligned(terms * stride)
    now, then = np.zeros(p), initial.copy()
    gradient, old, new = aligned(2 * (p + 1) * stride), 0, (p + 1) * stride
    for i in range(starts):
        gradient[i * stride + free + i] = 1.0
    for term in range(terms):
        now, then = then, now
        for i in range(p):
            now[i] = now[i] if now[i] > 1e-150 else 0.0
            alive[term] += now[i]
            then[i] = now[i] * stay[i]
        for e in range(len(chance)):
            then[sinks[e]] += now[sources[e]] * chance[e]
        for block in range(0, stride, WIDTH):
            summed = splat(0.0)
            for i in range(p):
                row = load(gradient, old + i * stride + block)
                summed = summed + row
                # The constant keeps decayed entries clear of slow subnormal numbers.
                store(gradient, new + i * stride + block, fma(row, spread(stay, i), splat(1e-200)))
            store(alive_gradient, term * stride + block, summed)
            for e in range(len(chance)):
                at = new + sinks[e] * stride + block
                row = load(gradient, old + sources[e] * stride + block)
                store(gradient, at, fma(row, spread(chance, e), load(gradient, at)))
        for e in range(free):
            flow = now[origins[e]] / fastest
            gradient[new + origins[e] * stride + e] -= flow
            gradient[new + targets[e] * stride + e] += flow  # row p, the absorbing state, is never read
        old, new = new, old

    survival, slope, result = np.zeros(len(clock)), np.zeros(len(clock)), np.zeros((len(clock), max(stride, 1)))
    weights = np.zeros(terms)
    for k in range(len(clock)):
        last = poisson_weights(fastest * clock[k], weights)
        first, value, following = last, 0.0, 0.0
        while first >= 0 and (first > fastest * clock[k] or weights[first] * alive[first] >= 1e-15 * value):
            value += weights[first] * alive[first]
            following += weights[first] * alive[first + 1]
            first -= 1
        survival[k], slope[k] = value, fastest * (following - value)
        for block in range(0, stride, WIDTH):
            summed = splat(0.0)
            for term in range(first + 1, last + 1):
                summed = fma(spread(weights, term), load(alive_gradient, term * stride + block), summed)
            store(result, k * stride + block, summed)
    return survival, slope, result[:, : free + starts]
