"""The shape of a model file. A hand-written one needs only rates, generator and initial."""

import datetime
from typing import Literal

import numpy as np
from pydantic import Field

from ..engine.rates import RateModel, Shift, TimeScale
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


class ModelSpec(Document):
    """A model file."""

    format_version: Literal[1] = 1
    rates: list[float]
    generator: list[list[float]]
    initial: list[float]
    rho: float = Field(0.0, ge=0, le=1)
    curve_date: datetime.date | None = Field(None, strict=False)
    last_maturity: float | None = Field(None, gt=0)
    shift: ShiftSpec = ShiftSpec(knots=[], values=[])
    time_scale: TimeScaleSpec | None = None
    provenance: JsonObject = {}

    @classmethod
    def of(cls, model: RateModel) -> "ModelSpec":
        """The file's content for a model."""
        scale = model.time_scale
        return cls(
            rates=model.rates.tolist(),
            generator=model.generator.tolist(),
            initial=model.initial.tolist(),
            rho=float(model.rho),
            curve_date=model.date,
            last_maturity=model.last_maturity,
            shift=ShiftSpec(knots=model.shift.knots.tolist(), values=model.shift.values.tolist()),
            time_scale=TimeScaleSpec(kind=scale.kind, beta=float(scale.beta)) if scale else None,
        )

    def model(self) -> RateModel:
        """The model, checked."""
        return RateModel(
            np.array(self.rates),
            self.generator,  # type: ignore[arg-type]  # RateModel explains a ragged one
            np.array(self.initial),
            Shift(np.array(self.shift.knots), np.array(self.shift.values)),
            TimeScale(self.time_scale.kind, self.time_scale.beta) if self.time_scale else None,
            self.rho,
            self.curve_date,
            self.last_maturity,
        )
