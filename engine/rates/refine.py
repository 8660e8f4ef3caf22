"""Bounded Gauss-Newton on zero yields, with Levenberg-Marquardt damping.

It minimises sum_k ((log S(t_k) - log target_k) / t_k)^2 by steps that solve (J'J + damping I) step = -J' residuals.
The paper stops at EM, whose likelihood weighs the long maturities lightly.
"""

import numpy as np

from ..arrays import Array
from .chain import BETA_RANGE, Chain, Problem
from .em import Progress
from .sensitivity import survival_and_gradient
from .time_dependence import TimeScale

_RATE_UNIT = 0.05  # a change of this size in a state rate is damped like a factor e in an intensity
_TAIL_WEIGHT = 0.02  # holds the far rates in place, at next to no cost to the fit of the quotes
_TAIL_YEARS = (5, 10, 20, 40, 60, 80, 100, 120)
_BETA_STEP = 1e-8  # of a difference quotient: the square root of a double's rounding
_PATIENCE = 20  # trials between two tests of progress, since single ones often fail
_LEAST_GAIN = 1e-3  # of the squared error in that many trials: 0.05 % of the RMS error, which no report shows
_EXACT = 1e-10  # squared basis points: nothing is left to fit


def _targets(problem: Problem) -> tuple[Array, Array, Array]:
    """Times, the log survival that is wanted at each, and the weight that turns a miss into basis points.

    A short curve gets lightly weighted points out to 120 years that carry its last forward rates on. Without them a
    state that is reached only after the last maturity could take any rate.
    """
    curve = problem.curve
    last = curve.maturities[-1]
    tail = np.array([years for years in _TAIL_YEARS if years > 1.2 * last])
    last_forward = curve.forwards[curve.maturities >= 0.8 * last].mean()
    times = np.append(curve.maturities, tail)
    log_prices = np.append(np.log(curve.prices), np.log(curve.prices[-1]) - last_forward * (tail - last))
    weights = np.append(np.ones(len(curve.maturities)), np.full(len(tail), _TAIL_WEIGHT))
    return times, log_prices - problem.rho * times, 1e4 * weights / times


class YieldErrors:
    """Residuals in basis points, as a function of scaled exit rates, log intensities, initial weights and beta."""

    def __init__(self, problem: Problem, chain: Chain) -> None:
        self.chain = chain
        self.quoted = len(problem.curve.maturities)
        self.times, self.target, self.weight = _targets(problem)
        free = problem.ceiling > 0
        free[:, -1] = problem.free_exits
        self.origins, self.targets = (np.ascontiguousarray(index) for index in np.nonzero(free))
        self.is_exit = self.targets == len(chain.initial)
        self.starts = len(chain.initial) if problem.free_initial else 0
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
        count = len(self.origins)
        moves = self.chain.moves.copy()
        moves[self.origins, self.targets] = np.where(self.is_exit, x[:count] * _RATE_UNIT, np.exp(x[:count]))
        initial = self.chain.initial
        if self.starts:
            weights = x[count : count + self.starts]
            initial = weights / weights.sum()
        scale = self.chain.time_scale
        if scale:
            beta = np.clip(x[-1] * self.beta_unit, *BETA_RANGE[scale.kind])
            scale = TimeScale(scale.kind, float(beta))
        return Chain(initial, moves, scale)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        chain = self.decode(x)
        count = len(self.origins)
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
            later = TimeScale(scale.kind, scale.beta + _BETA_STEP).elapsed(self.times)
            gradient = np.column_stack([gradient, slope * (later - clock) * (self.beta_unit / _BETA_STEP)])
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


def gauss_newton(problem: Problem, chain: Chain, most_trials: int) -> Progress:
    """Lower the squared yield errors until they stop falling, or for `most_trials`. History is RMS in bp."""
    errors = YieldErrors(problem, chain)
    x = errors.start
    residuals, jacobian = errors(x)
    normal = jacobian.T @ jacobian
    gradient = jacobian.T @ residuals
    cost = residuals @ residuals

    def rms() -> float:
        return float(np.sqrt(np.mean(residuals[: errors.quoted] ** 2)))

    history = [(0, rms())]
    checked = cost
    damping = max(float(cost), 1e-6)
    growth = 2.0
    for trial in range(1, most_trials + 1):
        step = _bounded_step(normal, gradient, damping, errors.low - x, errors.high - x)
        moved = np.minimum(np.maximum(x + step, errors.low), errors.high)
        new_residuals, jacobian = errors(moved)
        gain = cost - new_residuals @ new_residuals
        if gain > 0:
            quality = min(gain / max(-2 * gradient @ step - step @ normal @ step, 1e-300), 1.0)
            x = moved
            residuals = new_residuals
            cost = new_residuals @ new_residuals
            normal = jacobian.T @ jacobian
            gradient = jacobian.T @ residuals
            damping = max(damping * max(1 / 3, 1 - (2 * quality - 1) ** 3), 1e-9)
            growth = 2.0
        else:
            damping = min(damping * growth, 1e30)
            growth = 2 * growth
        exact = cost < _EXACT
        if trial % _PATIENCE == 0 or trial == most_trials or exact:
            history.append((trial, rms()))
            if exact or (trial % _PATIENCE == 0 and cost > checked * (1 - _LEAST_GAIN)):
                return Progress(errors.decode(x), history, converged=True)
            checked = cost
    return Progress(errors.decode(x), history, converged=False)
