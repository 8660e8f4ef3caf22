"""Where fits begin: fresh chains, and chains made from earlier fits."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .chain import Chain, Problem
from .settings import FitSettings, fixed_rates
from .time_dependence import TimeScale

# Successive starts differ in how much of the curve their states span, and in how much longer the last stay is than the
# first. After the first three, they also differ more by chance.
_LAYOUTS = ((0.5, 4), (0.25, 2), (1.0, 12), (0.4, 1))
_SHAPED_YEARS = 60.0  # past this, a regulator's curve is a smooth extrapolation


def _along_the_curve(problem: Problem, number: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Mean stays that follow one another, and the forward rate in the middle of each."""
    curve = problem.curve
    size = len(problem.ceiling)
    share, lengthening = _LAYOUTS[number % len(_LAYOUTS)]
    scatter = 0.3 if number > 2 else 0.05
    stays = np.linspace(1, lengthening, size) * random.lognormal(0, scatter, size)
    stays *= min(curve.maturities[-1], _SHAPED_YEARS) * share / stays.sum()
    rates = np.interp(np.cumsum(stays) - stays / 2, curve.maturities, curve.forwards)
    return stays, np.maximum(rates, 1e-4 - problem.rho)  # EM cannot move an exit rate away from zero


def fresh(problem: Problem, settings: FitSettings, number: int) -> Chain:
    """Seeded start `number`: a chain laid along the forward curve or, for fixed rates, one with random intensities."""
    size = len(problem.ceiling)
    random = np.random.default_rng([settings.seed, size, number])
    allowed = problem.ceiling[:, :-1] > 0
    rates = fixed_rates(settings, size)
    if rates is None:
        stays, rates = _along_the_curve(problem, number, random)
        moves = np.eye(size, k=1) / stays[:, None] + allowed * random.uniform(0, 0.02 / size, (size, size))
    else:
        moves = allowed * random.uniform(0, 1, (size, size)) * random.lognormal(-0.5, 1) / np.sqrt(size)
    initial = np.eye(size)[0]
    if problem.free_initial:
        initial = 0.8 * initial + 0.2 * random.dirichlet(np.ones(size))
    scale = None
    if settings.time_scale:
        scale = TimeScale(settings.time_scale, beta=1.0 if settings.time_scale == "weibull" else 0.0)  # the plain clock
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
