"""The compiled EM iteration (the paper's section 4; with fixed exit rates, its appendix).

The E-step finds the expected starts B_i, time Z_i in each state, jumps N_ij and exits N_i. The M-step sets
pi_i = B_i, t_ij = N_ij / Z_i and t_i = N_i / Z_i. A forward and a backward pass over the points leave one exponential
and one Van Loan integral for each distinct gap between them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, bare, kernel
from ..simd import WIDTH, aligned, fma, load, padded, splat, spread, store, total
from .em_matrices import JumpMatrix, add_van_loan, combine, power_sum
from .uniformisation import poisson_terms, poisson_weights

_RESTING = 1e-100  # a smaller parameter is left alone, clear of slow subnormal numbers
_UNVISITED = 1e-200  # a state with less expected time is one that the data say nothing of
_LEAST_PROBABILITY = 1e-290  # keeps a weight over its probability finite


class Observations(NamedTuple):
    """Point k lies `gaps[gap_of[k]]` after point k - 1.

    Its `mass` is absorbed since the last point if `interval`, else at the point. The last mass is censored.
    """

    gaps: Array
    gap_of: Array
    mass: Array
    interval: bool


class _Passes(NamedTuple):
    """`ahead` has exp(T gap) for each gap. Row k + 1 of `forward` and `backward` is at point k, and row 0 at time 0.

    `source` turns a forward row into the probability of what was observed, and `ratio` is the mass over that.
    """

    ahead: Array
    ahead_transposed: Array
    forward: Array
    backward: Array
    source: Array
    ratio: Array


@bare
def _clear(values: Array, size: int) -> None:
    for at in range(0, size, WIDTH):
        store(values, at, splat(0.0))


@bare
def _targets(state: int, p: int, banded: bool) -> range:
    """The states that this one may move to."""
    if banded:
        return range(state + 1, min(state + 2, p))
    return range(p)


@bare
def _is_banded(moves: Array) -> bool:
    for i in range(len(moves)):
        for j in range(len(moves)):
            if j != i + 1 and moves[i, j] != 0:
                return False
    return True


@bare
def _uniformise(moves: Array, jump: JumpMatrix) -> float:
    """Fill in the jump matrix, and return its rate q."""
    p, banded, band, full, transposed, _ = jump
    stride = padded(p + 1)
    fastest = 1e-3
    for i in range(p):
        leaving = 0.0
        for j in _targets(i, p, banded):
            leaving += moves[i, j]
        band[i] = leaving + moves[i, p]
        fastest = max(fastest, band[i])
    scale = 1 / fastest
    for i in range(p):
        band[i] = max(1 - band[i] * scale, 0.0)
        band[stride + i] = moves[i, i + 1] * scale if i + 1 < p else 0.0
        band[2 * stride + i] = moves[i, p] * scale
        if not banded:
            for j in range(p + 1):
                full[i * stride + j] = transposed[j * stride + i] = band[i] if i == j else moves[i, j] * scale
    return fastest


@bare
def _keep_exponential(exponential: Array, gap: int, jump: JumpMatrix, passes: _Passes) -> None:
    p = jump.size
    stride = padded(p + 1)
    size = (p + 1) * stride
    for at in range(0, size, WIDTH):
        store(passes.ahead, gap * size + at, load(exponential, at))
    for i in range(p):
        first = i if jump.banded else 0
        for j in range(first, p + 1):
            passes.ahead_transposed[np.uint64(gap * size + j * stride + i)] = exponential[np.uint64(i * stride + j)]


@bare
def _forward_pass(initial: Array, moves: Array, observed: Observations, passes: _Passes) -> float:
    """Returns the censored mass over its probability."""
    ahead, _, forward, _, source, ratio = passes
    p = len(initial)
    stride = padded(p + 1)
    size = (p + 1) * stride
    for i in range(p):
        source[i] = 0.0 if observed.interval else moves[i, p]
        forward[i] = initial[i]
    source[p] = 1.0 if observed.interval else 0.0
    for k in range(len(ratio)):
        seen = splat(0.0)
        for block in range(0, stride, WIDTH):
            row = combine(forward, k * stride, 1, ahead, observed.gap_of[k] * size + block, stride, p)
            store(forward, (k + 1) * stride + block, row)
            seen = fma(row, load(source, block), seen)
        ratio[k] = observed.mass[k] / max(total(seen), _LEAST_PROBABILITY)
    survival = 0.0
    for i in range(p):
        survival += forward[len(ratio) * stride + i]
    return observed.mass[len(ratio)] / max(survival, _LEAST_PROBABILITY)


@bare
def _backward_pass(p: int, gap_of: Array, censored: float, passes: _Passes) -> None:
    _, ahead_transposed, _, backward, source, ratio = passes
    points = len(ratio)
    stride = padded(p + 1)
    size = (p + 1) * stride
    for block in range(0, stride, WIDTH):
        store(backward, points * stride + block, spread(ratio, points - 1) * load(source, block))
    for i in range(p):
        backward[points * stride + i] += censored
    for k in range(points - 1, -1, -1):
        weight = splat(ratio[k - 1] if k else 0.0)
        for block in range(0, stride, WIDTH):
            row = combine(backward, (k + 1) * stride, 1, ahead_transposed, gap_of[k] * size + block, stride, p + 1)
            store(backward, k * stride + block, fma(weight, load(source, block), row))


@bare
def _outer_products(p: int, gap: int, gap_of: Array, passes: _Passes, outer: Array) -> None:
    """Write to `outer` the sum of forward row times backward row, across every gap of this length."""
    stride = padded(p + 1)
    _clear(outer, (p + 1) * stride)
    end = 0
    while end < len(gap_of):
        start = end
        while end < len(gap_of) and gap_of[end] == gap:
            end += 1
        if end > start:
            for i in range(p):
                for block in range(0, stride, WIDTH):
                    base = (start + 1) * stride + block
                    row = combine(
                        passes.forward, start * stride + i, stride, passes.backward, base, stride, end - start
                    )
                    store(outer, i * stride + block, load(outer, i * stride + block) + row)
        end += 1


@bare
def _maximise_initial(initial: Array, backward: Array) -> None:
    started = 0.0
    for i in range(len(initial)):
        initial[i] *= backward[i]
        started += initial[i]
    for i in range(len(initial)):
        initial[i] = initial[i] / started if initial[i] > _RESTING else 0.0


@bare
def _maximise_moves(moves: Array, ceiling: Array, free_exits: bool, banded: bool, counts: Array) -> None:
    """Up to a common factor, `counts` has Z_i on its diagonal and N_ij / t_ij elsewhere."""
    p = len(moves)
    stride = padded(p + 1)
    for i in range(p):
        if counts[i * stride + i] < _UNVISITED:
            continue
        per_time = 1 / counts[i * stride + i]
        for j in _targets(i, p, banded):
            if moves[i, j] > _RESTING:
                moves[i, j] = min(moves[i, j] * counts[i * stride + j] * per_time, ceiling[i, j])
        if free_exits and moves[i, p] > _RESTING:
            moves[i, p] = min(moves[i, p] * counts[i * stride + p] * per_time, ceiling[i, p])


@bare
def _count_exits_at_points(p: int, fastest: float, passes: _Passes, spare: Array, counts: Array) -> None:
    """An observation at a point exits there, and not within a gap."""
    stride = padded(p + 1)
    for block in range(0, stride, WIDTH):
        store(spare, block, combine(passes.ratio, 0, 1, passes.forward, stride + block, stride, len(passes.ratio)))
    for i in range(p):
        counts[i * stride + p] = spare[i] * fastest


@bare
def _log_likelihood(mass: Array, ratio: Array, censored: float) -> float:
    tail = mass[len(ratio)]
    likelihood = tail * math.log(tail / censored) if tail > 0 else 0.0
    for k in range(len(ratio)):
        if mass[k] > 0:
            likelihood += mass[k] * math.log(mass[k] / ratio[k])
    return likelihood


@kernel
def iterate(
    initial: Array, moves: Array, ceiling: Array, free_exits: bool, observed: Observations, steps: int
) -> float:
    """Take `steps` EM steps in place, and return the log-likelihood after them.

    `moves` is p x (p + 1): the intensities between states, with a zero diagonal, then the exit rates. None is raised
    above `ceiling`.
    """
    gaps, gap_of, mass, interval = observed
    p = len(initial)
    stride = padded(p + 1)
    size = (p + 1) * stride
    jump = JumpMatrix(p, _is_banded(moves), aligned(3 * stride), aligned(size), aligned(size), aligned(size))
    for i in range(p + 1):
        jump.identity[i * stride + i] = 1.0
    jump.full[p * stride + p] = jump.transposed[p * stride + p] = jump.band[p] = 1.0
    by_gap = len(gaps) * size
    by_point = (len(gap_of) + 1) * stride
    passes = _Passes(
        aligned(by_gap), aligned(by_gap), aligned(by_point), aligned(by_point), aligned(stride), np.zeros(len(gap_of))
    )
    matrix = aligned(size)
    counts = aligned(size)
    work = aligned(4 * size)
    weights = np.zeros(64)

    for step in range(steps + 1):
        fastest = _uniformise(moves, jump)
        for gap in range(len(gaps)):
            if poisson_terms(fastest * gaps[gap]) >= len(weights):
                weights = np.zeros(2 * poisson_terms(fastest * gaps[gap]))
            last = poisson_weights(fastest * gaps[gap], weights)
            power_sum(jump, weights, last, matrix, work)
            _keep_exponential(matrix, gap, jump, passes)
        censored = _forward_pass(initial, moves, observed, passes)
        if step == steps:
            break
        _backward_pass(p, gap_of, censored, passes)
        _clear(counts, size)
        for gap in range(len(gaps)):
            _outer_products(p, gap, gap_of, passes, matrix)
            last = poisson_weights(fastest * gaps[gap], weights)
            add_van_loan(jump, matrix, weights, last, work, counts)
        if not interval:
            _count_exits_at_points(p, fastest, passes, work, counts)
        _maximise_initial(initial, passes.backward)
        _maximise_moves(moves, ceiling, free_exits, jump.banded, counts)
    return _log_likelihood(mass, passes.ratio, censored)
