"""The settings of a valuation, a risk run and a solvency run. A record stores them, and a replay reads them back."""

import datetime
from dataclasses import dataclass, field
from typing import Self

from ..data.arguments import settings_of
from ..data.curves.quotes import CurveOptions
from ..data.files.source import FileOptions
from ..engine.distribution.check.cross_check import MIN_PATHS
from ..engine.distribution.result import check_levels
from ..engine.distribution.routes import SeriesSettings
from ..engine.distribution.simulation.paths import MAX_PATHS
from ..engine.errors import InputError
from ..schemas.declarations import Options

DEFAULT_QUANTILES = (0.05, 0.5, 0.95, 0.99, 0.995)


def file_options(options: Options) -> FileOptions:
    """How to read the portfolio. The options' plain names are taken by the curve."""
    return FileOptions(
        sheet=options.get("portfolio_sheet"),
        decimal=options.get("decimal"),
        month_first=options.get("births_month_first", False),
    )


@dataclass(frozen=True)
class ValuationSettings:
    """Each field but `file` is the option of that name."""

    file: FileOptions = field(default_factory=FileOptions)
    date: datetime.date | None = None
    flat_rate: float | None = None
    solve: str = "premium"
    skip_invalid: bool = False
    batch_size: int = 100_000  # some seconds of work at most, beside which a task's overhead is small
    exact: bool = False
    by: tuple[str, ...] = ()
    key_rates: bool = False

    @classmethod
    def of(cls, options: Options) -> Self:
        by = list(dict.fromkeys(options.get("by") or ()))
        return settings_of(cls, options, file=file_options(options), by=by)


@dataclass(frozen=True)
class RiskSettings(ValuationSettings):
    """`paths` and `seed` are those of the cross-check."""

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

    @classmethod
    def of(cls, options: Options) -> Self:
        return super().of(
            {**options, "series": SeriesSettings.of(options.get("series")), "by": None, "key_rates": False}
        )


@dataclass(frozen=True)
class OneYearSettings(RiskSettings):
    """`paths` and `seed` are those of its scenarios."""

    twist: float = 0.013  # seven markets' histories gave 0.012 to 0.014
    rate_stress: float = 1.3  # with less, the Danish 10-year rate left its 99 % range too often

    @classmethod
    def in_a_job(cls, options: Options) -> Self:
        """There, `paths` is meant for the run-off's cross-check, which takes far fewer."""
        return cls.of({**options, "paths": None})


@dataclass(frozen=True)
class SolvencySettings(ValuationSettings):
    """`curve` says how to read any basic or stressed curves."""

    batch_size: int = 20_000  # a policy's stresses take ten times as long as its reserve
    rules: str | None = None
    curve: CurveOptions = field(default_factory=CurveOptions)
    earned_premiums: float | None = None
    earlier_premiums: float | None = None

    @classmethod
    def of(cls, options: Options) -> Self:
        """The option `date` is the valuation's, and chooses no curve."""
        curve = settings_of(CurveOptions, options, date=None, decimal=None)
        rules = options.get("rules")
        return super().of(
            {**options, "key_rates": False, "curve": curve, "rules": None if rules is None else str(rules)}
        )
