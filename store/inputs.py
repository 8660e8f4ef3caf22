"""Reads a run's inputs from the store. There a path stands for a content, so each is parsed once in a process."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

from ..data.bases.reader import Basis, load_basis
from ..data.curves.history import load_history
from ..data.curves.reader import CurveFile, CurveReading
from ..data.files.source import InputFile, Notes
from ..data.models import read_model
from ..data.portfolios.sources import Member, PortfolioFiles
from ..data.rules import read_rules
from ..data.scenarios import load_scenarios
from ..data.swaptions import load_swaptions
from ..engine.assets import Assets
from ..engine.life.scenario import Scenario
from ..engine.rates import Calibration, History, RateModel, Swaptions
from ..portfolio.arguments import assets_of
from ..portfolio.settings import OneYearSettings, RiskSettings, SolvencySettings, ValuationSettings
from ..portfolio.solvency_basis import CURVE_ROLES, SolvencyBasis, solvency_basis
from ..portfolio.valuer import Valuer
from ..portfolio.year_figures import Beside, history_in, standard_formula
from ..schemas.documents import JsonObject
from ..schemas.record import Input, Record
from ..schemas.runs import Movement
from .archive import Store
from .disk import read_json
from .fits import read_calibration
from .settings import CalibrationSettings, from_json

BASIS_ROLES = ("basis", "table")
OPENING = "opening "  # starts the role of each input that comes from the valuation to roll forward from
curve_file = lru_cache(maxsize=2)(CurveFile)
_model = lru_cache(maxsize=4)(read_model)
_flat = lru_cache(maxsize=4)(RateModel.flat)


@lru_cache(maxsize=4)
def _basis(file: InputFile, tables: tuple[Member, ...]) -> Basis:
    return load_basis(file, {path: table for table, path in tables}.__getitem__)


@dataclass(frozen=True)
class StoredInputs:
    """The settings and files of a run, finished or not. A `trial_model` stands in for one that is not fitted yet."""

    store: Store
    settings: JsonObject
    entries: Sequence[Input]
    trial_model: RateModel | None = None

    @classmethod
    def of(cls, store: Store, record: Record) -> Self:
        """The inputs of a recorded run."""
        return cls(store, record.settings, record.inputs)

    def files(self, role: str) -> list[Member]:
        """The inputs with this role, each with its key."""
        entries = (entry for entry in self.entries if entry.role == role)
        return [Member(InputFile(self.store.object(entry.sha256), entry.name), entry.key) for entry in entries]

    def file(self, role: str) -> InputFile | None:
        """The one input with this role, if any."""
        return next((file for file, _ in self.files(role)), None)

    @cached_property
    def calibration_settings(self) -> CalibrationSettings:
        """The settings of a calibration."""
        return from_json(CalibrationSettings, self.settings)

    @cached_property
    def valuation_settings(self) -> ValuationSettings:
        """The settings of a valuation or of `one-year`, or the valuation's part of another run's."""
        return from_json(OneYearSettings if "twist" in self.settings else ValuationSettings, self.settings)

    @cached_property
    def risk_settings(self) -> RiskSettings:
        """The settings of a risk run."""
        return from_json(RiskSettings, self.settings)

    @property
    def is_of_solvency(self) -> bool:
        return self.file("parameters") is not None

    @cached_property
    def solvency_basis(self) -> SolvencyBasis:
        """The rules and the curves of a solvency run."""
        given = {role: file for role in CURVE_ROLES if (file := self.file(role))}
        rules = read_rules(self.files("parameters")[0].file)
        return solvency_basis(self.basis(), self.model(), rules, given, from_json(SolvencySettings, self.settings))

    @cached_property
    def standard_formula(self) -> Beside:
        """What `one-year` is set beside."""
        return standard_formula(self.basis(), self.model(), from_json(OneYearSettings, self.settings))

    def past_curves(self, notes: Notes) -> History | None:
        """The history of curves that `one-year` is set beside, if one was given."""
        file = self.file("past curves")
        return history_in(file, self.model(), from_json(OneYearSettings, self.settings), notes) if file else None

    def read_assets(self, notes: Notes) -> Assets | None:
        return assets_of(self.file("assets"), self.model(), self.date(), notes)

    @cached_property
    def assets(self) -> Assets | None:
        return self.read_assets(Notes())

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """The standard formula's stresses, or a valuation's what-ifs."""
        if isinstance(self.valuation_settings, OneYearSettings):
            return self.standard_formula.scenarios
        if self.is_of_solvency:
            return self.solvency_basis.scenarios
        file = self.file("scenarios")
        curves = {path: curve for curve, path in self.files("scenario curve")}
        return load_scenarios(file, curves.__getitem__, self.basis(), self.model(), Notes()) if file else []

    def curve(self) -> CurveReading:
        """The curve of a calibration."""
        options = self.calibration_settings.curve
        if theory := self.calibration_settings.theory:
            note = f"The curve is the {theory.name} model's, at 1 to {theory.years} years."
            return CurveReading(theory.curve(options.date), (note,), ())
        return curve_file(self.files("curve")[0].file, replace(options, date=None)).read(options.date)

    def market(self, date: datetime.date | None, notes: Notes) -> Swaptions | History | None:
        """What a calibration to the curve of this date takes its volatility from, if anything."""
        settings = self.calibration_settings
        if quotes := self.file("swaptions"):
            return load_swaptions(
                quotes, date, settings.swaption_unit, settings.swaption_sheet, notes, settings.curve.month_first
            )
        if history := self.file("history"):
            is_the_curves = any(file.path == history.path for file, _ in self.files("curve"))
            return load_history(history, settings.curve, is_the_curves, date, notes)
        return None

    def earlier_calibration(self) -> Calibration | None:
        """The one that a calibration also starts from."""
        return self._calibration("earlier")

    def earlier_run(self) -> str | None:
        """The id of that calibration, with which the name of its file starts."""
        file = self.file("earlier")
        return file.name.split("/")[0] if file else None

    def calibration(self) -> Calibration | None:
        """The one behind a valuation's model, if that was fitted in this store."""
        return self._calibration("candidates")

    def _calibration(self, role: str) -> Calibration | None:
        file = self.file(role)
        return read_calibration(file.path) if file else None

    def movement(self) -> Movement | None:
        """What a monthly job's report opens with."""
        file = self.file("movement")
        return Movement.model_validate(read_json(file.path)) if file else None

    def portfolio(self) -> PortfolioFiles:
        """The portfolio of a valuation."""
        return PortfolioFiles(self.files("portfolio"))

    def basis(self) -> Basis:
        """The basis of a valuation."""
        return _basis(self.files("basis")[0].file, tuple(self.files("table")))

    def has_basis_of(self, other: "StoredInputs") -> bool:
        """Whether the two have the same basis and tables, by content."""
        own, others = (
            {(entry.key, entry.sha256) for entry in each.entries if entry.role in BASIS_ROLES} for each in (self, other)
        )
        return own == others

    def model(self) -> RateModel:
        """The model of a valuation."""
        file = self.file("model")
        return _model(file) if file else self.trial_model or _flat(self.valuation_settings.flat_rate)

    def date(self) -> datetime.date | None:
        """The valuation date."""
        return self.valuation_settings.date or self.model().date

    def valuer(self, scenarios: Sequence[Scenario] = ()) -> Valuer:
        """The steps that value its policies."""
        return Valuer(self.portfolio(), self.basis(), self.model(), self.valuation_settings, scenarios, self.assets)

    def opening(self) -> tuple[Record, "StoredInputs"] | None:
        """The valuation that this one is rolled forward from, with its inputs and its `valuations`."""
        file = self.file(OPENING + "record")
        if file is None:
            return None
        record = Record.model_validate(read_json(file.path))
        entries = [
            entry.model_copy(update={"role": entry.role.removeprefix(OPENING)})
            for entry in self.entries
            if entry.role.startswith(OPENING)
        ]
        return record, StoredInputs(self.store, record.settings, entries)
