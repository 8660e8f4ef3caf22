"""EM for a phase-type distribution on a curve's weights: plain as in the paper, or accelerated.

It maximises sum_k w_k log P(interval k) + w_tail log S(last maturity). The paper (section 4) puts each weight at its
interval's midpoint instead, with the density in place of the probability.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .chain import BETA_RANGE, Chain, Problem
from .em_kernel import Observations, iterate
from .time_dependence import TimeScale

_PLAIN_BLOCK = 1000  # EM steps between two looks at the likelihood
_RETIMED_BLOCK = 25  # fewer with a time scale, whose parameter moves only between blocks
_PLAIN_TOLERANCE = 1e-11  # gain a step: the paper prints six decimals, and EM needs some 100,000 steps for the last
_CYCLES = 30  # accelerated EM has only to find the basin; Gauss-Newton finishes
_CYCLE_TOLERANCE = 1e-7  # gain a cycle, for the same reason
_STRIDE = 4  # EM steps between the three points of an extrapolation
_LONGEST_LEAP = 3  # in a log parameter: past a factor of 20 the extrapolation is not to be trusted


@dataclass(frozen=True, eq=False)
class Progress:
    """Where an optimiser stopped. `history` pairs iteration counts with the objective reached."""

    chain: Chain
    history: list[tuple[int, float]]
    converged: bool

    @property
    def objective(self) -> float:
        """The last value reached."""
        return self.history[-1][1]

    def continued(self, resume: Callable[[Chain], "Progress"]) -> "Progress":
        """Go on from here, unless the stopping rule was met."""
        if self.converged:
            return self
        more = resume(self.chain)
        done = self.history[-1][0]
        return replace(more, history=self.history + [(done + count, value) for count, value in more.history[1:]])


class Likelihood:
    """The weights as interval observations, or as the paper's observations at the midpoints."""

    def __init__(self, problem: Problem, interval: bool) -> None:
        self.problem = problem
        self.interval = interval
        self.mass = problem.curve.weights(problem.rho)
        ends = problem.curve.maturities
        if interval:
            self.times = ends
        else:
            midpoints = ends - np.diff(ends, prepend=0) / 2
            self.times = np.append(midpoints, ends[-1])
            self.mass = np.insert(self.mass, -1, 0.0)
        self._plain_gaps = self._gaps(self.times)

    @staticmethod
    def _gaps(clock: Array) -> tuple[Array, Array]:
        gaps, gap_of = np.unique(np.diff(clock, prepend=0).round(12), return_inverse=True)
        return gaps, gap_of

    def step(self, chain: Chain, steps: int) -> tuple[Chain, float]:
        """The chain after `steps` EM steps on its present clock, and its log-likelihood."""
        scale = chain.time_scale
        gaps, gap_of = self._gaps(scale.elapsed(self.times)) if scale else self._plain_gaps
        observed = Observations(gaps, gap_of, self.mass, self.interval)
        initial = chain.initial.copy()
        moves = chain.moves.copy()
        value = iterate(initial, moves, self.problem.ceiling, self.problem.free_exits, observed, steps)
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


def plain_em(likelihood: Likelihood, chain: Chain, most_steps: int) -> Progress:
    """EM until it stops gaining, or for `most_steps`. A chain with a time scale gets a tenth of them."""
    block = _PLAIN_BLOCK
    if chain.time_scale:
        block = _RETIMED_BLOCK
        most_steps //= 10
    history = [(0, likelihood.step(chain, 0)[1])]
    for done in range(block, most_steps + 1, block):
        chain, value = likelihood.step(chain, block)
        chain, value = likelihood.retime(chain, value)
        gain = value - history[-1][1]
        history.append((done, value))
        if gain < _PLAIN_TOLERANCE * block:
            return Progress(chain, history, converged=True)
    return Progress(chain, history, converged=False)


def _extrapolated(chains: tuple[Chain, Chain, Chain], free: Array, ceiling: Array, longest: float) -> Chain:
    """The chain that three successive ones are heading for. `longest` limits the step length."""
    start, middle, end = (np.log(np.maximum(chain.moves[free], 1e-100)) for chain in chains)
    change = middle - start
    bend = end - 2 * middle + start
    length = float(np.sqrt((change @ change) / max(bend @ bend, 1e-300)))
    length = min(max(length, 1.0), longest)
    leap = np.clip(start + 2 * length * change + length**2 * bend, end - _LONGEST_LEAP, end + _LONGEST_LEAP)
    moves = chains[-1].moves.copy()
    moves[free] = np.minimum(np.exp(leap), ceiling[free])
    return replace(chains[-1], moves=moves)


def accelerated_em(likelihood: Likelihood, chain: Chain, cycles: int = _CYCLES) -> Progress:
    """SQUAREM (Varadhan and Roland, 2008) on the logarithms of the parameters. A cycle never lowers the likelihood."""
    problem = likelihood.problem
    free = chain.moves > 0
    free[:, -1] &= problem.free_exits
    history = [(0, likelihood.step(chain, 0)[1])]
    longest = 4.0
    for cycle in range(1, cycles + 1):
        first, _ = likelihood.step(chain, _STRIDE)
        second, value = likelihood.step(first, _STRIDE)
        leap = _extrapolated((chain, first, second), free, problem.ceiling, longest)
        chain, reached = likelihood.step(leap, _STRIDE)
        if reached >= value:
            value = reached
            longest *= 2
        else:
            chain = second
            longest = max(longest / 4, 2.0)
        chain, value = likelihood.retime(chain, value)
        gain = value - history[-1][1]
        history.append((3 * _STRIDE * cycle, value))
        if gain < _CYCLE_TOLERANCE:
            return Progress(chain, history, converged=True)
    return Progress(chain, history, converged=False)
