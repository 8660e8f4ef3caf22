"""The two matrix functions of an EM step, as Poisson-weighted sums of powers of the jump matrix P = I + T / q.

    exp(T h) = sum_k w_k P^k
    integral from 0 to h of exp(T' u) C exp(T' (h - u)) du = sum_{n, m} w_{n + m + 1} P'^n C P'^m / q

The second is Van Loan's integral (the paper's section 2.2). The absorbing state is column p of every matrix, so an
interval's probability is read off without subtraction. Matrices are flat, with rows padded to whole packs.
"""

from typing import Any, NamedTuple

from ..arrays import Array, bare
from ..simd import WIDTH, fma, load, padded, splat, spread, store


class JumpMatrix(NamedTuple):
    """P for `size` states. A Coxian chain is `banded`, and uses only `band`: rows to stay, move on and exit."""

    size: int
    banded: bool
    band: Array
    full: Array
    transposed: Array
    identity: Array


@bare
def combine(factors: Array, at: int, step: int, rows: Array, base: int, stride: int, count: int) -> Any:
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
def power_sum(jump: JumpMatrix, weights: Array, last: int, out: Array, spare: Array) -> None:
    """Write to `out` the sum of weights[k] P^k up to k = `last`, by Horner's rule."""
    p, banded, band, full, _, identity = jump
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
                    store(spare, i * WIDTH, combine(full, i * stride, 1, out, block, stride, p + 1))
                for i in range(p):
                    at = i * stride + block
                    store(out, at, fma(weight, load(identity, at), load(spare, i * WIDTH)))
            store(out, p * stride + block, fma(weight, load(identity, p * stride + block), absorbed))


@bare
def add_van_loan(jump: JumpMatrix, outer: Array, weights: Array, last: int, work: Array, out: Array) -> None:
    """Add to `out` the sum over n and m of weights[n + m + 1] P'^n outer P'^m, by two Horner recursions."""
    p, banded, band, _, transposed, _ = jump
    stride = padded(p + 1)
    size = p * stride
    for at in range(0, 4 * size, WIDTH):
        store(work, at, splat(0.0))
    # Each half of `work` holds the right-hand recursion, then the sum.
    old = 0
    new = 2 * size
    for k in range(last, 0, -1):
        weight = spread(weights, k)
        for block in range(0, stride, WIDTH):
            if banded:
                stay = load(band, block)
                onward = load(band, stride + block)
                leave = load(band, 2 * stride + block)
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
                    right = combine(work, old + i * stride, 1, transposed, block, stride, p + 1)
                    right = fma(weight, load(outer, at), right)
                    store(work, new + at, right)
                    left = combine(transposed, i * stride, 1, work, old + size + block, stride, p)
                    store(work, new + size + at, right + left)
        old = 2 * size - old
        new = 2 * size - new
    for at in range(0, size, WIDTH):
        store(out, at, load(out, at) + load(work, old + size + at))
