"""The monthly job's settings file, and what waits in its inbox."""

import datetime
import time
import zoneinfo
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ..data.curves.other import as_finished
from ..data.curves.quotes import CurveOptions
from ..data.curves.reader import read_curve
from ..data.files.source import InputFile
from ..data.files.text import read_document
from ..engine.errors import InputError, printable
from ..engine.rates import Curve
from ..engine.rates.selection import check_one_anchor
from ..portfolio.settings import OneYearSettings, SolvencySettings
from ..schemas.declarations import Options, without_effect
from ..schemas.documents import validated
from ..schemas.schedule import OF_SOLVENCY, OF_THE_YEAR, OPTIONS, Schedule, ScheduleFile
from ..store.archive import Market, Store, market_of
from ..store.changes import future_flags
from ..store.intake import dated
from .whole_job import Plan

OWN_HISTORY = "store"  # as `volatility_from`, in place of a path
_UNFINISHED = {".part", ".partial", ".tmp", ".crdownload", ".filepart"}


def _plan(schedule: Schedule, options: Options) -> Plan:
    """Any further curves of the solvency run are read as the inbox's are."""
    plan = Plan.of(options)
    check_one_anchor(plan.calibration.fit, sum(options[name] is not None for name in ("swaptions", "volatility_from")))
    parts = list(plan.parts)
    if schedule.solvency:
        curve = plan.calibration.curve
        if not options["basic_curve"]:
            curve = as_finished(curve) if options["curve_up"] else CurveOptions()
        parts.append(replace(SolvencySettings.of(options), curve=curve))
    if schedule.one_year:
        parts.append(OneYearSettings.in_a_job(options))
    return replace(plan, parts=parts)


@dataclass(frozen=True)
class Monthly:
    """A settings file, read. `options` has its keys by the options' names."""

    path: Path
    schedule: Schedule
    options: Options
    plan: Plan

    @classmethod
    def read(cls, path: str | Path) -> "Monthly":
        """Read the monthly job's settings file, and refuse keys that contradict each other."""
        schedule = validated(ScheduleFile, read_document(InputFile.at(path), "TOML"), str(path))
        if schedule.timezone not in zoneinfo.available_timezones():
            raise InputError(f"{path}, timezone: {schedule.timezone!r} is not known. Write it like Europe/Copenhagen.")
        if not (Path(path).parent / schedule.inbox).is_dir():
            raise InputError(
                f"{path}, inbox: there is no folder {Path(path).parent / schedule.inbox}. Make it, or correct the path."
            )
        for part, own in (("solvency", OF_SOLVENCY), ("one_year", OF_THE_YEAR)):
            if not getattr(schedule, part) and (names := schedule.model_fields_set & own.keys()):
                key = own[min(names)].option.key or min(names)
                raise InputError(f"{path}, {key}: it goes with {part} = true. Set that, or remove this.")
        options = schedule.model_dump()
        try:
            return cls(Path(path).resolve(), schedule, options, _plan(schedule, options))
        except InputError as error:
            raise InputError(f"{path}, {error}") from None

    @property
    def remarks(self) -> list[str]:
        """On keys that have no effect."""
        return [f"{self.path.name}: {text}" for text in without_effect(OPTIONS, self.options)]

    def locate(self, relative: str, date: datetime.date | None = None) -> Path:
        """A path in the file. In it, `{date}` and `{month}` stand for those of the curve."""
        return Path(dated(self.path.parent / relative, date))

    def files(self, date: datetime.date | None) -> dict[str, str]:
        """The paths of the files that it names for the curve of this date, by option."""
        names = ["portfolio", "basis", *(name for name, each in OPTIONS.items() if each.is_path and name != "store")]
        given = {name: self.options[name] for name in names if self.options[name]}
        if given.get("volatility_from") == OWN_HISTORY:
            del given["volatility_from"]
        return {name: str(self.locate(path, date)) for name, path in given.items()}

    @property
    def store(self) -> Store:
        return Store.at(self.schedule.store and self.locate(self.schedule.store))

    def month_due(self, moment: datetime.datetime) -> datetime.date:
        """The first day of the last month that had ended at this moment."""
        today = moment.astimezone(zoneinfo.ZoneInfo(self.schedule.timezone)).date()
        return (today.replace(day=1) - datetime.timedelta(days=1)).replace(day=1)


class Delivery(NamedTuple):
    """A curve in the inbox. It `arrived` when its file last changed in any way, since a copy may keep an old stamp."""

    date: datetime.date
    path: Path
    curve: Curve
    arrived: float

    @property
    def name(self) -> str:
        return printable(self.path.name)


@dataclass
class Inbox:
    """Curves are in order of date and then of arrival, so that a correction follows what it corrects."""

    market: Market
    curves: list[Delivery] = field(default_factory=list)
    bad: dict[Path, str] = field(default_factory=dict)
    waiting: list[Path] = field(default_factory=list)


def survey(monthly: Monthly) -> Inbox:
    """Read the inbox. A file with several dates counts for its latest. Nothing is moved or removed."""
    options = monthly.plan.calibration.curve
    inbox = Inbox(market_of(None, None, options))
    for path in sorted(monthly.locate(monthly.schedule.inbox).iterdir()):
        if not path.is_file() or path.name[0] in ".~":
            continue
        arrived = max(path.stat().st_mtime, path.stat().st_ctime)
        if path.suffix.lower() in _UNFINISHED or abs(time.time() - arrived) < monthly.schedule.settle_seconds:
            inbox.waiting.append(path)
            continue
        try:
            reading = read_curve(path, options)
            date = reading.curve.date
            if date is None:
                raise InputError(f"{path} has no date, so its month is unknown. Add a date column.")
            for flag in future_flags(date, datetime.date.today()):
                raise InputError(f"{path}: {flag}")
            inbox.market = market_of(reading.country, reading.va, options)
            inbox.curves.append(Delivery(date, path, reading.curve, arrived))
        except InputError as error:
            inbox.bad[path] = error.in_full
    inbox.curves.sort(key=lambda each: (each.date, each.arrived, each.path.stat().st_mtime))
    return inbox
