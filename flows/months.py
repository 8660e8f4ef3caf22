"""Which of the inbox's curves need a job, and what is to be said of those that have one."""

import datetime
from pathlib import Path
from typing import NamedTuple

from ..engine.errors import InputError
from ..engine.rates import Curve
from ..schemas.record import Record
from ..schemas.runs import JobResult
from ..store import standing
from ..store.fits import curve_digest
from ..store.intake import policy_hashes, recorded_hashes
from ..store.settings import CalibrationSettings, from_json
from .inbox import Inbox, Monthly


class Delivery(NamedTuple):
    """The curve that counts for a date."""

    date: datetime.date
    path: Path
    curve: Curve


def month_of(date: datetime.date) -> str:
    """As YYYY-MM."""
    return f"{date:%Y-%m}"


def _digest(job: Record) -> str:
    return JobResult.model_validate(job.result).curve_sha256


def _history(job: Monthly) -> dict[str, standing.Standing]:
    """By curve, the standing of the last job on it."""
    found = standing.standings(job.store)
    return {_digest(record): found[record.run_id] for record in job.store.finished("run")}


def deliveries(job: Monthly, inbox: Inbox, redo: str | None) -> tuple[list[Delivery], list[str]]:
    """Those that need a job, in order of date, and warnings. For each date, the last to arrive counts."""
    history = _history(job)
    jobs = standing.jobs(job.store, inbox.market)
    last = {}
    warnings = []
    for path, curve in inbox.curves:
        assert curve.date
        past = history.get(curve_digest(curve))
        still_stands = curve.date in jobs and _digest(jobs[curve.date]) == curve_digest(curve)
        if past and past.withdrawn is not None and not still_stands and month_of(curve.date) != redo:
            warnings.append(
                f"{path.name} is passed over: its run {past.in_words}. Move it out, or use it again with "
                f"`phaselife monthly --redo {month_of(curve.date)}`."
            )
        else:
            last[curve.date] = Delivery(curve.date, path, curve)
    due = [
        delivery
        for date, delivery in last.items()
        if month_of(date) == redo or date not in jobs or _digest(jobs[date]) != curve_digest(delivery.curve)
    ]
    return due, warnings


def _hashes(job: Monthly, date: datetime.date) -> dict[str, set[tuple[str, str]]]:
    return policy_hashes(job.locate(job.schedule.portfolio, date), job.locate(job.schedule.basis, date))


def flags_for(job: Monthly, delivery: Delivery, jobs: dict[datetime.date, Record]) -> list[str]:
    """What the new job's report must say of its place among the others."""
    flags = []
    policies = _hashes(job, delivery.date)["portfolio"]
    same = [
        date
        for date, record in jobs.items()
        if month_of(date) != month_of(delivery.date) and recorded_hashes(record)["portfolio"] == policies
    ]
    if same:
        flags.append(
            f"The portfolio is the very file that was valued on {same[-1]}. If each month has its own, let the "
            'path hold the date, as in portfolio = "policies/{date}.parquet", and redo the month.'
        )
    standing_job = jobs.get(delivery.date)
    if (
        standing_job
        and _digest(standing_job) != curve_digest(delivery.curve)
        and curve_digest(delivery.curve) in _history(job)
    ):
        flags.append(
            f"This goes back to an earlier curve for {delivery.date}, in place of the correction in run "
            f"{standing_job.run_id}."
        )
    return flags


def changes_since(job: Monthly, date: datetime.date, record: Record, only_policies: bool) -> list[str]:
    """A warning if a month that is done would now be run on other policies, another basis or other settings."""
    try:
        now = _hashes(job, date)
    except InputError:  # the files of an old month may have been put away
        return []
    changed = [name for name, hashes in recorded_hashes(record).items() if hashes != now[name]]
    if from_json(CalibrationSettings, record.settings).fit != job.calibration.fit:
        changed.append("fit's settings")
    if only_policies:  # the basis and the settings move on, and an old month is not redone for that
        changed = [name for name in changed if name == "portfolio"]
    if not changed:
        return []
    return [
        f"The {' and the '.join(changed)} changed after {month_of(date)} was done in run {record.run_id}. If that "
        f"corrects this month, run `phaselife monthly --redo {month_of(date)}`."
    ]
