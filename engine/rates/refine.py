"""Bounded Gauss-Newton on zero yields, with Levenberg-Marquardt damping."""

import numpy as np

from ..arrays import Array
from .chain import BETA_RANGE, Chain, Problem
from .em import Progress
from .sensitivity import survival_and_gradient
from .time_dependence import TimeScale

_RATE_UNIT = 0.05  # a change of this size in a state rate is damped like a factor e in an intensity
_TAIL_WEIGHT = 0.02


class YieldErrors:
    """Residuals in basis points, as a function of scaled exit rates, log intensities, initial weights and beta.

    A short curve gets lightly weighted points out to 120 years that carry its last forward rates on. Without them a
    state that is reached only after the last maturity could take any rate.
    """

    def __init__(self, problem: Problem, chain: Chain) -> None:
        curve, self.chain = problem.curve, chain
        size, last = len(chain.initial), curve.maturities[-1]
        tail = np.array([years for years in (5, 10, 20, 40, 60, 80, 100, 120) if years > 1.2 * last])
        recent = curve.forwards[curve.maturities >= 0.8 * last].mean()
        self.quoted = len(curve.maturities)
        self.times = np.append(curve.maturities, tail)
        self.target = np.append(np.log(curve.prices), np.log(curve.prices[-1]) - recent * (tail - last))
        self.target -= problem.rho * self.times
        self.weight = 1e4 * np.append(np.ones(self.quoted), np.full(len(tail), _TAIL_WEIGHT)) / self.times
        free = problem.ceiling > 0
        free[:, -1] = problem.free_exits
        self.origins, self.targets = (np.ascontiguousarray(index) for index in np.nonzero(free))
        self.is_exit = self.targets == size
        self.starts = size if problem.free_initial else 0
        ceiling = problem.ceiling[free]
        moves = np.minimum(chain.moves[free], ceiling)
        bounds = [
            (self._encode(np.zeros_like(ceiling)), self._encode(moves), self._encode(ceiling)),
            (np.full(self.starts, 1e-12), chain.initial[: self.starts], np.ones(self.starts)),
        ]
        if chain.time_scale:
            low, high = BETA_RANGE[chain.time_scale.kind]
            self.beta_unit = high - low
            bounds.append(tuple(np.array([[low], [chain.time_scale.beta], [high]]) / self.beta_unit))
        self.low, start, self.high = (np.concatenate(parts) for parts in zip(*bounds, strict=True))
        self.start = np.clip(start, self.low, self.high)

    def _encode(self, values: Array) -> Array:
        return np.where(self.is_exit, values / _RATE_UNIT, np.log(np.maximum(values, 1e-6)))

    def decode(self, x: Array) -> Chain:
        """The chain that a parameter vector stands for."""
        count, moves, scale = len(self.origins), self.chain.moves.copy(), self.chain.time_scale
        moves[self.origins, self.targets] = np.where(self.is_exit, x[:count] * _RATE_UNIT, np.exp(x[:count]))
        initial = x[count : count + self.starts]
        return Chain(
            initial / initial.sum() if self.starts else self.chain.initial,
            moves,
            TimeScale(scale.kind, float(np.clip(x[-1] * self.beta_unit, *BETA_RANGE[scale.kind]))) if scale else None,
        )

    def __call__(self, x: Array) -> tuple[Array, Array]:
        chain, count = self.decode(x), len(self.origins)
        scale = chain.time_scale
        clock = scale.elapsed(self.times) if scale else self.times.copy()
        survival, slope, gradient = survival_and_gradient(
            chain.initial, chain.moves, clock, self.origins, self.targets, self.starts
        )
        survival = np.maximum(survival, 1e-140)
        gradient[:, :count] *= np.where(self.is_exit, _RATE_UNIT, chain.moves[self.origins, self.targets])
        if self.starts:
            gradient[:, count:] = (gradient[:, count:] - survival[:, None]) / x[count : count + self.starts].sum()
        if scale:
            later = TimeScale(scale.kind, scale.beta + 1e-8).elapsed(self.times)
            gradient = np.column_stack([gradient, slope * (later - clock) * (self.beta_unit / 1e-8)])
        return (np.log(survival) - self.target) * self.weight, gradient * (self.weight / survival)[:, None]


def _bounded_step(normal: Array, gradient: Array, damping: float, below: Array, above: Array) -> Array:
    """A damped step within [below, above]: variables that would cross a bound are held on it, and the rest redone."""
    from scipy.linalg.lapack import dposv  # slow to import, and commands that fit nothing load this module

    step = np.zeros_like(gradient)
    free = ~(((below >= 0) & (gradient > 0)) | ((above <= 0) & (gradient < 0)))
    for _ in range(4):
        index = np.flatnonzero(free)
        if not len(index):
            break
        rows = normal[index]
        matrix = rows[:, index]
        matrix.flat[:: len(index) + 1] += damping
        step[index] = 0
        _, solution, failed = dposv(matrix, -gradient[index] - rows @ step)
        step[index] = 0 if failed else solution
        crossed = (step < below) | (step > above)
        if not crossed.any():
            break
        step = np.minimum(np.maximum(step, below), above)
        free &= ~crossed
    return step


def gauss_newton(problem: Problem, chain: Chain, most: int) -> Progress:
    """Lower the squared yield errors until 20 trials gain under 0.05 %, or `most` trials. History is RMS in bp."""
    errors = YieldErrors(problem, chain)
    x = errors.start
    residuals, jacobian = errors(x)
    normal, gradient, cost = jacobian.T @ jacobian, jacobian.T @ residuals, residuals @ residuals

    def rms() -> float:
        return float(np.sqrt(np.mean(residuals[: errors.quoted] ** 2)))

    history, checked, damping, growth = [(0, rms())], cost, max(float(cost), 1e-6), 2.0
    for trial in range(1, most + 1):
        step = _bounded_step(normal, gradient, damping, errors.low - x, errors.high - x)
        moved = np.minimum(np.maximum(x + step, errors.low), errors.high)
        new_residuals, jacobian = errors(moved)
        gain = cost - new_residuals @ new_residuals
        if gain > 0:
            quality = min(gain / max(-2 * gradient @ step - step @ normal @ step, 1e-300), 1.0)
            x, residuals, cost = moved, new_residuals, new_residuals @ new_residuals
            normal, gradient = jacobian.T @ jacobian, jacobian.T @ residuals
            damping, growth = max(damping * max(1 / 3, 1 - (2 * quality - 1) ** 3), 1e-9), 2.0
        else:
            damping, growth = min(damping * growth, 1e30), 2 * growth
        exact = cost < 1e-10
        if trial % 20 == 0 or trial == most or exact:
            history.append((trial, rms()))
            if exact or (trial % 20 == 0 and cost > checked * (1 - 1e-3)):
                return Progress(errors.decode(x), history, True)
            checked = cost
    return Progress(errors.decode(x), history, False)
