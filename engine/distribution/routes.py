"""One policy's quantiles by every route, side by side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..life import moments
from ..life.policies import Policies
from ..life.process import Process
from ..life.sampling import sample
from ..rates import RateModel
from .grid import on_grid
from .result import Distribution
from .series import Series
from .simulation import simulate_lives

_JACOBI_ORDER, _HERMITE_ORDER = 20, 4


@dataclass(frozen=True)
class SeriesSettings:
    """The number of moments in the series, and Jacobi's weight. What is None is chosen."""

    order: int | None = None
    alpha: float | None = None
    beta: float | None = None
    a: float | None = None
    b: float | None = None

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

    def quantiles(self, levels: Sequence[float]) -> dict[str, list[float]]:
        """By route. NaN where a series has none."""
        return {
            "grid": [self.grid.quantile(level) for level in levels],
            "grid_error": [self.grid.error(level) for level in levels],
            "simulation": np.quantile(self.simulated, levels, method="inverted_cdf").tolist(),
            **{
                name: [self.series[name].quantile(level) if name in self.series else math.nan for level in levels]
                for name in ("jacobi", "hermite")
            },
        }


def routes(policy: Policies, model: RateModel, settings: SeriesSettings, paths: int, seed: int) -> Routes:
    """For a batch of one life."""
    grid, series, notes = on_grid(policy, model), {}, []
    order = settings.order or _JACOBI_ORDER
    process = Process.of(sample(policy, model, moments.step_for(order)))
    raw = moments.moments(process, order)[0, :, policy.state[0], :, 0] @ model.initial
    raw = raw[: np.argmax(~np.isfinite(np.append(raw, np.inf)))]
    if grid.std > 1e-4 * abs(grid.mean):
        jacobi = series["jacobi"] = Series.jacobi(raw, settings.alpha, settings.beta, settings.a, settings.b)
        hermite = series["hermite"] = Series.hermite(raw[: settings.order or _HERMITE_ORDER])
        (alpha, beta), a, b = jacobi.shape or (0, 0), jacobi.centre - jacobi.scale, jacobi.centre + jacobi.scale
        used = f"Jacobi series: {len(raw)} moments, alpha {alpha:.3g}, beta {beta:.3g}, a {a:.4g}, b {b:.4g}."
        notes = [
            " ".join([used, *jacobi.warnings]),
            " ".join([f"Hermite series: {len(hermite.raw_moments)} moments.", *hermite.warnings]),
        ]
    return Routes(
        grid,
        series,
        simulate_lives([policy], model, paths, seed),
        notes or ["The present value is all but certain, so it has no series."],
    )
