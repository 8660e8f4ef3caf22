"""The survival function with its derivatives, from one uniformised recursion over all maturities.

    S(t) = pi exp(T t) 1 = sum_k Poisson(k; q t) a_k,    a_k = pi P^k 1,    P = I + T / q

(the paper's section 2.3). The derivatives of a_k follow the same recursion, with q held fixed.
"""

import numpy as np

from ..arrays import Array, bare, inline, kernel
from ..simd import WIDTH, aligned, fma, load, padded, splat, spread, store
from .uniformisation import poisson_terms, poisson_weights

_NEGLIGIBLE_TERM = 1e-15  # of the sum so far: the rounding of a double
_FLOOR = 1e-200  # added to a decaying derivative, to keep it clear of slow subnormal numbers
_EMPTY = 1e-150  # a mass that counts as none, for the same reason


@bare
def _leaving(moves: Array, state: int) -> float:
    rate = 0.0
    for target in range(moves.shape[1]):
        rate += moves[state, target]
    return rate


@inline
def _after_each_jump(
    initial: Array, moves: Array, fastest: float, terms: int, origins: Array, targets: Array, starts: int
) -> tuple[Array, Array]:
    """a_k for k below `terms`, and its gradient as padded rows."""
    p = len(initial)
    free = len(origins)
    stride = padded(free + starts)
    stay = np.zeros(p)
    then = np.zeros(p)
    chance = np.zeros(p * p)
    sources = np.zeros(p * p, np.int64)
    sinks = np.zeros(p * p, np.int64)
    count = 0
    for i in range(p):  # in loops, which compile in a fifth of the time that NumPy's routines take
        stay[i] = 1 - _leaving(moves, i) / fastest
        then[i] = initial[i]
        for j in range(p):
            sources[count] = i
            sinks[count] = j
            chance[count] = moves[i, j] / fastest
            count += moves[i, j] != 0
    alive = np.zeros(terms)
    alive_gradient = aligned(terms * stride)
    now = np.zeros(p)
    half = (p + 1) * stride
    gradient = aligned(2 * half)  # by state, before and after a jump; row p, the absorbing state, is never read
    for i in range(starts):
        gradient[i * stride + free + i] = 1.0
    for term in range(terms):
        old = (term & 1) * half
        new = half - old
        for i in range(p):
            now[i] = then[i] if then[i] > _EMPTY else 0.0
            alive[term] += now[i]
            then[i] = now[i] * stay[i]
        for move in range(count):
            then[sinks[move]] += now[sources[move]] * chance[move]
        for block in range(0, stride, WIDTH):
            summed = splat(0.0)
            for i in range(p):
                row = load(gradient, old + i * stride + block)
                summed = summed + row
                store(gradient, new + i * stride + block, fma(row, spread(stay, i), splat(_FLOOR)))
            store(alive_gradient, term * stride + block, summed)
            for move in range(count):
                at = new + sinks[move] * stride + block
                row = load(gradient, old + sources[move] * stride + block)
                store(gradient, at, fma(row, spread(chance, move), load(gradient, at)))
        for column in range(free):
            flow = now[origins[column]] / fastest
            gradient[new + origins[column] * stride + column] -= flow
            gradient[new + targets[column] * stride + column] += flow
    return alive, alive_gradient


@kernel
def survival_and_gradient(
    initial: Array, moves: Array, clock: Array, origins: Array, targets: Array, starts: int
) -> tuple[Array, Array, Array]:
    """Survival at the increasing times `clock`, its slope in time, and its gradient.

    The gradient has a column for each `moves[origins[e], targets[e]]`, then for the first `starts` of `initial`.
    """
    columns = len(origins) + starts
    stride = padded(columns)
    fastest = 1e-3
    for state in range(len(initial)):
        fastest = max(fastest, _leaving(moves, state))
    terms = poisson_terms(fastest * clock[-1]) + 2
    alive, alive_gradient = _after_each_jump(initial, moves, fastest, terms, origins, targets, starts)
    survival = np.zeros(len(clock))
    slope = np.zeros(len(clock))
    gradient = np.zeros((len(clock), max(stride, 1)))
    weights = np.zeros(terms)
    for k in range(len(clock)):
        mean = fastest * clock[k]
        last = poisson_weights(mean, weights)
        first = last
        value = 0.0
        following = 0.0
        while first >= 0 and (first > mean or weights[first] * alive[first] >= _NEGLIGIBLE_TERM * value):
            value += weights[first] * alive[first]
            following += weights[first] * alive[first + 1]
            first -= 1
        survival[k] = value
        slope[k] = fastest * (following - value)
        for block in range(0, stride, WIDTH):
            summed = splat(0.0)
            for term in range(first + 1, last + 1):
                summed = fma(spread(weights, term), load(alive_gradient, term * stride + block), summed)
            store(gradient, k * stride + block, summed)
    return survival, slope, gradient[:, :columns]
