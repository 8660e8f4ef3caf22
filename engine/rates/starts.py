"""Where fits begin: fresh chains, and chains made from earlier fits."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .chain import Chain, Problem
from .settings import FitSettings, fixed_rates
from .time_dependence import TimeScale


def fresh(problem: Problem, settings: FitSettings, number: int) -> Chain:
    """Seeded start `number`: a chain laid along the forward curve or, for fixed rates, one with random intensities."""
    curve, size = problem.curve, len(problem.ceiling)
    random = np.random.default_rng([settings.seed, size, number])
    allowed = problem.ceiling[:, :-1] > 0
    rates = fixed_rates(settings, size)
    if rates is None:
        span = min(curve.maturities[-1], 60.0) * (0.5, 0.25, 1.0, 0.4)[number % 4]
        stays = np.linspace(1, (4, 2, 12, 1)[number % 4], size) * random.lognormal(0, 0.3 if number > 2 else 0.05, size)
        stays *= span / stays.sum()
        rates = np.interp(np.cumsum(stays) - stays / 2, curve.maturities, curve.forwards)
        rates = np.maximum(rates, 1e-4 - problem.rho)
        moves = np.eye(size, k=1) / stays[:, None] + allowed * random.uniform(0, 0.02 / size, (size, size))
    else:
        moves = allowed * random.uniform(0, 1, (size, size)) * random.lognormal(-0.5, 1) / np.sqrt(size)
    initial = np.eye(size)[0]
    if problem.free_initial:
        initial = 0.8 * initial + 0.2 * random.dirichlet(np.ones(size))
    scale = settings.time_scale and TimeScale(settings.time_scale, float(settings.time_scale == "weibull"))
    return Chain(initial, np.column_stack([np.minimum(moves, problem.ceiling[:, :-1]), rates + problem.rho]), scale)


def _with_copy(chain: Chain, state: int) -> tuple[Array, Array]:
    """The chain's arrays with an unreached copy of `state` right after it."""
    moves = np.insert(chain.moves, state + 1, 0.0, axis=1)
    return np.insert(chain.initial, state + 1, 0.0), np.insert(moves, state + 1, moves[state], axis=0)


def padded_to(chain: Chain, size: int) -> Chain:
    """A larger chain with the same prices: the last state is repeated."""
    while len(chain.initial) < size:
        last = len(chain.initial) - 1
        initial, moves = _with_copy(chain, last)
        moves[last, last + 1] = 0.2
        chain = replace(chain, initial=initial, moves=moves)
    return chain


def split_to(chain: Chain, size: int, random: np.random.Generator) -> Chain:
    """A larger chain with nearly the same prices: states drawn at random become two that are passed twice as fast."""
    while 1 < len(chain.initial) < size:
        leaving = chain.moves[:-1, :-1].sum(axis=1)
        odds = 1 / np.sqrt(np.clip(leaving, 0.1, None))
        state = int(random.choice(len(odds), p=odds / odds.sum()))
        initial, moves = _with_copy(chain, state)
        moves[state, :-1] = 0
        moves[state, state + 1] = 2 * leaving[state]
        moves[state + 1, :-1] *= 2
        chain = replace(chain, initial=initial, moves=moves)
    return padded_to(chain, size)
