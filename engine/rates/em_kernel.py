"""The compiled EM iteration: one exponential and one Van Loan integral for each distinct gap between points.

The absorbing state is column p of every matrix, so an interval's probability is read off without subtraction.
Matrices are flat, with rows padded to whole packs. A Coxian chain uses only its band.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Array, bare, kernel
from ..simd import WIDTH, aligned, fma, load, padded, splat, spread, store, total
from .uniformisation import poisson_terms, poisson_weights


@bare
def _combine(factors: Array, at: int, step: int, rows: Array, base: int, stride: int, count: int) -> Any:
    """The sum over j < count of factors[at + j step] times the pack at rows[base + j stride]."""
    first = second = third = fourth = splat(0.0)
    for _ in range(count >> 2):
        first = fma(spread(factors, at), load(rows, base), first)
        second = fma(spread(factors, at + step), load(rows, base + stride), second)
        third = fma(spread(factors, at + 2 * step), load(rows, base + 2 * stride), third)
        fourth = fma(spread(factors, at + 3 * step), load(rows, base + 3 * stride), fourth)
        at += 4 * step
        base += 4 * stride
    if count & 2:
        first = fma(spread(factors, at), load(rows, base), first)
        second = fma(spread(factors, at + step), load(rows, base + stride), second)
        at += 2 * step
        base += 2 * stride
    if count & 1:
        third = fma(spread(factors, at), load(rows, base), third)
    return (first + second) + (third + fourth)


@bare
def _exponential(
    jump: Array, band: Array, banded: bool, identity: Array, weights: Array, last: int, p: int, out: Array, spare: Array
) -> None:
    """out = the sum of weights[k] jump^k, by Horner's rule."""
    stride = padded(p + 1)
    size = (p + 1) * stride
    for at in range(0, size, WIDTH):
        store(out, at, splat(0.0))
    for k in range(last, -1, -1):
        weight = spread(weights, k)
        for block in range(0, stride, WIDTH):
            absorbed = load(out, p * stride + block)
            if banded:
                row = load(out, block)
                for i in range(p):
                    at = i * stride + block
                    below = load(out, at + stride)
                    new = fma(spread(band, 2 * stride + i), absorbed, weight * load(identity, at))
                    store(out, at, fma(spread(band, i), row, fma(spread(band, stride + i), below, new)))
                    row = below
            else:
                for i in range(p):
                    store(spare, i * WIDTH, _combine(jump, i * stride, 1, out, block, stride, p + 1))
                for i in range(p):
                    at = i * stride + block
                    store(out, at, fma(weight, load(identity, at), load(spare, i * WIDTH)))
            store(out, p * stride + block, fma(weight, load(identity, p * stride + block), absorbed))


@bare
def _van_loan(
    jump_t: Array, band: Array, banded: bool, outer: Array, weights: Array, last: int, p: int, work: Array, out: Array
) -> None:
    """Add to `out` the sum over n and m of weights[n + m + 1] jump_t^n outer jump_t^m, by two Horner recursions."""
    stride = padded(p + 1)
    size = p * stride
    for at in range(0, 4 * size, WIDTH):
        store(work, at, splat(0.0))
    old, new = 0, 2 * size  # each half holds the right-hand recursion, then the sum
    for k in range(last, 0, -1):
        weight = spread(weights, k)
        for block in range(0, stride, WIDTH):
            if banded:
                stay, onward, leave = load(band, block), load(band, stride + block), load(band, 2 * stride + block)
                inflow = splat(0.0)
                for i in range(p):
                    at = i * stride + block
                    right = fma(spread(work, old + i * stride + p), leave, weight * load(outer, at))
                    right = fma(load(work, old + at), stay, fma(load(work, old + at + 1), onward, right))
                    row = load(work, old + size + at)
                    store(work, new + at, right)
                    store(work, new + size + at, fma(spread(band, i), row, right + inflow))
                    inflow = spread(band, stride + i) * row
            else:
                for i in range(p):
                    at = i * stride + block
                    right = _combine(work, old + i * stride, 1, jump_t, block, stride, p + 1)
                    right = fma(weight, load(outer, at), right)
                    store(work, new + at, right)
                    left = _combine(jump_t, i * stride, 1, work, old + size + block, stride, p)
                    store(work, new + size + at, right + left)
        old, new = new, old
    for at in range(0, size, WIDTH):
        store(out, at, load(out, at) + load(work, old + size + at))


