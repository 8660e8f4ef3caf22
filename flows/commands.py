"""From the options of a command, or the same parameters of a flow, to a recorded run."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from ..data import CurveOptions, InputError
from ..data.files.source import FileOptions
from ..engine.distribution.routes import SeriesSettings
from ..engine.rates import FitSettings
from ..portfolio.settings import RiskSettings, SolvencySettings, ValuationSettings
from ..portfolio.solvency_basis import CURVE_ROLES
from ..schemas.runs import BackfillRun, CalibrationRun, JobRun, RiskRun, SolvencyRun, ValuationRun
from ..store.intake import MarketFiles
from ..store.settings import CalibrationSettings, Theory
from ..store.summary import run_as
from . import recording
from .backfill import backfill
from .session import Session

Options = Mapping[str, Any]  # by name, already of the types in `parameters`; None leaves the default
_Settings = TypeVar("_Settings", CurveOptions, FitSettings, ValuationSettings, RiskSettings, SolvencySettings)


def _settings(kind: type[_Settings], options: Options, **others: Any) -> _Settings:
    """The settings whose fields are named like options. `others` gives the rest."""
    given = {field.name: options.get(field.name) for field in fields(kind)} | others
    chosen: Options = {
        name: tuple(value) if isinstance(value, list) else value for name, value in given.items() if value is not None
    }
    return kind(**chosen)


def _calibration_settings(options: Options) -> CalibrationSettings:
    rates = options["rates"]
    if rates and options["dimensions"] and list(options["dimensions"]) != [len(rates)]:
        raise InputError("--rates sets the dimension. Leave out --dimensions, or use --rates-up-to.")
    theory = None
    if options.get("vasicek") is not None:
        theory = Theory("vasicek", options["vasicek"], options["years"])
    elif options.get("g2pp") is not None:
        theory = Theory("g2pp", options["g2pp"], options["years"])
    fit = _settings(FitSettings, options, tolerance_bp=options["tolerance"])
    return CalibrationSettings(
        _settings(CurveOptions, options),
        fit,
        theory,
        swaption_unit=options["swaption_unit"],
        swaption_sheet=options["swaption_sheet"],
    )


def _market(options: Options) -> MarketFiles:
    return MarketFiles(options["swaptions"], options["volatility_from"])


def _file_options(options: Options) -> FileOptions:
    return FileOptions(
        sheet=options["portfolio_sheet"], decimal=options["decimal"], month_first=options["births_month_first"]
    )


def _risk_settings(options: Options) -> RiskSettings:
    return _settings(RiskSettings, options, file=_file_options(options), series=SeriesSettings.of(options["series"]))


def calibrate(session: Session, options: Options) -> CalibrationRun | BackfillRun:
    """One curve, or every date of a file."""
    curve = options["curve"]
    if [curve, options["vasicek"], options["g2pp"]].count(None) != 2:
        raise InputError("Give one curve: a file, --vasicek or --g2pp.")
    settings = _calibration_settings(options)
    if not options["all_dates"]:
        return run_as(
            CalibrationRun,
            session.store,
            recording.calibrate(session, curve, settings, options["warm_start"], _market(options)),
        )
    if curve is None or options["date"] or options["warm_start"] != recording.AUTOMATIC:
        raise InputError("--all-dates needs a file, and goes with neither --date nor --warm-start.")
    return run_as(BackfillRun, session.store, backfill(session, curve, settings, _market(options)))


def value(session: Session, options: Options) -> ValuationRun:
    """A valuation."""
    settings = _settings(ValuationSettings, options, file=_file_options(options))
    files = {"scenarios": options["stress"]}
    record = recording.value(session, options["portfolio"], options["basis"], options["model"], settings, files=files)
    return run_as(ValuationRun, session.store, record)


def risk(session: Session, options: Options) -> RiskRun:
    """An assessment of risk."""
    record = recording.value(session, options["portfolio"], options["basis"], options["model"], _risk_settings(options))
    return run_as(RiskRun, session.store, record)


def solvency(session: Session, options: Options) -> SolvencyRun:
    """The Solvency II figures. Its `date` is the valuation's, and chooses no curve."""
    curve = _settings(CurveOptions, options, date=None, decimal=None)
    rules = None if options["rules"] is None else str(options["rules"])
    settings = _settings(SolvencySettings, options, file=_file_options(options), curve=curve, rules=rules)
    files = {role: options[role] for role in ("parameters", *CURVE_ROLES)}
    record = recording.value(session, options["portfolio"], options["basis"], options["model"], settings, files=files)
    return run_as(SolvencyRun, session.store, record)


def run(session: Session, options: Options) -> JobRun:
    """The whole job. Its `date` chooses the curve, whose date the valuation then takes."""
    files = options["curve"], options["portfolio"], options["basis"]
    record = recording.run(
        session, *files, _calibration_settings(options), _risk_settings({**options, "date": None}), _market(options)
    )
    return run_as(JobRun, session.store, record)
