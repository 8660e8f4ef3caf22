"""The monthly job as a Prefect flow, and its schedule."""

import datetime
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from prefect import flow, runtime
from prefect.client.schemas.schedules import CronSchedule
from prefect.types.entrypoint import EntrypointType

from ..data.runs.fits import curve_json
from ..data.runs.inbox import Monthly, survey
from ..data.runs.inputs import keep_curve
from ..data.runs.settings import as_json
from ..data.store.disk import fingerprint, sha256
from ..data.store.draft import recording
from ..engine.errors import InputError, RunError, listing
from . import recorded
from .pipeline import publish
from .progress import say
from .server import server
from .session import Session


class MissingCurveError(RunError):
    """The month's curve has not come."""


def _record_bad_file(job: Monthly, path: Path) -> None:
    """Leave a failed run for it, once for each content."""
    digest = sha256(path)
    if not any(
        each.status == "failed" and any(one.sha256 == digest for one in each.inputs) for each in job.store.records()
    ):
        with suppress(InputError), recording(job.store, "calibrate", as_json(job.calibration)) as draft:
            keep_curve(draft, path)
            raise InputError(f"{path} has no date.")


@flow(name="inbox", validate_parameters=False, persist_result=False)
def handle_inbox(config: str, month: str) -> list[str]:
    """Run each curve that has no finished job. Returns the problems; raises if there is no curve dated in `month`."""
    job = Monthly.read(config)
    inbox, store, schedule = survey(job), job.store, job.schedule
    problems, handled = list(inbox.bad.values()), {}
    with Session(store, schedule.dask) as session:
        for path, curve in inbox.curves:
            if fingerprint(curve_json(curve)) in {each.result["curve_sha256"] for each in store.finished("run")}:
                continue
            say(f"Handling {path.name}")
            fitted = recorded.already_fitted(list(store.finished("calibrate")), curve, job.calibration)
            try:
                run = recorded.run(
                    session,
                    path,
                    job.locate(schedule.portfolio),
                    job.locate(schedule.basis),
                    job.calibration,
                    job.risk,
                    fitted,
                )
            except Exception as error:  # it is recorded, and reported once the other files have had their turn
                problems.append(f"{path.name}: {error}")
                continue
            handled[path.name] = " ".join([run.run_id, *run.flags])
            if not store.part(run, "risk").result["cross_check"]["passed"]:
                problems.append(f"{path.name}: the cross-check of run {run.run_id} failed.")
    for path in inbox.bad:
        _record_bad_file(job, path)
    publish("inbox", {"month": month, "handled": handled, "waiting": [each.name for each in inbox.waiting]}, problems)
    dates = [str(curve.date) for _, curve in inbox.curves] + [
        each.result["date"] or "" for each in store.finished("run")
    ]
    if not any(date.startswith(month) for date in dates):
        waiting = [f"{path.name} is still being copied." for path in inbox.waiting]
        raise MissingCurveError(
            listing(
                f"No curve for {month} has come. Put it in {job.locate(schedule.inbox)}, and run the job again.",
                waiting + problems,
            )
        )
    return problems


@flow(name="phaselife-monthly", persist_result=False)
def monthly(config: str, month: str | None = None, retry: bool = True) -> dict[str, Any]:
    """Handle the inbox. It fails if a file is bad, or if `month`, by default the last that had ended, has no curve."""
    job = Monthly.read(config)
    month = month or f"{job.month_due(runtime.flow_run.scheduled_start_time):%Y-%m}"
    before = set(job.store.run_ids())
    patient = handle_inbox.with_options(
        retries=job.schedule.retries * retry, retry_delay_seconds=60 * job.schedule.retry_minutes
    )
    try:
        if problems := patient(config, month):
            raise RunError(
                listing("The monthly job met problems. Mend each, or move its file out of the inbox:", problems)
            )
    except RunError:
        with recording(job.store, "monthly", job.schedule.model_dump() | {"month": month}) as draft:
            draft.record.prefect_run_id = str(runtime.flow_run.id)
            raise
    return {"month": month, "runs": [each.run_id for each in job.store.finished("run") if each.run_id not in before]}


def run_once(job: Monthly, month: datetime.date | None) -> dict[str, Any]:
    """The job now, without waiting for a late curve."""
    with server():
        return monthly(str(job.path), month and f"{month:%Y-%m}", retry=False)  # type: ignore[arg-type]


def serve(job: Monthly, ready: Any) -> None:
    """Register the schedule and run it until stopped. Runs that fall due meanwhile wait for the next start."""
    try:
        schedule = CronSchedule(cron=job.schedule.cron, timezone=job.schedule.timezone)
    except ValueError:
        raise InputError(
            f'{job.path}, cron: {job.schedule.cron!r} is not a schedule. Write it like "0 7 10 * *".'
        ) from None
    os.environ["PHASELIFE_STORE"] = str(job.store.root)
    with server(job.schedule.port) as url:
        ready(url)
        monthly.serve(
            job.schedule.name,
            schedules=[schedule],
            parameters={"config": str(job.path)},
            pause_on_shutdown=False,
            print_starting_message=False,
            limit=1,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
