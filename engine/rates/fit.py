"""The fit in one dimension: several starts, each through the stages of the method, and the best kept."""

from collections.abc import Sequence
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
    """The best fit in one dimension. The model has no shift, and errors are in continuously compounded yields."""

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
    rms, worst = float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max())
    return Candidate(model, rms, worst, likelihood.step(chain, 0)[1], start, stages)


def _finish(likelihood: Likelihood, start: str, trail: Sequence[tuple[str, Progress]]) -> Candidate:
    reached = [assess(progress.chain, likelihood, start) for _, progress in trail]
    stages = tuple(
        Stage(name, progress.converged, end.log_likelihood, end.rms_bp, tuple(progress.history))
        for (name, progress), end in zip(trail, reached, strict=True)
    )
    return replace(reached[-1], stages=stages)


def _refine_best(
    problem: Problem, trails: dict[str, list[tuple[str, Progress]]], chains: dict[str, Chain]
) -> Candidate:
    """Give every start a short Gauss-Newton run, and the most promising a long one."""
    short = {name: gauss_newton(problem, chain, 120) for name, chain in chains.items()}
    name = min(short, key=lambda each: short[each].history[-1][1])
    best = short[name].continued(lambda chain: gauss_newton(problem, chain, 400))
    return _finish(Likelihood(problem, interval=True), name, [*trails.get(name, []), ("gauss-newton", best)])


def fit_dimension(curve: Curve, dimension: int, settings: FitSettings, earlier: RateModel | None = None) -> Candidate:
    """Fit from fresh starts and, if its form allows, from an `earlier` model such as last month's."""
    problem = problem_of(settings, curve, dimension)
    chains = {
        f"fresh start {number + 1}": starts.fresh(problem, settings, number) for number in range(settings.restarts)
    }
    likelihood = Likelihood(problem, interval=settings.method != "paper")
    if settings.method == "paper":
        fits = {name: plain_em(likelihood, chain, 20_000) for name, chain in chains.items()}
        name = max(fits, key=lambda each: fits[each].history[-1][1])
        longer = min(300_000, 8_000_000 // dimension**2)  # EM crawls, and small chains can afford to wait
        return _finish(
            likelihood, name, [("em", fits[name].continued(lambda chain: plain_em(likelihood, chain, longer)))]
        )
    trails = {name: [("accelerated em", accelerated_em(likelihood, chain))] for name, chain in chains.items()}
    chains = {name: trail[0][1].chain for name, trail in trails.items()}
    if earlier is not None and earlier.dimension <= dimension and problem.free_exits:
        chain = starts.padded_to(Chain.of(earlier, problem.rho), dimension)
        same_clock = (chain.time_scale and chain.time_scale.kind) == settings.time_scale
        allowed = not chain.moves[problem.ceiling == 0].any() and (problem.free_initial or chain.initial[0] == 1)
        if same_clock and allowed:
            chains["earlier model"] = chain
    best = _refine_best(problem, trails, chains)
    if settings.structure == "auto" and dimension in _GENERAL_IF_NEEDED and best.rms_bp > settings.tolerance_bp:
        general = fit_dimension(curve, dimension, replace(settings, structure="general"), earlier)
        return replace(general, start=f"general, {general.start}") if general.rms_bp < best.rms_bp else best
    return best


def grow(curve: Curve, candidates: Sequence[Candidate], settings: FitSettings) -> list[Candidate]:
    """Restart each dimension from the next smaller one, so that none fits worse than a smaller one.

    The paper's method has no such step, and with fixed rates a smaller chain is not a special case of a larger.
    """
    grown = sorted(candidates, key=lambda candidate: candidate.dimension)
    if settings.method == "paper" or fixed_rates(settings, 1) is not None:
        return grown
    for index in range(1, len(grown)):
        smaller, size = grown[index - 1], grown[index].dimension
        problem = problem_of(settings, curve, size)
        chain, name = Chain.of(smaller.model, problem.rho), f"dimension {smaller.dimension}"
        random = np.random.default_rng([settings.seed, size])
        chains = {f"{name}, split {number}": starts.split_to(chain, size, random) for number in (1, 2, 3)}
        same = assess(starts.padded_to(chain, size), Likelihood(problem, interval=True), f"{name}, unchanged")
        same = replace(same, rms_bp=smaller.rms_bp, max_bp=smaller.max_bp)  # equal but for rounding
        grown[index] = min([grown[index], _refine_best(problem, {}, chains), same], key=lambda each: each.rms_bp)
    return grown
