"""The fit in one dimension: several starts, each through the stages of the method, and the best kept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import starts
from .chain import Chain, Problem
from .curve import Curve
from .em import Likelihood, Progress, accelerated_em, plain_em
from .model import RateModel
from .refine import gauss_newton
from .settings import FitSettings, fixed_rates, problem_of

# With fewer states, one more helps more than a general generator does. With more, a general fit is slow.
_GENERAL_IF_NEEDED = range(9, 13)
_SHORT_TRIALS = 120  # of Gauss-Newton: enough to rank the starts
_LONG_TRIALS = 400  # for the best of them
_SHORT_STEPS = 20_000  # of plain EM, to rank the starts
_LONG_STEPS = 300_000  # for the best of them: EM crawls, and small chains can afford to wait
_LONG_WORK = 8_000_000  # steps times squared dimension, which limits that wait for large chains
_Trail = Sequence[tuple[str, Progress]]


@dataclass(frozen=True)
class Stage:
    """What one optimiser reached. `history` holds log-likelihoods for EM and RMS errors for Gauss-Newton."""

    name: str
    converged: bool
    log_likelihood: float
    rms_bp: float
    history: tuple[tuple[int, float], ...]


@dataclass(frozen=True, eq=False)
class Candidate:
    """The best fit in one dimension.

    Attributes:
        model: The chain, without a shift.
        rms_bp: The root mean square error in continuously compounded zero yields, in basis points.
        max_bp: The largest such error.
        log_likelihood: Of the curve's weights.
        start: The start that won.
        stages: What each optimiser reached from there.
    """

    model: RateModel
    rms_bp: float
    max_bp: float
    log_likelihood: float
    start: str
    stages: tuple[Stage, ...]

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.model.dimension


def assess(chain: Chain, likelihood: Likelihood, start: str, stages: tuple[Stage, ...] = ()) -> Candidate:
    """Measure a chain against the curve, by matrix exponentials that the optimisers do not use."""
    curve = likelihood.problem.curve
    model = chain.model(curve, likelihood.problem.rho)
    errors = 1e4 * (model.yields(curve.maturities) - curve.yields)
    rms = float(np.sqrt(np.mean(errors**2)))
    worst = float(np.abs(errors).max())
    return Candidate(model, rms, worst, likelihood.step(chain, 0)[1], start, stages)


def _finish(likelihood: Likelihood, start: str, trail: _Trail) -> Candidate:
    reached = [assess(progress.chain, likelihood, start) for _, progress in trail]
    stages = tuple(
        Stage(name, progress.converged, end.log_likelihood, end.rms_bp, tuple(progress.history))
        for (name, progress), end in zip(trail, reached, strict=True)
    )
    return replace(reached[-1], stages=stages)


def _refine_best(problem: Problem, trails: Mapping[str, _Trail], chains: Mapping[str, Chain]) -> Candidate:
    """Give every start a short Gauss-Newton run, and the most promising a long one."""
    short = {name: gauss_newton(problem, chain, most_trials=_SHORT_TRIALS) for name, chain in chains.items()}
    winner = min(short, key=lambda name: short[name].objective)
    best = short[winner].continued(lambda chain: gauss_newton(problem, chain, most_trials=_LONG_TRIALS))
    trail = [*trails.get(winner, []), ("gauss-newton", best)]
    return _finish(Likelihood(problem, interval=True), winner, trail)


def _fit_as_in_the_paper(problem: Problem, chains: Mapping[str, Chain]) -> Candidate:
    likelihood = Likelihood(problem, interval=False)
    short = {name: plain_em(likelihood, chain, most_steps=_SHORT_STEPS) for name, chain in chains.items()}
    winner = max(short, key=lambda name: short[name].objective)
    steps = min(_LONG_STEPS, _LONG_WORK // len(problem.ceiling) ** 2)
    best = short[winner].continued(lambda chain: plain_em(likelihood, chain, most_steps=steps))
    return _finish(likelihood, winner, [("em", best)])


def _warm_start(problem: Problem, settings: FitSettings, earlier: RateModel | None) -> Chain | None:
    """The earlier model as a start, if it has the form that is being fitted."""
    dimension = len(problem.ceiling)
    if earlier is None or earlier.dimension > dimension or not problem.free_exits:
        return None
    chain = starts.padded_to(Chain.of(earlier, problem.rho), dimension)
    same_clock = (chain.time_scale and chain.time_scale.kind) == settings.time_scale
    same_structure = not chain.moves[problem.ceiling == 0].any()
    same_start = problem.free_initial or chain.initial[0] == 1
    return chain if same_clock and same_structure and same_start else None


def fit_dimension(curve: Curve, dimension: int, settings: FitSettings, earlier: RateModel | None = None) -> Candidate:
    """Fit from fresh starts and, if its form allows, from an `earlier` model such as last month's."""
    problem = problem_of(settings, curve, dimension)
    fresh = {
        f"fresh start {number + 1}": starts.fresh(problem, settings, number) for number in range(settings.restarts)
    }
    if settings.method == "paper":
        return _fit_as_in_the_paper(problem, fresh)
    likelihood = Likelihood(problem, interval=True)
    after_em = {name: accelerated_em(likelihood, chain) for name, chain in fresh.items()}
    trails = {name: [("accelerated em", progress)] for name, progress in after_em.items()}
    chains = {name: progress.chain for name, progress in after_em.items()}
    if warm := _warm_start(problem, settings, earlier):
        chains["earlier model"] = warm
    best = _refine_best(problem, trails, chains)
    if settings.structure == "auto" and dimension in _GENERAL_IF_NEEDED and best.rms_bp > settings.tolerance_bp:
        general = fit_dimension(curve, dimension, replace(settings, structure="general"), earlier)
        if general.rms_bp < best.rms_bp:
            return replace(general, start=f"general, {general.start}")
    return best


def grow(curve: Curve, candidates: Sequence[Candidate], settings: FitSettings) -> list[Candidate]:
    """Restart each dimension from the next smaller one, so that none fits worse than a smaller one.

    The paper's method has no such step, and with fixed rates a smaller chain is not a special case of a larger.
    """
    grown = sorted(candidates, key=lambda candidate: candidate.dimension)
    if settings.method == "paper" or fixed_rates(settings, 1) is not None:
        return grown
    for index in range(1, len(grown)):
        smaller = grown[index - 1]
        size = grown[index].dimension
        problem = problem_of(settings, curve, size)
        chain = Chain.of(smaller.model, problem.rho)
        name = f"dimension {smaller.dimension}"
        random = np.random.default_rng([settings.seed, size])
        chains = {f"{name}, split {number}": starts.split_to(chain, size, random) for number in (1, 2, 3)}
        same = assess(starts.padded_to(chain, size), Likelihood(problem, interval=True), f"{name}, unchanged")
        same = replace(same, rms_bp=smaller.rms_bp, max_bp=smaller.max_bp)  # equal but for rounding
        split = _refine_best(problem, {}, chains)
        grown[index] = min([grown[index], split, same], key=lambda candidate: candidate.rms_bp)
    return grown
