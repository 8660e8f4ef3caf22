"""One policy's quantiles by every route, side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..life.products.policies import Policies
from ..life.solver import moments
from ..life.solver.process import Process
from ..life.solver.sampling import sample
from ..rates import RateModel
from .grid.refinement import on_grid
from .result import Distribution
from .series import Series
from .simulation.paths import simulate_lives

_JACOBI_ORDER = 20  # as in the paper's example
_HERMITE_ORDER = 4  # the Hermite series of a skewed law diverges, so more moments make it worse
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
    """`notes` say how each series was set up, and what is wrong with it."""

    grid: Distribution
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
    process = Process.of(sample(policy, model, moments.step_for(order)))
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


def routes(
    policy: Policies, model: RateModel, levels: Sequence[float], settings: SeriesSettings, paths: int, seed: int
) -> Routes:
    """For a batch of one life."""
    grid = on_grid(policy, model, levels)
    simulated = simulate_lives([policy], model, paths, seed)
    if not grid.std > _ALL_BUT_CERTAIN * abs(grid.mean):
        return Routes(grid, {}, simulated, ["The present value is all but certain, so it has no series."])
    raw = _raw_moments(policy, model, settings.order or _JACOBI_ORDER)
    series = {
        "jacobi": Series.jacobi(raw, settings.alpha, settings.beta, settings.a, settings.b),
        "hermite": Series.hermite(raw[: settings.order or _HERMITE_ORDER]),
    }
    return Routes(grid, series, simulated, list(map(_described, series.values())))
