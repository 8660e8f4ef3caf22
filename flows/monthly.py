"""The monthly job as a Prefect flow. Deployments name it by this module's path, which therefore stays."""

import datetime
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypedDict

from filelock import FileLock
from prefect import flow, get_run_logger, runtime

from ..engine.errors import InputError, RunError, listing, printable
from ..engine.progress import report_progress
from ..schemas.runs import JobRun
from ..store import standing
from ..store.disk import sha256
from ..store.draft import recording
from ..store.intake import MarketFiles, keep_curve
from ..store.settings import as_json
from ..store.summary import run_as
from .inbox import Delivery, Inbox, Monthly, survey
from .market import month_files
from .months import changes_since, due_in, flags_for, month_of
from .pipeline import publish
from .recording import already_fitted
from .server import server
from .session import Session
from .whole_job import Month, run


class MissingCurveError(RunError):
    """The month's curve has not come."""


class MonthDone(TypedDict):
    """The month that has its curve, the ids of the jobs that this run did, and what else an operator must know."""

    month: str
    runs: list[str]
    warnings: list[str]


class _Handled(NamedTuple):
    problems: list[str]
    warnings: list[str]


def _checked(month: str | None) -> str | None:
    try:
        return month and month_of(datetime.datetime.strptime(month, "%Y-%m"))
    except ValueError:
        raise InputError(f"{month!r} is not a month. Write it as 2024-12.") from None


def _record_bad_file(job: Monthly, path: Path, problem: str) -> None:
    """Leave a failed run for it, once for each content."""
    failures = (record for record in job.store.records() if record.status == "failed")
    if sha256(path) not in {entry.sha256 for record in failures for entry in record.inputs}:
        with suppress(InputError), recording(job.store, "calibrate", as_json(job.plan.calibration)) as draft:
            keep_curve(draft, path)
            raise InputError(problem)


def record_failure(job: Monthly, month: str, error: RunError, flow_run_id: str | None) -> None:
    """Leave a failed run for a month, once for each flow run and reason."""
    if not any((record.prefect_run_id, record.error) == (flow_run_id, str(error)) for record in job.store.records()):
        with suppress(RunError), recording(job.store, "monthly", job.schedule.model_dump() | {"month": month}) as draft:
            draft.record.prefect_run_id = flow_run_id
            raise error


def _run_job(session: Session, job: Monthly, inbox: Inbox, delivery: Delivery) -> JobRun:
    report_progress(f"Handling {delivery.name}")
    store = job.store
    jobs = standing.jobs(store, inbox.market)
    with month_files(job, inbox, delivery.date) as files:
        market = MarketFiles.of(files)
        month = Month(
            earlier=[record for date, record in jobs.items() if date < delivery.date],
            replaces=jobs.get(delivery.date),
            fitted=already_fitted(standing.calibrations(store), delivery.curve, job.plan.calibration, market),
            flags=flags_for(job, delivery, jobs),
            started_by=str(runtime.flow_run.parent_flow_run_id),
        )
        record = run(session, job.plan, {**files, "curve": delivery.path}, month)
    return run_as(JobRun, store, record)


def _run_jobs(job: Monthly, inbox: Inbox, due: list[Delivery]) -> tuple[dict[str, JobRun], list[str]]:
    """The jobs by file name, and the problems."""
    handled = {}
    problems = list(inbox.bad.values())
    with Session(job.store, job.options["dask"]) as session:
        for delivery in due:
            name = delivery.name
            try:
                done = handled[name] = _run_job(session, job, inbox, delivery)
            except Exception as error:  # it is recorded, and reported once the other files have had their turn
                problems.append(printable(f"{name}: {error}"))
                continue
            if not done.passed:
                problems.append(f"{name}: the cross-check of run {done.run_id} failed.")
    for path, problem in inbox.bad.items():
        _record_bad_file(job, path, problem)
    return handled, problems


@flow(name="inbox", validate_parameters=False, persist_result=False)
def handle_inbox(config: str, month: str, redo: bool) -> _Handled:
    """Run each curve that has no job that stands. Raises if there is no curve dated in `month`."""
    job = Monthly.read(config)
    with FileLock(job.store.root / "work" / "inbox.lock"):  # runs that were missed start together
        inbox = survey(job)
        due, warnings, cut_short = due_in(job, inbox, month if redo else None)
        handled, problems = _run_jobs(job, inbox, due)
        problems += cut_short
        warnings += job.remarks
        jobs = standing.jobs(job.store, inbox.market)
    done_before = {date: record for date, record in jobs.items() if date not in [delivery.date for delivery in due]}
    for date, record in done_before.items():
        if month_of(date) == month or "{" in job.schedule.portfolio:
            warnings += changes_since(job, date, record, only_policies=month_of(date) != month)
    summaries = {name: " ".join([done.run_id, *done.flags]) for name, done in handled.items()}
    waiting = [printable(path.name) for path in inbox.waiting]
    publish("inbox", {"month": month, "handled": summaries, "waiting": waiting}, problems + warnings)
    if month not in map(month_of, [*(delivery.date for delivery in due), *([] if redo else jobs)]):
        heading = f"No curve for {month} has come. Put it in {job.locate(job.schedule.inbox)}, and run the job again."
        error = MissingCurveError(
            listing(heading, [f"{name} is still being copied." for name in waiting] + problems + warnings)
        )
        record_failure(
            job, month, error, str(runtime.flow_run.parent_flow_run_id)
        )  # now, in case the wait is cut short
        raise error
    return _Handled(problems, warnings)


@flow(name="phaselife-monthly", persist_result=False)
def monthly(config: str, month: str | None = None, retry: bool = True, redo: bool = False) -> MonthDone:
    """Handle the inbox. It fails if a file is bad, or if the month has no curve.

    Args:
        config: The settings file that `phaselife init` wrote.
        month: As YYYY-MM. By default, the last that had ended when the run was due.
        retry: Wait for a late curve, as the settings say.
        redo: Run the month again on the files as they now are, and supersede its earlier job.
    """
    job = Monthly.read(config)
    month = _checked(month) or month_of(job.month_due(runtime.flow_run.scheduled_start_time))
    own_id = str(runtime.flow_run.id)
    retries = job.schedule.retries if retry else 0
    patient = handle_inbox.with_options(retries=retries, retry_delay_seconds=60 * job.schedule.retry_minutes)
    problems, warnings = patient(config, month, redo)
    if problems:
        error = RunError(
            listing("The monthly job met problems. Mend each, or move its file out of the inbox:", problems)
        )
        record_failure(job, month, error, own_id)
        raise error
    for text in warnings:
        get_run_logger().warning("%s", text)
    runs = [record.run_id for record in job.store.finished("run") if record.prefect_run_id == own_id]
    return MonthDone(month=month, runs=runs, warnings=warnings)


def run_once(job: Monthly, month: str | None, redo: bool) -> MonthDone:
    """The job now, without waiting for a late curve."""
    month = _checked(month)
    with server():
        return monthly(str(job.path), month, retry=False, redo=redo)