@kernel
def iterate(
    initial: Array,
    moves: Array,
    ceiling: Array,
    free_exits: bool,
    gaps: Array,
    gap_of: Array,
    mass: Array,
    interval: bool,
    steps: int,
) -> float:
    """Take `steps` EM steps in place, and return the log-likelihood after them.

    `moves` is p x (p + 1): the intensities between states, with a zero diagonal, then the exit rates. None is raised
    above `ceiling`. Point k lies `gaps[gap_of[k]]` after point k - 1. Its `mass` is absorbed since the last point if
    `interval`, else at the point. The last entry of `mass` is censored at the last point.
    """
    p, points = len(initial), len(gap_of)
    stride = padded(p + 1)
    size = (p + 1) * stride
    jump, jump_t, identity, band = aligned(size), aligned(size), aligned(size), aligned(3 * stride)
    single, outer, counts, work = aligned(size), aligned(size), aligned(size), aligned(4 * size)
    ahead, ahead_t = aligned(len(gaps) * size), aligned(len(gaps) * size)
    forward, backward = aligned((points + 1) * stride), aligned((points + 1) * stride)
    source, exits, ratio = aligned(stride), aligned(stride), np.zeros(points)
    weights = np.zeros(64)
    banded = True
    for i in range(p + 1):
        identity[i * stride + i] = 1.0
        for j in range(p):
            if i < p and j != i + 1 and moves[i, j] != 0:
                banded = False
    jump[p * stride + p] = jump_t[p * stride + p] = band[p] = 1.0

    for step in range(steps + 1):
        fastest = 1e-3
        for i in range(p):
            leaving = 0.0
            for j in range(i + 1 if banded else 0, min(i + 2, p) if banded else p):
                leaving += moves[i, j]
            band[i] = leaving + moves[i, p]
            fastest = max(fastest, band[i])
        scale = 1 / fastest
        for i in range(p):
            band[i] = max(1 - band[i] * scale, 0.0)
            band[stride + i] = moves[i, i + 1] * scale if i + 1 < p else 0.0
            band[2 * stride + i] = moves[i, p] * scale
            source[i] = 0.0 if interval else moves[i, p]
            forward[i] = initial[i]
            if not banded:
                for j in range(p + 1):
                    jump[i * stride + j] = jump_t[j * stride + i] = band[i] if i == j else moves[i, j] * scale
        source[p] = 1.0 if interval else 0.0

        for gap in range(len(gaps)):
            if poisson_terms(fastest * gaps[gap]) >= len(weights):
                weights = np.zeros(2 * poisson_terms(fastest * gaps[gap]))
            last = poisson_weights(fastest * gaps[gap], weights)
            _exponential(jump, band, banded, identity, weights, last, p, single, work)
            for at in range(0, size, WIDTH):
                store(ahead, gap * size + at, load(single, at))
            for i in range(p):
                for j in range(i if banded else 0, p + 1):
                    ahead_t[np.uint64(gap * size + j * stride + i)] = single[np.uint64(i * stride + j)]

        for k in range(points):
            seen = splat(0.0)
            for block in range(0, stride, WIDTH):
                row = _combine(forward, k * stride, 1, ahead, gap_of[k] * size + block, stride, p)
                store(forward, (k + 1) * stride + block, row)
                seen = fma(row, load(source, block), seen)
            ratio[k] = mass[k] / max(total(seen), 1e-290)
        censored = mass[points] / max(forward[points * stride : points * stride + p].sum(), 1e-290)
        if step == steps:
            break

        # Row k + 1 of `backward` weighs the states at point k; row 0 those at time 0.
        for block in range(0, stride, WIDTH):
            store(backward, points * stride + block, spread(ratio, points - 1) * load(source, block))
        for i in range(p):
            backward[points * stride + i] += censored
        for k in range(points - 1, -1, -1):
            weight = splat(ratio[k - 1] if k else 0.0)
            for block in range(0, stride, WIDTH):
                row = _combine(backward, (k + 1) * stride, 1, ahead_t, gap_of[k] * size + block, stride, p + 1)
                store(backward, k * stride + block, fma(weight, load(source, block), row))
        for block in range(0, stride, WIDTH):
            store(exits, block, _combine(ratio, 0, 1, forward, stride + block, stride, points))

        for at in range(0, size, WIDTH):
            store(counts, at, splat(0.0))
        for gap in range(len(gaps)):
            for at in range(0, size, WIDTH):
                store(outer, at, splat(0.0))
            k = 0
            while k < points:
                start = k
                while k < points and gap_of[k] == gap:
                    k += 1
                for i in range(p if k > start else 0):
                    for block in range(0, stride, WIDTH):
                        base = (start + 1) * stride + block
                        row = _combine(forward, start * stride + i, stride, backward, base, stride, k - start)
                        store(outer, i * stride + block, load(outer, i * stride + block) + row)
                k += 1
            last = poisson_weights(fastest * gaps[gap], weights)
            _van_loan(jump_t, band, banded, outer, weights, last, p, work, counts)

        started = 0.0
        for i in range(p):
            initial[i] *= backward[i]
            started += initial[i]
            if counts[i * stride + i] < 1e-200:  # never visited, so the data say nothing of it
                continue
            per_time = 1 / counts[i * stride + i]
            for j in range(i + 1 if banded else 0, min(i + 2, p) if banded else p):
                if moves[i, j] > 1e-100:  # smaller ones rest, clear of slow subnormal numbers
                    moves[i, j] = min(moves[i, j] * counts[i * stride + j] * per_time, ceiling[i, j])
            if free_exits and moves[i, p] > 1e-100:
                left = counts[i * stride + p] if interval else exits[i] * fastest
                moves[i, p] = min(moves[i, p] * left * per_time, ceiling[i, p])
        for i in range(p):
            initial[i] = initial[i] / started if initial[i] > 1e-100 else 0.0

    likelihood = mass[points] * math.log(mass[points] / censored) if mass[points] > 0 else 0.0
    for k in range(points):
        if mass[k] > 0:
            likelihood += mass[k] * math.log(mass[k] / ratio[k])
    return likelihood
