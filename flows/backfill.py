"""Calibrates every date of a history file that has not been calibrated."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.files.source import InputFile
from ..data.runs.job import curve_file
from ..data.runs.parquet import write_table
from ..data.runs.settings import CalibrationSettings, as_json
from ..data.store.draft import recording
from ..engine.errors import InputError, listing
from ..reports.calibration import history_table, write_history_report
from ..schemas.record import Record
from . import recorded
from .progress import say
from .session import Session


def backfill(session: Session, path: str | Path, settings: CalibrationSettings) -> Record:
    """In date order, each from the one before. A bad date is listed in the result, and does not stop the others."""
    with recording(session.store, "backfill", as_json(settings)) as draft:
        source = InputFile.at(path)
        source.check_size()
        file, record = curve_file(draft.keep("curve", source), settings.curve), draft.record
        if not file.dates:
            raise InputError(f"{path} has no dates. Leave out --all-dates, or add a date column.")
        known, rows, failed, fitted = list(session.store.finished("calibrate")), [], {}, 0
        for done, date in enumerate(file.dates):
            say("Curves", done, len(file.dates))
            try:
                curve = file.read(date).curve
                if (run := recorded.already_fitted(known, curve, settings)) is None:
                    run = recorded.calibrate(
                        session, path, replace(settings, curve=replace(settings.curve, date=date), report=False)
                    )
                    fitted += 1
            except InputError as error:
                failed[str(date)] = str(error)
                continue
            record.parents.append(run.run_id)
            record.flags += [f"{date}: {flag}" for flag in run.flags]
            draft.note(run.assumed, run.warnings)
            rates = np.interp([1, 10, 30], curve.maturities, curve.zero_rates, left=np.nan, right=np.nan)
            rows.append(
                (
                    str(date),
                    *(run.result["selected"][key] for key in ("dimension", "rms_bp", "max_bp")),
                    *rates,
                    run.run_id,
                )
            )
        say("Curves", len(file.dates), len(file.dates))
        if not rows:
            raise InputError(listing(f"No date of {path} can be used:", list(failed.values()), 3))
        table = history_table(rows)
        record.flags += [f"{date} was not calibrated. {reason}" for date, reason in failed.items()]
        write_table(table.frame, draft.outputs / "history.parquet")
        write_history_report(
            draft.outputs / "report.html",
            table,
            record.run_id,
            [each.model_dump() for each in record.inputs],
            record.flags,
        )
        record.outputs = {"history": "history.parquet", "report": "report.html"}
        record.result = {"dates": len(file.dates), "fitted": fitted, "reused": len(rows) - fitted, "failed": failed}
    return record
