"""All that a task needs to know: where the store is, and a run's settings and inputs. It is small, and travels."""

import datetime
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...engine.rates import RateModel
from ...schemas.record import Record
from ..basis import Basis, load_basis
from ..curves.quotes import CurveOptions
from ..curves.reader import CurveFile, CurveReading
from ..files.source import InputFile
from ..models import read_model
from ..portfolios.sources import Member
from ..store.draft import OUTPUTS
from ..store.store import Store
from .settings import CalibrationSettings, RiskSettings, ValuationSettings, from_json

curve_file = lru_cache(maxsize=2)(CurveFile)
_model = lru_cache(maxsize=4)(read_model)
_flat = lru_cache(maxsize=4)(RateModel.flat)


@lru_cache(maxsize=4)
def _basis(file: InputFile, tables: tuple[Member, ...]) -> Basis:
    return load_basis(file, {key: table for table, key in tables}.__getitem__)


@dataclass(frozen=True)
class Job:
    """Inputs are read from the store, where a path stands for a content. So each is parsed once in a process."""

    store: str
    run_id: str
    settings: dict[str, Any]
    inputs: list[dict[str, Any]]
    assumed: list[str]
    warnings: list[str]

    @classmethod
    def of(cls, store: Store, record: Record) -> "Job":
        """The job of a run, finished or not."""
        inputs = [each.model_dump() for each in record.inputs]
        return cls(str(store.root), record.run_id, record.settings, inputs, record.assumed, record.warnings)

    @property
    def scratch(self) -> Path:
        """The run's folder while it is in progress."""
        return Path(self.store) / "work" / self.run_id

    @property
    def outputs(self) -> Path:
        """Where its results go."""
        return self.scratch / OUTPUTS

    def files(self, role: str) -> list[Member]:
        """The inputs with this role, each with its key."""
        store = Store(Path(self.store))
        return [
            (InputFile(store.object(each["sha256"]), each["name"]), each["key"])
            for each in self.inputs
            if each["role"] == role
        ]

    def file(self, role: str) -> InputFile | None:
        """The one input with this role, if any."""
        return next((file for file, _ in self.files(role)), None)

    @property
    def calibration(self) -> CalibrationSettings:
        """The settings of a calibration."""
        return from_json(CalibrationSettings, self.settings)

    @property
    def valuation(self) -> ValuationSettings:
        """The settings of a valuation, or that part of a risk run's."""
        return from_json(ValuationSettings, self.settings)

    @property
    def risk(self) -> RiskSettings:
        """The settings of a risk run."""
        return from_json(RiskSettings, self.settings)

    def curve(self) -> CurveReading:
        """The curve of a calibration."""
        settings = self.calibration
        if settings.theory:
            note = f"The curve is the {settings.theory.name} model's, at 1 to {settings.theory.years} years."
            return CurveReading(settings.theory.curve(settings.curve.date), (note,), ())
        undated: CurveOptions = replace(settings.curve, date=None)
        return curve_file(self.files("curve")[0][0], undated).read(settings.curve.date)

    def basis(self) -> Basis:
        """The basis of a valuation."""
        return _basis(self.files("basis")[0][0], tuple(self.files("table")))

    def model(self) -> RateModel:
        """The model of a valuation."""
        return _model(file) if (file := self.file("model")) else _flat(self.settings["flat_rate"])

    def date(self) -> datetime.date | None:
        """The valuation date."""
        return self.valuation.date or self.model().date


@dataclass
class Outcome:
    """What a flow adds to its run's record."""

    result: dict[str, Any]
    outputs: dict[str, str]
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
