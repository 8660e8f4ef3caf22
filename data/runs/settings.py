"""The settings of each kind of run. They are stored in its record, and a replay reads them back."""

import datetime
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from pydantic import TypeAdapter

from ...engine.distribution.cross_check import MIN_PATHS
from ...engine.distribution.result import check_levels
from ...engine.distribution.routes import SeriesSettings
from ...engine.distribution.simulation import MAX_PATHS
from ...engine.errors import InputError
from ...engine.rates import Curve, FitSettings, g2pp, vasicek
from ..curves.quotes import CurveOptions
from ..files.source import FileOptions

DEFAULT_QUANTILES = (0.05, 0.5, 0.95, 0.99, 0.995)
THEORIES = {
    "vasicek": ("r0", "theta", "k", "sigma"),
    "g2pp": ("r0", "theta", "k1", "k2", "sigma1", "sigma2", "correlation"),
}
_Settings = TypeVar("_Settings")


@dataclass(frozen=True)
class Theory:
    """A theoretical model whose prices at whole years stand in for a curve."""

    name: Literal["vasicek", "g2pp"]
    parameters: dict[str, float]
    years: int

    def curve(self, date: datetime.date | None) -> Curve:
        """Its prices."""
        if set(self.parameters) != set(THEORIES[self.name]):
            raise InputError(f"--{self.name}: give {','.join(f'{name}=...' for name in THEORIES[self.name])}.")
        price = (g2pp if self.name == "g2pp" else vasicek)(**self.parameters)
        curve = Curve.from_function(price, range(1, self.years + 1))
        return Curve(curve.maturities, curve.prices, date)


@dataclass(frozen=True)
class CalibrationSettings:
    """A curve that moves more than `jump_bp` from the month before is flagged."""

    curve: CurveOptions = field(default_factory=CurveOptions)
    fit: FitSettings = field(default_factory=FitSettings)
    theory: Theory | None = None
    jump_bp: float = 100.0
    report: bool = True


@dataclass(frozen=True)
class ValuationSettings:
    """`date` defaults to the model's. `flat_rate` stands in for a model."""

    file: FileOptions = field(default_factory=FileOptions)
    date: datetime.date | None = None
    flat_rate: float | None = None
    solve: str = "premium"
    skip_invalid: bool = False
    batch_size: int = 50_000


@dataclass(frozen=True)
class RiskSettings(ValuationSettings):
    """`paths` and `seed` are those of the cross-check."""

    batch_size: int = 5_000
    quantiles: tuple[float, ...] = DEFAULT_QUANTILES
    paths: int | None = None
    seed: int = 0
    series: SeriesSettings = field(default_factory=SeriesSettings)

    def __post_init__(self) -> None:
        check_levels(self.quantiles)
        if self.paths is not None and not MIN_PATHS <= self.paths <= MAX_PATHS:
            raise InputError(f"paths: give from {MIN_PATHS:,} to {MAX_PATHS:,}.")

    @property
    def valuation(self) -> ValuationSettings:
        """The settings for a valuation of the same policies."""
        return ValuationSettings(self.file, self.date, self.flat_rate, self.solve, self.skip_invalid)


def as_json(settings: Any) -> dict[str, Any]:
    """Settings as they are stored."""
    return TypeAdapter(type(settings)).dump_python(settings, mode="json")


def from_json(kind: type[_Settings], content: dict[str, Any]) -> _Settings:
    """Stored settings."""
    return TypeAdapter(kind).validate_python(content)
