"""The shape of a model file. A hand-written one needs only rates, generator and initial."""

import datetime
from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer

from ..engine.rates import Curve, Periods, RateModel, Shift, TimeScale
from ..engine.rates.birth_death import START
from ..engine.rates.curve import Extrapolation, Origin
from ..engine.rates.model import Anchor, AnchorSource
from ..engine.rates.time_dependence import ScaleKind
from .documents import Document, JsonObject


class ShiftSpec(Document):
    """`values[k]` is added to every rate until `knots[k]`."""

    knots: list[float]
    values: list[float]


class TimeScaleSpec(Document):
    """The clock of an inhomogeneous model."""

    kind: ScaleKind
    beta: float


class PeriodsSpec(Document):
    """There is one more speed and factor than there are knots."""

    knots: list[float]
    speeds: list[float]
    factors: list[float]


class AnchorSpec(Document):
    """Where the volatility came from."""

    source: AnchorSource
    volatility: float | None = Field(None, gt=0, le=0.05)
    mean_reversion: float | None = Field(None, ge=0, le=2)


class CurveSpec(Document):
    """A curve in a model file, as prices by maturity."""

    maturities: list[float]
    prices: list[float]

    @classmethod
    def of(cls, curve: Curve | None) -> "CurveSpec | None":
        """Exactly."""
        return cls(maturities=curve.maturities.tolist(), prices=curve.prices.tolist()) if curve else None

    def curve(self, origin: Origin | None = None) -> Curve:
        """Checked."""
        return Curve(np.array(self.maturities), np.array(self.prices), origin=origin)


class OriginSpec(Document):
    """An `Origin`. It lies in the provenance, since it changes no reserve."""

    model_config = ConfigDict(strict=False)

    country: str | None = None
    has_va: bool | None = None
    basic: CurveSpec | None = None
    basic_origin: "OriginSpec | None" = None
    market: CurveSpec | None = None
    extrapolation: Extrapolation | None = None
    quoted: tuple[float, ...] = ()
    coupons: int | None = Field(None, ge=1, le=13)
    alpha: float | None = Field(None, gt=0)
    va: float | None = None
    is_published: bool = False

    @classmethod
    def of(cls, origin: Origin) -> "OriginSpec":
        """The inverse of `origin`."""
        curves = {"basic": CurveSpec.of(origin.basic), "market": CurveSpec.of(origin.market)}
        basic_origin = cls.of(origin.basic.origin) if origin.basic and origin.basic.origin else None
        return cls.model_validate(vars(origin) | curves | {"basic_origin": basic_origin})

    def origin(self) -> Origin:
        """As the engine takes it."""
        basic = self.basic.curve(self.basic_origin.origin() if self.basic_origin else None) if self.basic else None
        plain = {name: value for name, value in self if name not in ("basic", "basic_origin", "market")}
        return Origin(basic=basic, market=self.market.curve() if self.market else None, **plain)


class ModelSpec(Document):
    """A model file. Format 2 adds `periods` and `anchor`, and a model with neither is written in format 1."""

    format_version: Literal[1, 2] = 1
    rates: list[float]
    generator: list[list[float]]
    initial: list[float]
    rho: float = Field(0.0, ge=0, le=1)
    curve_date: datetime.date | None = Field(None, strict=False)
    last_maturity: float | None = Field(None, gt=0)
    shift: ShiftSpec = ShiftSpec(knots=[], values=[])
    time_scale: TimeScaleSpec | None = None
    periods: PeriodsSpec | None = None
    anchor: AnchorSpec | None = None
    provenance: JsonObject = {}

    @model_serializer(mode="wrap")
    def _without_empty_additions(self, serialise: SerializerFunctionWrapHandler) -> JsonObject:
        return {key: value for key, value in serialise(self).items() if value or key not in ("periods", "anchor")}

    @classmethod
    def of(cls, model: RateModel) -> "ModelSpec":
        """The file's content for a model."""
        scale = model.time_scale
        periods = None
        if model.periods:
            periods = PeriodsSpec(**{name: getattr(model.periods, name).tolist() for name in PeriodsSpec.model_fields})
        return cls(
            format_version=2 if model.periods or model.anchor else 1,
            periods=periods,
            anchor=AnchorSpec(**model.anchor._asdict()) if model.anchor else None,
            rates=model.rates.tolist(),
            generator=model.generator.tolist(),
            initial=model.initial.tolist(),
            rho=float(model.rho),
            curve_date=model.date,
            last_maturity=model.last_maturity,
            shift=ShiftSpec(knots=model.shift.knots.tolist(), values=model.shift.values.tolist()),
            time_scale=TimeScaleSpec(kind=scale.kind, beta=float(scale.beta)) if scale else None,
        )

    def _anchor_in_format_1(self) -> Anchor | None:
        """There, only the provenance tells that a volatility was given."""
        selected = self.provenance.get("selected")
        return Anchor("given") if isinstance(selected, dict) and selected.get("start") == START else None

    def model(self) -> RateModel:
        """Build the model, whose own checks then apply."""
        return RateModel(
            np.array(self.rates),
            self.generator,  # type: ignore[arg-type]  # RateModel explains a ragged one
            np.array(self.initial),
            Shift(np.array(self.shift.knots), np.array(self.shift.values)),
            TimeScale(self.time_scale.kind, self.time_scale.beta) if self.time_scale else None,
            self.rho,
            self.curve_date,
            self.last_maturity,
            Periods(**dict(self.periods)) if self.periods else None,
            Anchor(**dict(self.anchor)) if self.anchor else self._anchor_in_format_1(),
        )
