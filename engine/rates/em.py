"""EM for a phase-type distribution on a curve's weights: plain as in the paper, or accelerated."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .chain import BETA_RANGE, Chain, Problem
from .em_kernel import iterate
from .time_dependence import TimeScale


@dataclass(frozen=True, eq=False)
class Progress:
    """Where an optimiser stopped. `history` pairs iteration counts with the objective reached."""

    chain: Chain
    history: list[tuple[int, float]]
    converged: bool

    def continued(self, resume: Callable[[Chain], "Progress"]) -> "Progress":
        """Go on from here, unless the stopping rule was met."""
        if self.converged:
            return self
        more, done = resume(self.chain), self.history[-1][0]
        return replace(more, history=self.history + [(done + count, value) for count, value in more.history[1:]])


class Likelihood:
    """The weights as interval observations, or as the paper's observations at the midpoints."""

    def __init__(self, problem: Problem, interval: bool) -> None:
        self.problem, self.interval = problem, interval
        ends, self.mass = problem.curve.maturities, problem.curve.weights(problem.rho)
        self.times = ends
        if not interval:
            self.times = np.append(ends - np.diff(ends, prepend=0) / 2, ends[-1])
            self.mass = np.insert(self.mass, -1, 0.0)
        self._plain_gaps = self._gaps(self.times)

    @staticmethod
    def _gaps(clock: Array) -> tuple[Array, Array]:
        gaps, gap_of = np.unique(np.diff(clock, prepend=0).round(12), return_inverse=True)
        return gaps, gap_of

    def step(self, chain: Chain, steps: int) -> tuple[Chain, float]:
        """The chain after `steps` EM steps on its present clock, and its log-likelihood."""
        scale, problem = chain.time_scale, self.problem
        gaps, gap_of = self._gaps(scale.elapsed(self.times)) if scale else self._plain_gaps
        initial, moves = chain.initial.copy(), chain.moves.copy()
        value = iterate(
            initial, moves, problem.ceiling, problem.free_exits, gaps, gap_of, self.mass, self.interval, steps
        )
        if scale and not self.interval:
            value += self.mass[:-1] @ np.log(scale.speed(self.times))
        return Chain(initial, moves, scale), float(value)

    def retime(self, chain: Chain, value: float) -> tuple[Chain, float]:
        """Raise the likelihood over the time scale's parameter alone."""
        if chain.time_scale is None:
            return chain, value
        from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

        kind = chain.time_scale.kind

        def loss(beta: float) -> float:
            return -self.step(replace(chain, time_scale=TimeScale(kind, beta)), 0)[1]

        best = minimize_scalar(loss, bounds=BETA_RANGE[kind], method="bounded", options={"xatol": 1e-6})
        if -best.fun <= value:
            return chain, value
        return replace(chain, time_scale=TimeScale(kind, float(best.x))), -float(best.fun)


def plain_em(likelihood: Likelihood, chain: Chain, most: int, tolerance: float = 1e-11) -> Progress:
    """EM until a step gains less than `tolerance` on average, or `most` steps. A time scale gets a tenth of them."""
    block, most = (25, most // 10) if chain.time_scale else (1000, most)
    history = [(0, likelihood.step(chain, 0)[1])]
    for done in range(block, most + 1, block):
        chain, value = likelihood.retime(*likelihood.step(chain, block))
        history.append((done, value))
        if value - history[-2][1] < tolerance * block:
            return Progress(chain, history, True)
    return Progress(chain, history, False)


def accelerated_em(likelihood: Likelihood, chain: Chain, cycles: int = 30, tolerance: float = 1e-7) -> Progress:
    """SQUAREM (Varadhan and Roland, 2008) on the logarithms of the parameters. A cycle never lowers the likelihood."""
    problem, stride = likelihood.problem, 4
    free = chain.moves > 0
    free[:, -1] &= problem.free_exits
    history = [(0, likelihood.step(chain, 0)[1])]
    longest = 4.0
    for cycle in range(1, cycles + 1):
        first, _ = likelihood.step(chain, stride)
        second, value = likelihood.step(first, stride)
        start, middle, end = (np.log(np.maximum(each.moves[free], 1e-100)) for each in (chain, first, second))
        change, bend = middle - start, end - 2 * middle + start
        length = min(max(float(np.sqrt((change @ change) / max(bend @ bend, 1e-300))), 1.0), longest)
        moves = second.moves.copy()
        leap = np.clip(start + 2 * length * change + length**2 * bend, end - 3, end + 3)
        moves[free] = np.minimum(np.exp(leap), problem.ceiling[free])
        chain, reached = likelihood.step(replace(second, moves=moves), stride)
        if reached >= value:
            value, longest = reached, 2 * longest
        else:
            chain, longest = second, max(longest / 4, 2.0)
        chain, value = likelihood.retime(chain, value)
        history.append((3 * stride * cycle, value))
        if value - history[-2][1] < tolerance:
            return Progress(chain, history, True)
    return Progress(chain, history, False)
