"""One policy's quantiles by every route, side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError, RunError
from ..life import Contract
from ..life.contract import policy_of
from ..life.preparation import process_of
from ..life.products.policies import Policies
from ..life.products.policy_model import policy_model
from ..life.solver import moments
from ..life.solver.discount import kept_along_paths
from ..rates import RateModel
from .grid.refinement import beyond_grid, on_grid
from .limits import check_size
from .result import ROUNDING, Distribution
from .sampled import Sampled
from .series import Series
from .simulation.paths import simulate_lives

_JACOBI_ORDER = 20  # as in the paper's example
_HERMITE_ORDER = 4  # the Hermite series of a skewed law diverges, so more moments make it worse
_MOST_FOR_SERIES = 150  # holdings times states of the rate, for a policy that the grid cannot take
_STRAY = 6  # standard errors, by which a simulated mean never misses the exact one by chance
DEFAULT_PATHS = 100_000  # under a second, with 500 paths past the 99.5 % quantile
_ALL_BUT_CERTAIN = 1e-4  # deviation over mean: raw moments then hold too few digits of the shape


@dataclass(frozen=True)
class SeriesSettings:
    """The number of moments in the series, and Jacobi's weight. What is None is chosen."""

    order: int | None = None
    alpha: float | None = None
    beta: float | None = None
    a: float | None = None
    b: float | None = None

    @classmethod
    def of(cls, given: Mapping[str, float] | None) -> "SeriesSettings":
        """From numbers by name."""
        numbers = dict(given or {})
        order = numbers.pop("order", None)
        return cls(None if order is None else int(order), **numbers)

    def __post_init__(self) -> None:
        if self.order is not None and not 2 <= self.order <= moments.MAX_ORDER:
            raise InputError(f"--series: the order must lie between 2 and {moments.MAX_ORDER}.")


@dataclass(frozen=True, eq=False)
class Routes:
    """`best` is the grid's distribution, or else the simulation's. `notes` say how each route was set up."""

    best: Distribution
    series: dict[str, Series]
    simulated: Array
    notes: list[str]

    def series_quantiles(self, name: str, levels: Sequence[float]) -> list[float]:
        """NaN where the series has none."""
        if name not in self.series:
            return [math.nan] * len(levels)
        return [self.series[name].quantile(level) for level in levels]


def _raw_moments(policy: Policies, model: RateModel, order: int) -> Array:
    """Up to this order, or to the first that overflows."""
    process = process_of(policy, model, moments.step_for(order))
    raw = moments.moments(process, order)[0, :, policy.state[0], :, 0] @ model.initial
    return raw[: np.argmax(~np.isfinite(np.append(raw, np.inf)))]


def _described(series: Series) -> str:
    setup = f"Hermite series: {len(series.raw_moments)} moments."
    if series.shape:
        alpha, beta = series.shape
        a = series.centre - series.scale
        b = series.centre + series.scale
        weight = f"alpha {alpha:.3g}, beta {beta:.3g}, a {a:.4g}, b {b:.4g}"
        setup = f"Jacobi series: {len(series.raw_moments)} moments, {weight}."
    return " ".join([setup, *series.warnings])


def _from_draws(policy: Policies, model: RateModel, simulated: Array) -> Distribution:
    """With the mean and the deviation of the equations, against which the draws are checked."""
    mean, square = map(float, _raw_moments(policy, model, 2))
    std = math.sqrt(max(square - mean**2, 0))
    if std <= 10 * ROUNDING * abs(mean):
        return Distribution.certain(mean)
    tolerance = _STRAY * max(std, simulated.std()) / len(simulated) ** 0.5 + _ALL_BUT_CERTAIN * abs(mean)
    if abs(simulated.mean() - mean) > tolerance:
        raise RunError(
            f"Product {policy.product.name!r}: the simulated mean, {simulated.mean():.6g}, is not that of the "
            f"equations, {mean:.6g}. If an intensity has a short spike, write that as a window."
        )
    return Sampled.of(simulated, mean, std)


def distribution(contract: Contract) -> Distribution:
    """The distribution of a contract's present value. This is the method to use.

    It comes from a backward recursion on a grid. Where that cannot take the product (see `Product.memory`), it comes
    from simulation. Either way, its `error` says how well a quantile is known.

    Args:
        contract: The policy and its model.
    """
    policy = policy_of(contract)
    kept_along_paths(policy.product)
    check_size(policy, contract.model)
    if beyond_grid(policy, contract.model):
        return _from_draws(policy, contract.model, simulate_lives([policy], contract.model, DEFAULT_PATHS, seed=0))
    return on_grid(policy, contract.model)


def routes(
    policy: Policies, model: RateModel, levels: Sequence[float], settings: SeriesSettings, paths: int, seed: int
) -> Routes:
    """For a batch of one life."""
    check_size(policy, model)
    simulated = simulate_lives([policy], model, paths, seed)
    obstacle = beyond_grid(policy, model)
    best = _from_draws(policy, model, simulated) if obstacle else on_grid(policy, model, levels)
    notes = [f"The grid cannot take {obstacle}, so use the simulation's."] if obstacle else []
    if not best.std > _ALL_BUT_CERTAIN * abs(best.mean):
        return Routes(best, {}, simulated, [*notes, "The present value is all but certain, so it has no series."])
    unknowns = len(policy_model(policy.product).holdings) * model.dimension
    if obstacle and unknowns > _MOST_FOR_SERIES and not settings.order:
        return Routes(best, {}, simulated, [*notes, "Its higher moments would take minutes, so it has no series."])
    wants_jacobi = settings.order or not obstacle  # else its twenty moments take too long
    raw = _raw_moments(policy, model, settings.order or (_JACOBI_ORDER if wants_jacobi else _HERMITE_ORDER))
    series = {"hermite": Series.hermite(raw[: settings.order or _HERMITE_ORDER])}
    if wants_jacobi:
        series = {"jacobi": Series.jacobi(raw, settings.alpha, settings.beta, settings.a, settings.b)} | series
    return Routes(best, series, simulated, [*notes, *map(_described, series.values())])
