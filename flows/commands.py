"""From the options of a command, or the same parameters of a flow, to a recorded run."""

from ..engine.errors import InputError
from ..portfolio.settings import OneYearSettings, RiskSettings, SolvencySettings, ValuationSettings
from ..schemas import options as declared
from ..schemas.declarations import Options, options_in, without_effect
from ..schemas.runs import BackfillRun, CalibrationRun, JobRun, OneYearRun, RiskRun, SolvencyRun, ValuationRun
from ..store.intake import MarketFiles
from ..store.settings import CalibrationSettings
from ..store.summary import run_as
from . import recording, whole_job
from .backfill import backfill
from .session import Session


def calibrate(session: Session, options: Options) -> CalibrationRun | BackfillRun:
    """One curve, or every date of a file."""
    curve = options["curve"]
    if [curve, options["vasicek"], options["g2pp"]].count(None) != 2:
        raise InputError("Give one curve: a file, --vasicek or --g2pp.")
    session.remarks += without_effect(options_in(declared.CalibrateRun), options)
    if curve is None:
        of_files = options_in(declared.CurveOptions)
        idle = [each.flag for name, each in of_files.items() if options[name] != each.default]
        session.remarks += [f"{flag} has no effect on a theoretical curve." for flag in idle]
    settings = CalibrationSettings.of(options)
    market = MarketFiles.of(options)
    if not options["all_dates"]:
        record = recording.calibrate(session, curve, settings, options["warm_start"], market)
        return run_as(CalibrationRun, session.store, record)
    if curve is None or options["date"] or options["warm_start"] != recording.AUTOMATIC:
        raise InputError("--all-dates needs a file, and goes with neither --date nor --warm-start.")
    return run_as(BackfillRun, session.store, backfill(session, curve, settings, market))


def value(session: Session, options: Options) -> ValuationRun:
    return run_as(ValuationRun, session.store, recording.value(session, ValuationSettings.of(options), options))


def risk(session: Session, options: Options) -> RiskRun:
    return run_as(RiskRun, session.store, recording.value(session, RiskSettings.of(options), options))


def solvency(session: Session, options: Options) -> SolvencyRun:
    return run_as(SolvencyRun, session.store, recording.value(session, SolvencySettings.of(options), options))


def one_year(session: Session, options: Options) -> OneYearRun:
    return run_as(OneYearRun, session.store, recording.value(session, OneYearSettings.of(options), options))


def run(session: Session, options: Options) -> JobRun:
    """The whole job. Its `date` chooses the curve, whose date the valuation then takes."""
    session.remarks += without_effect(options_in(declared.WholeRun), options)
    return run_as(JobRun, session.store, whole_job.run(session, whole_job.Plan.of(options), options))
