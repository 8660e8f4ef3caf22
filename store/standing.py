"""Which runs still stand. A record is never changed, so this follows from the records that came after it."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

from ..engine.errors import InputError
from ..schemas.record import Record
from ..schemas.runs import JobResult, Withdrawal
from .archive import Fitted, Market, Store
from .changes import future_flags

_RESTING = ("value", "risk", "solvency", "year", "run")  # on their parents; a calibration only starts from its own


@dataclass
class Standing:
    """`withdrawn` has the reason. `failed_job` names the job that it was part of, if that did not finish."""

    superseded_by: str | None = None
    withdrawn: str | None = None
    failed_job: str | None = None

    @property
    def in_words(self) -> str:
        """Empty for a run that stands."""
        if self.withdrawn is not None:
            return f"was withdrawn ({' '.join(self.withdrawn.split())})"
        if self.superseded_by:
            return f"was superseded by {self.superseded_by}"
        return f"was part of job {self.failed_job}, which failed" if self.failed_job else ""


def _supersede_calibrations(records: Sequence[Record], found: dict[str, Standing]) -> None:
    """By the next one for the same market and date that has other prices."""
    days: dict[tuple[Market, datetime.date], list[Fitted]] = {}
    for fitted in (Fitted.of(record) for record in records if record.kind == "calibrate"):
        if fitted.result.date and (market := fitted.market):
            standing = days.setdefault((market, fitted.result.date), [])
            if standing and standing[0].result.curve_sha256 != fitted.result.curve_sha256:
                for earlier in standing:
                    found[earlier.record.run_id].superseded_by = fitted.record.run_id
                standing.clear()
            standing.append(fitted)


def _abandon_failed_jobs(records: Sequence[Record], found: dict[str, Standing]) -> None:
    """Their calibrations are sound, and stand. Their other parts are superseded by the next job for that curve."""
    by_id = {record.run_id: record for record in records}
    waiting: dict[tuple[Market | None, datetime.date | None], list[str]] = {}
    for job in (record for record in records if record.kind == "run" and record.parents):
        fitted = Fitted.of(by_id[job.parents[0]])
        abandoned = waiting.setdefault((fitted.market, fitted.result.date), [])
        if job.status == "finished":
            while abandoned:
                found[abandoned.pop()].superseded_by = job.run_id
        else:
            abandoned += job.parents[1:]
            for run_id in job.parents[1:]:
                found[run_id].failed_job = job.run_id


def standings_of(records: Sequence[Record]) -> dict[str, Standing]:
    """By run id, for records in order."""
    found = {record.run_id: Standing() for record in records}
    by_id = {record.run_id: record for record in records}
    finished = [record for record in records if record.status == "finished"]
    for withdrawal in (Withdrawal.model_validate(record.result) for record in finished if record.kind == "withdraw"):
        for run_id in withdrawal.withdrawn:
            found[run_id].withdrawn = withdrawal.reason
    valid = [record for record in finished if found[record.run_id].withdrawn is None]
    _supersede_calibrations(valid, found)
    for record in valid:
        if record.kind in _RESTING and record.parents:
            found[record.run_id].superseded_by = found[record.parents[0]].superseded_by
    _abandon_failed_jobs(records, found)
    for job in valid:
        replaced = by_id.get(job.supersedes or "") if job.kind == "run" else None
        while replaced:  # past any that was withdrawn meanwhile
            for run_id in (replaced.run_id, *replaced.parents[1:]):
                found[run_id].superseded_by = job.run_id
            replaced = by_id.get(replaced.supersedes or "") if found[replaced.run_id].withdrawn is not None else None
    return found


def standings(store: Store) -> dict[str, Standing]:
    """Whether each of the store's runs stands, or is superseded or withdrawn."""
    return standings_of(store.records())


def _standing(store: Store, kind: str) -> list[Record]:
    records = store.records()
    found = standings_of(records)
    return [
        record
        for record in records
        if (record.kind, record.status) == (kind, "finished") and not found[record.run_id].in_words
    ]


def calibrations(store: Store) -> list[Fitted]:
    """The calibrations that stand, oldest first."""
    return list(map(Fitted.of, _standing(store, "calibrate")))


def jobs(store: Store, market: Market | None) -> dict[datetime.date, Record]:
    """The newest whole job that stands for each date of a market, in order of date."""
    dated = {}
    for job in _standing(store, "run"):
        date = JobResult.model_validate(job.result).date
        if date and Fitted.of(store.record(job.parents[0])).market == market:
            dated[date] = job
    return dict(sorted(dated.items()))


def latest(store: Store) -> Record:
    """The calibration that stands with the latest curve date and, among those, the newest.

    One whose date was flagged as far in the future comes last.
    """

    def is_plausible(fitted: Fitted) -> bool:
        return not future_flags(fitted.result.date, datetime.date.fromisoformat(fitted.record.started[:10]))

    fits = sorted(calibrations(store), key=lambda fitted: (is_plausible(fitted), fitted.recency))
    if not fits:
        raise InputError(
            f"{store.root} has no finished calibration. Run `phaselife calibrate` first, or check --store."
        )
    by_country = {fitted.market[0]: fitted.record.run_id for fitted in fits if fitted.market}
    if len(by_country) > 1:
        choices = ", ".join(f"{run_id} for {country.title()}" for country, run_id in by_country.items())
        raise InputError(
            f"{store.root} has curves of several countries, so `latest` could be any. Give a run's id: {choices}."
        )
    return fits[-1].record


def find(store: Store, name: str) -> Record:
    """A run by its id, by the start or the end of that, or `latest`."""
    return latest(store) if name == "latest" else store.named(name)


def withdrawn_with(store: Store, run: Record) -> list[str]:
    """The ids of a run, of all that rests on it, and of the parts that no other job needs."""
    records = store.records()
    found = standings_of(records)
    if run.status != "finished" or run.kind not in ("calibrate", *_RESTING) or found[run.run_id].withdrawn is not None:
        raise InputError(
            f"Run {run.run_id} is not a finished calculation, or is withdrawn already. See `phaselife runs list`."
        )
    valid = [record for record in records if record.status == "finished" and found[record.run_id].withdrawn is None]
    taken = {run.run_id}
    if run.kind == "run":
        needed = {part for job in valid if job.kind == "run" and job.run_id != run.run_id for part in job.parents}
        taken |= set(run.parents) - needed
    for record in valid:
        if record.kind in _RESTING and taken.intersection(record.parents):
            taken.add(record.run_id)
    return [record.run_id for record in valid if record.run_id in taken]
