"""Gauss's rules of collocation on the unit interval."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ...arrays import Array
from ...vector.functions import horner
from ...vector.traced import Number, Vector


def lagrange(points: Sequence[float]) -> Array:
    """[point, power]: the polynomials that are 1 at one of the points and 0 at the others."""
    return np.linalg.inv(np.vander(points, increasing=True)).T


@dataclass(frozen=True, eq=False)
class Rule:
    """The Gauss `nodes`, their `weights`, and the `inverse` of the matrix a that integrates up to each."""

    nodes: list[float]
    weights: list[float]
    inverse: Array

    @property
    def size(self) -> int:
        return len(self.nodes)

    def shares(self, x: Vector) -> list[Number]:
        """The weight of each node's value in the polynomial through them all, at x."""
        return [horner(powers, x) for powers in lagrange(self.nodes).tolist()]


def _gauss(size: int) -> Rule:
    roots, weights = np.polynomial.legendre.leggauss(size)
    nodes = (roots + 1) / 2
    integrals = np.array([Polynomial(powers).integ()(nodes) for powers in lagrange(nodes.tolist())]).T
    return Rule(nodes.tolist(), (weights / 2).tolist(), np.linalg.inv(integrals))


FINE = _gauss(4)  # of order eight, for every figure
COARSE = _gauss(3)  # of order six, to estimate the error
