"""Which of the inbox's curves need a job, and what is to be said of those that have one."""

import datetime
import itertools
from typing import NamedTuple

from ..data.files.source import InputFile
from ..data.rules import BUNDLED
from ..engine.errors import InputError
from ..portfolio.settings import ValuationSettings
from ..schemas.record import Record
from ..schemas.runs import JobResult
from ..store import intake, standing
from ..store.changes import differences, shorter_flags
from ..store.disk import sha256
from ..store.fits import curve_digest, read_calibration
from ..store.settings import CalibrationSettings, as_json, from_json
from .inbox import OWN_HISTORY, Delivery, Inbox, Monthly
from .recording import KINDS

_TOGETHER_SECONDS = 60  # files that changed within so long of each other were moved or restored as one


class Due(NamedTuple):
    """The deliveries that need a job, in order of date; what to warn of; and the files that cannot be used."""

    deliveries: list[Delivery]
    warnings: list[str]
    problems: list[str]


def month_of(date: datetime.date) -> str:
    """As YYYY-MM."""
    return f"{date:%Y-%m}"


def _digest(job: Record) -> str:
    return JobResult.model_validate(job.result).curve_sha256


def _history(job: Monthly) -> dict[str, standing.Standing]:
    """By curve, the standing of the last job on it."""
    found = standing.standings(job.store)
    return {_digest(record): found[record.run_id] for record in job.store.finished("run")}


def _counting(candidates: list[Delivery], in_force: Record | None, warnings: list[str]) -> Delivery:
    """The last to arrive, unless the inbox was restored as a whole, which says nothing of their order."""
    last = candidates[-1]
    if in_force is None:
        return last
    began = datetime.datetime.fromisoformat(in_force.started).timestamp() + 1  # a record has whole seconds
    for kept in candidates:
        is_restored = kept.arrived > began and last.arrived - kept.arrived < _TOGETHER_SECONDS
        is_in_force = curve_digest(kept.curve) == _digest(in_force) != curve_digest(last.curve)
        if is_in_force and is_restored and last.path.stat().st_mtime < began:
            warnings.append(
                f"{last.name} and {kept.name} have other prices for {kept.date}, and were touched together. The second "
                "stays in force. Move out the one that is wrong."
            )
            return kept
    return last


def _whole(job: Monthly, candidates: list[Delivery], in_force: Record | None, problems: list[str]) -> list[Delivery]:
    """Without those that end earlier than another curve of their date."""
    curves = [each.curve for each in candidates]
    if in_force:
        calibration = job.store.part(in_force, "calibrate")
        if from_json(CalibrationSettings, calibration.settings).curve == job.plan.calibration.curve:
            curves.append(read_calibration(job.store.output(calibration, "candidates")).curve)
    longest = max(curves, key=lambda curve: curve.maturities[-1])
    whole = [each for each in candidates if not shorter_flags(longest, each.curve)]
    for each in candidates:
        if shorter_flags(longest, each.curve) and not any(other.arrived > each.arrived for other in whole):
            problems.append(
                f"{each.name} ends at {each.curve.maturities[-1]:g} years, and another curve of {each.date} at "
                f"{longest.maturities[-1]:g}. Copy it again. If it is whole, use it with --redo {month_of(each.date)}."
            )
    return whole


def due_in(job: Monthly, inbox: Inbox, redo: str | None) -> Due:
    """For each date, the last to arrive counts."""
    history = _history(job)
    jobs = standing.jobs(job.store, inbox.market)
    due = Due([], [], [])
    for date, delivered in itertools.groupby(inbox.curves, key=lambda each: each.date):
        in_force = jobs.get(date)
        if month_of(date) == redo:
            due.deliveries.append(_counting(list(delivered), in_force, due.warnings))
            continue
        candidates = []
        for each in delivered:
            past = history.get(curve_digest(each.curve))
            if past and past.withdrawn is not None and not (in_force and _digest(in_force) == curve_digest(each.curve)):
                due.warnings.append(
                    f"{each.name} is passed over: its run {past.in_words}. Move it out, or use it again with "
                    f"`phaselife monthly --redo {month_of(date)}`."
                )
            else:
                candidates.append(each)
        if candidates := candidates and _whole(job, candidates, in_force, due.problems):
            last = _counting(candidates, in_force, due.warnings)
            if in_force is None or _digest(in_force) != curve_digest(last.curve):
                due.deliveries.append(last)
    return due


