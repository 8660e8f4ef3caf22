"""Calibrates every date of a history file that has not been calibrated."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from ..data.curves.reader import CurveFile
from ..data.files.source import InputFile
from ..engine.errors import InputError, listing
from ..engine.progress import report_progress
from ..reports.history import DatedFit, history_page, history_table
from ..reports.provenance import Provenance
from ..schemas.calibration import CalibrationResult
from ..schemas.record import Record
from ..schemas.runs import BackfillResult
from ..store import outputs, standing
from ..store.draft import recording
from ..store.inputs import curve_file
from ..store.intake import MarketFiles
from ..store.job import Job
from ..store.settings import CalibrationSettings, as_json
from .recording import already_fitted, calibrate
from .session import Session


@dataclass
class _History:
    runs: list[Record] = field(default_factory=list)
    fits: list[DatedFit] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    reused: int = 0


def _calibrate_each(
    session: Session, path: str | Path, file: CurveFile, settings: CalibrationSettings, market: MarketFiles
) -> _History:
    history = _History()
    known = standing.calibrations(session.store)
    for done, date in enumerate(file.dates):
        report_progress("Curves", done, len(file.dates))
        for_date = replace(settings, curve=replace(settings.curve, date=date), report=False)
        try:
            curve = file.read(date).curve
            earlier = already_fitted(known, curve, settings, market)
            run = earlier or calibrate(session, path, for_date, market=market)
        except InputError as error:
            history.failed[str(date)] = str(error)
            continue
        history.reused += earlier is not None
        history.runs.append(run)
        history.fits.append(DatedFit(curve, CalibrationResult.model_validate(run.result).selected, run.run_id))
    report_progress("Curves", len(file.dates), len(file.dates))
    return history


def backfill(session: Session, path: str | Path, settings: CalibrationSettings, market: MarketFiles) -> Record:
    """In date order, each from the one before. A bad date is listed in the result, and does not stop the others."""
    with recording(session.store, "backfill", as_json(settings)) as draft:
        source = InputFile.at(path)
        source.check_size()
        file = curve_file(draft.keep("curve", source), settings.curve)
        if not file.dates:
            raise InputError(f"{path} has no dates. Leave out --all-dates, or add a date column.")
        history = _calibrate_each(session, path, file, settings, market)
        if not history.runs:
            raise InputError(listing(f"No date of {path} can be used:", list(history.failed.values()), most=3))
        record = draft.record
        for run, fit in zip(history.runs, history.fits, strict=True):
            record.parents.append(run.run_id)
            record.flags += [f"{fit.curve.date}: {flag}" for flag in run.flags]
            draft.note(run.assumed, run.warnings)
        record.flags += [f"{date} was not calibrated. {reason}" for date, reason in history.failed.items()]
        table = history_table(history.fits)
        page = history_page(table, Provenance(flags=record.flags, run_id=record.run_id, inputs=record.inputs))
        job = Job(str(session.store.root), record.run_id)
        record.outputs = outputs.write_tables(job, [table]) | outputs.write_page(job, page)
        fitted = len(history.runs) - history.reused
        record.result = BackfillResult(
            dates=len(file.dates), fitted=fitted, reused=history.reused, failed=history.failed
        ).as_json()
    return record
