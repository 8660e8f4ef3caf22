"""The exponential of a matrix whose entries off the diagonal are not negative.

By uniformisation, exp(A t) = exp(-q t) sum_k ((A + q I) t)^k / k!, with q the largest of -A_ii. A long time is halved
until the series is short, and the result squared back.
"""

import math

import numpy as np

from .arrays import Array

_TERMS = 28  # a step's exponent is at most 2, and 2^28 / 28! is 1e-21


def _uniformised(matrix: Array) -> tuple[float, Array, float]:
    """q, A + q I, and a bound on both."""
    fastest = float(np.max(-np.diag(matrix), initial=0.0))
    positive = matrix + fastest * np.eye(len(matrix))
    return fastest, positive, max(fastest, float(positive.sum(axis=1).max()))


def exponential(matrix: Array, times: Array) -> Array:
    """exp(matrix t) for each t >= 0, as a stack. Every term is non-negative, so small entries keep their digits.

    `scipy.linalg.expm` will not do: on a triangular matrix with two nearly equal diagonal entries, which is what a
    fitted Coxian chain has, it is wrong in the second digit.
    """
    fastest, positive, bound = _uniformised(matrix)
    reach = bound * float(np.max(times, initial=0.0))
    squarings = max(math.ceil(math.log2(max(reach, 1e-300) / 2)), 0)
    steps = np.asarray(times, float)[..., None] / 2**squarings
    terms = [np.eye(len(matrix))]
    for order in range(1, _TERMS):
        terms.append(terms[-1] @ positive / order)
    result = np.tensordot(steps ** np.arange(_TERMS) * np.exp(-fastest * steps), np.array(terms), 1)
    for _ in range(squarings):
        result = result @ result
    return result


def carried(rows: Array, matrix: Array, times: Array) -> Array:
    """row exp(matrix t) for each of the `rows` and its own time, without a matrix for each.

    A time is a number of short steps and a rest. The series takes the rest, and each binary digit of the number one
    product with a repeated square of the step's matrix.
    """
    fastest, positive, bound = _uniformised(matrix)
    step = 2.0 ** math.floor(math.log2(2 / max(bound, 1.0)))  # a power of two, so that the division below is exact
    steps, rests = np.divmod(times, step)
    term = result = rows * np.exp(-fastest * rests)[:, None]
    for order in range(1, _TERMS):
        term = term @ positive * (rests / order)[:, None]
        result = result + term
    square = exponential(matrix, np.array(step))
    while steps.any():
        steps, digits = np.divmod(steps, 2)
        result[digits > 0] = result[digits > 0] @ square
        square = square @ square
    return result
