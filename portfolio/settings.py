"""The settings of a valuation and of a risk run. A record stores them, and a replay reads them back."""

import datetime
from dataclasses import dataclass, field

from ..data.curves.quotes import CurveOptions
from ..data.files.source import FileOptions
from ..engine.distribution.portfolio.cross_check import MIN_PATHS
from ..engine.distribution.result import check_levels
from ..engine.distribution.routes import SeriesSettings
from ..engine.distribution.simulation.paths import MAX_PATHS
from ..engine.errors import InputError

DEFAULT_QUANTILES = (0.05, 0.5, 0.95, 0.99, 0.995)


@dataclass(frozen=True)
class ValuationSettings:
    """`date` defaults to the model's. `flat_rate` stands in for a model. If `exact`, no kernel is used."""

    file: FileOptions = field(default_factory=FileOptions)
    date: datetime.date | None = None
    flat_rate: float | None = None
    solve: str = "premium"
    skip_invalid: bool = False
    batch_size: int = 100_000  # some seconds of work at most, beside which a task's overhead is small
    exact: bool = False


@dataclass(frozen=True)
class RiskSettings(ValuationSettings):
    """`paths` and `seed` are those of the cross-check. `precision` is the quantiles' error in standard deviations."""

    batch_size: int = 50_000  # each batch has its own representatives, which can take ten seconds
    quantiles: tuple[float, ...] = DEFAULT_QUANTILES
    paths: int | None = None
    seed: int = 0
    series: SeriesSettings = field(default_factory=SeriesSettings)
    precision: float | None = None

    def __post_init__(self) -> None:
        check_levels(self.quantiles)
        object.__setattr__(self, "quantiles", tuple(sorted(set(map(float, self.quantiles)))))
        if self.paths is not None and not MIN_PATHS <= self.paths <= MAX_PATHS:
            raise InputError(f"paths: give from {MIN_PATHS:,} to {MAX_PATHS:,}.")
        if self.precision is not None and not 0 < self.precision < 1:
            raise InputError("precision: give the error as a share of the standard deviation, such as 0.01.")
        if self.seed < 0:
            raise InputError("seed: give a whole number that is not negative.")

    @property
    def valuation(self) -> ValuationSettings:
        """The settings for a valuation of the same policies."""
        return ValuationSettings(self.file, self.date, self.flat_rate, self.solve, self.skip_invalid, exact=self.exact)


@dataclass(frozen=True)
class SolvencySettings(ValuationSettings):
    """`rules` default to those in force on the date. `curve` says how to read any basic or stressed curves."""

    batch_size: int = 20_000  # a policy's stresses take ten times as long as its reserve
    rules: str | None = None
    curve: CurveOptions = field(default_factory=CurveOptions)
