"""The settings of a calibration, and how any run's settings are stored. A replay reads them back."""

import datetime
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from pydantic import TypeAdapter

from ..data.arguments import settings_of
from ..data.curves.quotes import CurveOptions
from ..engine.errors import InputError
from ..engine.rates import Curve, FitSettings, g2pp, vasicek
from ..schemas.declarations import Options
from ..schemas.documents import JsonObject
from ..schemas.options import Unit

THEORIES: dict[Literal["vasicek", "g2pp"], tuple[str, ...]] = {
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
    jump_bp: float = 100.0  # more in a month is more often a wrong file than a market move
    report: bool = True
    swaption_unit: Unit | None = None
    swaption_sheet: str | None = None

    @classmethod
    def of(cls, options: Options) -> "CalibrationSettings":
        rates, dimensions = options.get("rates"), options.get("dimensions")
        if rates and dimensions and list(dimensions) != [len(rates)]:
            raise InputError("--rates sets the dimension. Leave out --dimensions, or use --rates-up-to.")
        theories = [Theory(name, options[name], options["years"]) for name in THEORIES if options.get(name) is not None]
        return settings_of(
            cls,
            options,
            curve=settings_of(CurveOptions, options, decimal=None),  # that option is the portfolio's
            fit=settings_of(FitSettings, options, tolerance_bp=options.get("tolerance")),
            theory=theories[0] if theories else None,
        )

    @property
    def of_the_fit(self) -> tuple[object, ...]:
        """The settings that decide the model, once the curve's prices and the market's file are given."""
        return self.fit, self.swaption_unit, self.swaption_sheet


def as_json(settings: Any) -> JsonObject:
    """Settings as they are stored."""
    return TypeAdapter(type(settings)).dump_python(settings, mode="json")


def from_json(kind: type[_Settings], content: JsonObject) -> _Settings:
    """Stored settings."""
    return TypeAdapter(kind).validate_python(content)
