"""The exponential of a matrix whose entries off the diagonal are not negative.

By uniformisation, exp(A t) = exp(-q t) sum_k ((A + q I) t)^k / k!, with q the largest of -A_ii. A long time is halved
until the series is short, and the result squared back.
"""

import math

import numpy as np

from .arrays import Array

_TERMS = 28  # a step's exponent is at most 2, and 2^28 / 28! is 1e-21


def exponential(matrix: Array, times: Array) -> Array:
    """exp(matrix t) for each t >= 0, as a stack. Every term is non-negative, so small entries keep their digits.

    `scipy.linalg.expm` will not do: on a triangular matrix with two nearly equal diagonal entries, which is what a
    fitted Coxian chain has, it is wrong in the second digit.
    """
    fastest = float(np.max(-np.diag(matrix), initial=0.0))
    identity = np.eye(len(matrix))
    positive = matrix + fastest * identity
    reach = max(fastest, float(positive.sum(axis=1).max())) * float(np.max(times, initial=0.0))
    squarings = max(math.ceil(math.log2(max(reach, 1e-300) / 2)), 0)
    steps = np.asarray(times, float)[..., None] / 2**squarings
    terms = [identity]
    for order in range(1, _TERMS):
        terms.append(terms[-1] @ positive / order)
    result = np.tensordot(steps ** np.arange(_TERMS) * np.exp(-fastest * steps), np.array(terms), 1)
    for _ in range(squarings):
        result = result @ result
    return result
