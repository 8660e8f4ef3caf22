"""The Gram-Charlier series of the paper's section 5.5. It can be far off in the tails, and says so where it can tell.

    f(x) = w(x) sum_n E[p_n(X)] p_n(x) / E_w[p_n^2]

where the p_n are the orthogonal polynomials of the weight w, so that the first N moments of X give N terms.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.polynomial import Polynomial, hermite_e
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError
from .result import check_levels

_COARSE_SCAN = 401  # points at which trial series are compared
_FINE_SCAN = 4001  # and at which the chosen one is searched for its first crossing
_NORMAL_REACH = 38  # standard deviations: past this the normal density underflows
_MOMENT_ERROR = 1e-13  # relative: the rounding that the solver leaves in a raw moment


def _moments_of(raw: Array, centre: float, scale: float) -> tuple[Array, Array]:
    """The moments from order 0 of (X - centre) / scale, and a bound on their rounding errors."""
    scaled = np.append(1.0, raw) / scale ** np.arange(len(raw) + 1.0)
    rows = [(Polynomial([-centre / scale, 1]) ** k).coef * scaled[: k + 1] for k in range(len(scaled))]
    return np.array([row.sum() for row in rows]), _MOMENT_ERROR * np.array([np.abs(row).sum() for row in rows])


def _mean_and_std(raw: Array) -> tuple[float, float]:
    if len(raw) < 2 or not raw[1] - raw[0] ** 2 > 1e-10 * raw[1]:
        raise InputError("A series needs at least two moments, of a present value that is not certain.")
    return float(raw[0]), math.sqrt(raw[1] - raw[0] ** 2)


def _support(raw: Array) -> tuple[float, float]:
    """A little wider than the nodes of the Gauss rule that the moments define."""
    mean, std = _mean_and_std(raw)
    standard, rounding = _moments_of(raw, mean, std)
    nodes = np.array([-3.0, 3.0])
    for size in range(2, len(raw) // 2 + 1):
        index = np.add.outer(np.arange(size), np.arange(size))
        if rounding[2 * size] > 1e-8 * standard[2 * size] or np.linalg.cond(standard[index]) > 1e13:
            break
        nodes = np.linalg.eigvals(np.linalg.solve(standard[index], standard[index + 1])).real
    margin = 0.1 * np.ptp(nodes)
    return mean + std * (nodes.min() - margin), mean + std * (nodes.max() + margin)


@dataclass(frozen=True, eq=False)
class Series:
    """A density that is a reference weight times a sum of its orthogonal polynomials. Use `jacobi` or `hermite`.

    Attributes:
        raw_moments: Of the present value, from order 1.
        centre: The polynomials' argument is (x - centre) / scale.
        scale: In the same money as x.
        shape: Jacobi's (alpha, beta), or None for Hermite.
    """

    raw_moments: Array
    centre: float
    scale: float
    shape: tuple[float, float] | None

    @classmethod
    def hermite(cls, moments: ArrayLike) -> "Series":
        """About the normal distribution with the same mean and variance. `moments` are raw, from order 1."""
        return cls(frozen(moments), *_mean_and_std(frozen(moments)), None)

    @classmethod
    def jacobi(
        cls,
        moments: ArrayLike,
        alpha: float | None = None,
        beta: float | None = None,
        a: float | None = None,
        b: float | None = None,
    ) -> "Series":
        """About the weight (b - x)^alpha (x - a)^beta. What is not given is chosen from the moments.

        The weight with their mean and variance is tried, and flatter and wider ones. The least faulty series is kept.
        """
        raw = frozen(moments)
        mean, std = _mean_and_std(raw)
        low, high = _support(raw)
        if not all(power is None or -1 < power < 1e6 for power in (alpha, beta)):
            raise InputError("alpha and beta must lie above -1 and below a million.")
        trials = []
        for stretch, damping in itertools.product((1.0, 1.5, 2.5), (1.0, 0.3, 0.1, 0.0)):
            start = low if a is None else a
            end = mean + stretch * (high - mean) if b is None else b
            if not (start < mean < end and std**2 < (mean - start) * (end - mean) < math.inf):
                raise InputError(
                    f"a = {start:g} and b = {end:g} cannot hold a mean of {mean:g} and std {std:g}. Widen them."
                )
            total = ((mean - start) * (end - mean) / std**2 - 1) / (end - start)
            shape = (
                damping * (total * (end - mean) - 1) if alpha is None else alpha,
                damping * (total * (mean - start) - 1) if beta is None else beta,
            )
            trials.append(cls(raw, (start + end) / 2, (end - start) / 2, (float(shape[0]), float(shape[1]))))
        return min(trials, key=lambda trial: np.nan_to_num(sum(trial._faults(_COARSE_SCAN)), nan=np.inf))

    def _polynomials(self) -> list[tuple[Polynomial, float]]:
        """Each polynomial, with its mean square under the weight."""
        orders = range(len(self.raw_moments) + 1)
        if self.shape is None:
            return [(Polynomial(hermite_e.herme2poly([0] * n + [1])), math.factorial(n)) for n in orders]
        alpha, beta = self.shape
        both = sum(self.shape)
        first = Polynomial([alpha - beta, both + 2]) / 2
        found = [(Polynomial([1.0]), 1.0), (first, (alpha + 1) * (beta + 1) / (both + 3))]
        for n in orders[2:]:
            c = 2 * n + both
            rising = (c - 1) * Polynomial([alpha**2 - beta**2, c * (c - 2)]) * found[-1][0]
            falling = 2 * (n + alpha - 1) * (n + beta - 1) * c * found[-2][0]
            norm = found[-1][1] * (n + alpha) * (n + beta) * (c - 1) / (n * (n + both) * (c + 1))
            found.append(((rising - falling) / (2 * n * (n + both) * (c - 2)), norm))
        return found

    @cached_property
    def _coefficients(self) -> tuple[Array, float]:
        """The coefficients, and a bound on what rounding does to the distribution function."""
        moments, rounding = _moments_of(self.raw_moments, self.centre, self.scale)
        pairs = self._polynomials()
        values = [float(polynomial.coef @ moments[: len(polynomial.coef)]) / norm for polynomial, norm in pairs]
        return np.array(values), sum(
            np.abs(polynomial.coef) @ rounding[: len(polynomial.coef)] / norm**0.5 for polynomial, norm in pairs
        )

    def _standard(self, values: ArrayLike) -> Array:
        y = (np.asarray(values, float) - self.centre) / self.scale
        return y if self.shape is None else np.clip(y, -1, 1)

    def _weight(self, y: Array, raised: int) -> Array:
        if self.shape is None:
            return np.exp(-(y**2) / 2) / math.sqrt(2 * math.pi)
        alpha, beta = self.shape
        logarithm = scipy.special.xlog1py(alpha + raised, -y) + scipy.special.xlog1py(beta + raised, y)
        return np.exp(logarithm - scipy.special.betaln(alpha + 1, beta + 1) - (alpha + beta + 1) * math.log(2))

    def density(self, values: ArrayLike) -> Array:
        """The approximate density, which may be negative."""
        y = self._standard(values)
        coefficients = self._coefficients[0]
        if self.shape is None:
            return self._weight(y, 0) * hermite_e.hermeval(y, coefficients) / self.scale
        total = scipy.special.eval_jacobi(np.arange(len(coefficients)), *self.shape, y[..., None]) @ coefficients
        return np.where(np.abs(y) < 1, self._weight(y, 0), 0.0) * total / self.scale

    def cdf(self, values: ArrayLike) -> Array:
        """The integral of the density."""
        y = self._standard(values)
        rest = self._coefficients[0][1:]
        if self.shape is None:
            return scipy.special.ndtr(y) - self._weight(y, 1) * hermite_e.hermeval(y, rest)
        alpha, beta = self.shape
        orders = np.arange(len(rest))
        total = scipy.special.eval_jacobi(orders, alpha + 1, beta + 1, y[..., None]) @ (rest / (2 * orders + 2))
        return scipy.special.betainc(beta + 1, alpha + 1, (1 + y) / 2) - self._weight(y, 1) * total

    def _scan(self, points: int) -> tuple[Array, Array]:
        values = self.centre + self.scale * np.linspace(-1, 1, points) * (1 if self.shape else _NORMAL_REACH)
        return values, self.cdf(values)

    def _faults(self, points: int) -> tuple[float, float]:
        """The mass of negative density, and the effect of rounding."""
        return -np.minimum(np.diff(self._scan(points)[1]), 0).sum(), self._coefficients[1]

    def quantile(self, level: float) -> float:
        """Where the distribution function first reaches `level`."""
        check_levels([level])
        values, cumulative = self._scan(_FINE_SCAN)
        above = int(np.argmax(cumulative >= level))
        if not above:
            return math.nan
        return float(scipy.optimize.brentq(lambda x: self.cdf(x) - level, values[above - 1], values[above]))

    @property
    def warnings(self) -> list[str]:
        """Signs that the series cannot be trusted. Their absence does not show that it can."""
        negative, rounding = self._faults(_FINE_SCAN)
        found = []
        if negative > 1e-6:
            found.append(f"Its density is negative in places, with a mass of {negative:.2g}.")
        if not rounding < 1e-3:
            found.append(
                f"Precision is lost: rounding may move its probabilities by {rounding:.1g}. Use fewer moments."
            )
        return found
