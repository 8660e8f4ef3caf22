"""The exponential of a matrix whose entries off the diagonal are not negative."""

import math

import numpy as np

from .arrays import Array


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
    for order in range(1, 28):
        terms.append(terms[-1] @ positive / order)
    result = np.tensordot(steps ** np.arange(28) * np.exp(-fastest * steps), np.array(terms), 1)
    for _ in range(squarings):
        result = result @ result
    return result