def flags_for(job: Monthly, delivery: Delivery, jobs: dict[datetime.date, Record]) -> list[str]:
    """What the new job's report must say of its place among the others."""
    flags = []
    files = job.files(delivery.date)
    policies = intake.policy_hashes(files["portfolio"], files["basis"])["portfolio"]
    same = [
        date
        for date, record in jobs.items()
        if month_of(date) != month_of(delivery.date) and intake.recorded_hashes(record)["portfolio"] == policies
    ]
    if same:
        flags.append(
            f"The portfolio is the very file that was valued on {same[-1]}. If each month has its own, let the "
            'path hold the date, as in portfolio = "policies/{date}.parquet", and redo the month.'
        )
    digest = curve_digest(delivery.curve)
    in_force = jobs.get(delivery.date)
    if in_force and _digest(in_force) != digest and digest in _history(job):
        flags.append(
            f"This goes back to an earlier curve for {delivery.date}, in place of the correction in run "
            f"{in_force.run_id}."
        )
    return flags


def _changed_settings(then: Record, now: CalibrationSettings | ValuationSettings) -> list[str]:
    """The names of those that bear on a result. A curve that is read otherwise has other prices, and so a new job."""
    keys = differences(as_json(from_json(type(now), then.settings)), as_json(now))
    without_effect = ("batch_size", "jump_bp", "report", *["curve."] * isinstance(now, CalibrationSettings))
    return [f"setting {key.rsplit('.', 1)[-1]}" for key in keys if not key.startswith(without_effect)]


def _changed_files(then: Record, roles: dict[str, str], paths: dict[str, str]) -> list[str]:
    """The options, among those with these roles, whose file is another, or is new, or is gone."""
    read = {entry.role: entry.sha256 for entry in then.inputs}
    if "parameters" not in paths and any(entry.name == BUNDLED.name for entry in then.inputs):
        read.pop("parameters", None)
    now = {name: sha256(InputFile.at(paths[name]).path) for name in roles if name in paths}
    return [f"file for {name}" for name, role in roles.items() if read.get(role) != now.get(name)]


def _changed_parts(job: Monthly, record: Record, files: dict[str, str]) -> list[str]:
    calibration, *others = map(job.store.record, record.parents)
    changed = _changed_settings(calibration, job.plan.calibration)
    roles = {"swaptions": "swaptions", "volatility_from": "history"}
    if job.options["volatility_from"] == OWN_HISTORY and any(each.role == "history" for each in calibration.inputs):
        del roles["volatility_from"]
    elif job.options["volatility_from"] == OWN_HISTORY:
        changed.append("setting volatility_from")
    changed += _changed_files(calibration, roles, files)
    done = {part.kind: part for part in others}
    wanted = {KINDS[type(settings)]: settings for settings in job.plan.parts}
    changed += [f"setting {'one_year' if kind == 'year' else kind}" for kind in done.keys() ^ wanted.keys()]
    for kind in done.keys() & wanted.keys():
        changed += _changed_settings(done[kind], wanted[kind])
        changed += _changed_files(done[kind], intake.FURTHER_ROLES[kind], files)
    return sorted(set(changed))


def changes_since(job: Monthly, date: datetime.date, record: Record, only_policies: bool) -> list[str]:
    """A warning if a month that is done would now be run on other files or settings.

    The basis and the settings move on, and an old month is not redone for that. So for it, `only_policies` count.
    """
    files = job.files(date)
    try:
        now = intake.policy_hashes(files["portfolio"], files["basis"])
        changed = [name for name, hashes in intake.recorded_hashes(record).items() if hashes != now[name]]
        changed = changed[: "portfolio" in changed] if only_policies else changed + _changed_parts(job, record, files)
    except InputError as error:  # the files of an old month may have been put away
        return [] if only_policies else [f"{month_of(date)} is done, but could not be run again. {error}"]
    if not changed:
        return []
    return [
        f"The {' and the '.join(changed)} changed after {month_of(date)} was done in run {record.run_id}. If that "
        f"corrects this month, run `phaselife monthly --redo {month_of(date)}`."
    ]
