"""The monthly job as a Prefect flow. Deployments name it by this module's path, which therefore stays."""

import datetime
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from filelock import FileLock
from prefect import flow, runtime

from ..engine.errors import InputError, RunError, listing
from ..engine.progress import report_progress
from ..engine.rates import Curve
from ..schemas.runs import JobResult, JobRun
from ..store.archive import Store
from ..store.disk import sha256
from ..store.draft import recording
from ..store.fits import curve_digest
from ..store.intake import keep_curve
from ..store.settings import as_json
from ..store.summary import run_as
from .inbox import Inbox, Monthly, survey
from .market import market_files
from .pipeline import publish
from .recording import already_fitted, run
from .server import server
from .session import Session


class MissingCurveError(RunError):
    """The month's curve has not come."""


class MonthDone(TypedDict):
    """The month that has its curve, and the ids of the jobs that were run."""

    month: str
    runs: list[str]


def _finished_jobs(store: Store) -> list[JobResult]:
    return [JobResult.model_validate(record.result) for record in store.finished("run")]


def _record_bad_file(job: Monthly, path: Path) -> None:
    """Leave a failed run for it, once for each content."""
    failures = (record for record in job.store.records() if record.status == "failed")
    if sha256(path) not in {entry.sha256 for record in failures for entry in record.inputs}:
        with suppress(InputError), recording(job.store, "calibrate", as_json(job.calibration)) as draft:
            keep_curve(draft, path)
            raise InputError(f"{path} has no date.")


def _run_job(session: Session, job: Monthly, inbox: Inbox, path: Path, curve: Curve) -> JobRun:
    report_progress(f"Handling {path.name}")
    assert curve.date
    portfolio = job.locate(job.schedule.portfolio)
    basis = job.locate(job.schedule.basis)
    with market_files(job, inbox, curve.date) as market:
        fitted = already_fitted(job.store.calibrations(), curve, job.calibration, market)
        record = run(session, path, portfolio, basis, job.calibration, job.risk, market, fitted)
    return run_as(JobRun, job.store, record)


def _run_new_curves(job: Monthly, inbox: Inbox) -> tuple[dict[str, JobRun], list[str]]:
    """The jobs by file name, and the problems."""
    handled = {}
    problems = list(inbox.bad.values())
    with Session(job.store, job.schedule.dask) as session:
        for path, curve in inbox.curves:
            if curve_digest(curve) in {finished.curve_sha256 for finished in _finished_jobs(job.store)}:
                continue
            try:
                done = handled[path.name] = _run_job(session, job, inbox, path, curve)
            except Exception as error:  # it is recorded, and reported once the other files have had their turn
                problems.append(f"{path.name}: {error}")
                continue
            if not done.passed:
                problems.append(f"{path.name}: the cross-check of run {done.run_id} failed.")
    for path in inbox.bad:
        _record_bad_file(job, path)
    return handled, problems


@flow(name="inbox", validate_parameters=False, persist_result=False)
def handle_inbox(config: str, month: str) -> list[str]:
    """Run each curve that has no finished job. Returns the problems; raises if there is no curve dated in `month`."""
    job = Monthly.read(config)
    with FileLock(job.store.root / "work" / "inbox.lock"):  # runs that were missed start together
        inbox = survey(job)
        handled, problems = _run_new_curves(job, inbox)
    summaries = {name: " ".join([done.run_id, *done.flags]) for name, done in handled.items()}
    publish("inbox", {"month": month, "handled": summaries, "waiting": [path.name for path in inbox.waiting]}, problems)
    dates = [curve.date for _, curve in inbox.curves] + [finished.date for finished in _finished_jobs(job.store)]
    if not any(str(date).startswith(month) for date in dates):
        heading = f"No curve for {month} has come. Put it in {job.locate(job.schedule.inbox)}, and run the job again."
        waiting = [f"{path.name} is still being copied." for path in inbox.waiting]
        raise MissingCurveError(listing(heading, waiting + problems))
    return problems


@flow(name="phaselife-monthly", persist_result=False)
def monthly(config: str, month: str | None = None, retry: bool = True) -> MonthDone:
    """Handle the inbox. It fails if a file is bad, or if the month has no curve.

    Args:
        config: The settings file that `phaselife init` wrote.
        month: As YYYY-MM. By default, the last that had ended when the run was due.
        retry: Wait for a late curve, as the settings say.
    """
    job = Monthly.read(config)
    month = month or f"{job.month_due(runtime.flow_run.scheduled_start_time):%Y-%m}"
    before = set(job.store.run_ids())
    retries = job.schedule.retries if retry else 0
    patient = handle_inbox.with_options(retries=retries, retry_delay_seconds=60 * job.schedule.retry_minutes)
    try:
        if problems := patient(config, month):
            heading = "The monthly job met problems. Mend each, or move its file out of the inbox:"
            raise RunError(listing(heading, problems))
    except RunError:
        with recording(job.store, "monthly", job.schedule.model_dump() | {"month": month}) as draft:
            draft.record.prefect_run_id = str(runtime.flow_run.id)
            raise
    return MonthDone(
        month=month, runs=[record.run_id for record in job.store.finished("run") if record.run_id not in before]
    )


def run_once(job: Monthly, month: datetime.date | None) -> MonthDone:
    """The job now, without waiting for a late curve."""
    with server():
        return monthly(str(job.path), f"{month:%Y-%m}" if month else None, retry=False)
