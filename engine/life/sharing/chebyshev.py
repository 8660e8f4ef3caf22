"""Chebyshev series on a box, in one coordinate or two."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array, kernel

SIDE = 8  # points. Both ends are among them, so no kink can hide next to one.
POINTS = -np.cos(np.pi * np.arange(SIDE) / (SIDE - 1))
_FIRST_IN_TAIL = SIDE - 2  # two degrees, since a kink in the middle leaves every other coefficient zero


class Expansion(NamedTuple):
    """`from_values` turns a box's values into coefficients. Those `kept`, lowest first, have the `degrees`.

    The size of those in the `tail` estimates the error: far above it for a smooth function, and near it at a kink.
    """

    from_values: Array
    kept: Array
    degrees: Array
    tail: Array


@cache
def expansion(dimensions: int) -> Expansion:
    """For one dimension or two."""
    inverse = np.linalg.inv(np.polynomial.chebyshev.chebvander(POINTS, SIDE - 1))
    across = inverse if dimensions == 2 else np.ones((1, 1))
    degrees = np.indices((SIDE, len(across))).reshape(2, -1)
    orders = degrees.sum(axis=0)
    kept = np.argsort(orders, kind="stable")[: np.sum(orders < SIDE)]
    tail = (orders >= SIDE) | (degrees.max(axis=0) >= _FIRST_IN_TAIL)
    return Expansion(np.kron(inverse, across), kept, np.ascontiguousarray(degrees[:, kept]), tail)


@kernel
def _apply(
    series: Array, degrees: Array, box_of: Array, at: Array, values: Array, transposed: bool, work: Array
) -> None:
    for row in range(len(box_of)):
        for side in range(2):
            work[side, 0] = 1
            work[side, 1] = at[side, row]
            for degree in range(2, SIDE):
                work[side, degree] = 2 * at[side, row] * work[side, degree - 1] - work[side, degree - 2]
        for index in range(degrees.shape[1]):
            work[2, index] = work[0, degrees[0, index]] * work[1, degrees[1, index]]
        box = box_of[row]
        for term in range(len(values)):
            if transposed:
                for index in range(degrees.shape[1]):
                    series[box, term, index] += values[term, row] * work[2, index]
            else:
                total = 0.0
                for index in range(degrees.shape[1]):
                    total += series[box, term, index] * work[2, index]
                values[term, row] = total


def evaluated(series: Array, degrees: Array, box_of: Array, at: Array) -> Array:
    """Series [box, term, coefficient] at points [2, row] in their boxes, as [term, row]."""
    values = np.empty((series.shape[1], len(box_of)))
    _apply(series, degrees, box_of, at, values, False, np.empty((3, SIDE**2)))
    return values


def moments(weights: Array, degrees: Array, box_of: Array, at: Array, boxes: int) -> Array:
    """The transpose: what each coefficient counts for in a sum of the values with these weights."""
    series = np.zeros((boxes, len(weights), degrees.shape[1]))
    _apply(series, degrees, box_of, at, np.ascontiguousarray(weights), True, np.empty((3, SIDE**2)))
    return series
