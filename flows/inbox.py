"""The monthly job's settings file, and what waits in its inbox."""

import datetime
import time
import zoneinfo
from dataclasses import dataclass, field
from pathlib import Path

from ..data.curves.other import as_finished
from ..data.curves.quotes import CurveOptions
from ..data.curves.reader import read_curve
from ..data.files.source import InputFile
from ..data.files.text import read_document
from ..engine.errors import InputError
from ..engine.rates import Curve, FitSettings
from ..engine.rates.selection import check_one_anchor
from ..portfolio.settings import DEFAULT_QUANTILES, RiskSettings, SolvencySettings
from ..portfolio.solvency_basis import CURVE_ROLES
from ..schemas.curve_keys import CurveKeys
from ..schemas.documents import validated
from ..schemas.schedule import Schedule
from ..store.archive import Market, Store, market_of
from ..store.settings import CalibrationSettings

_UNFINISHED = {".part", ".partial", ".tmp", ".crdownload", ".filepart"}
_SOLVENCY_FILES = {"parameters": "solvency_parameters", **{role: role for role in CURVE_ROLES}}  # keys by role


@dataclass(frozen=True)
class Monthly:
    """A settings file, read."""

    path: Path
    schedule: Schedule
    calibration: CalibrationSettings
    risk: RiskSettings

    @classmethod
    def read(cls, path: str | Path) -> "Monthly":
        """Read and check it."""
        schedule = validated(Schedule, read_document(InputFile.at(path), "TOML"), str(path))
        if schedule.timezone not in zoneinfo.available_timezones():
            raise InputError(f"{path}, timezone: {schedule.timezone!r} is not known. Write it like Europe/Copenhagen.")
        if not (Path(path).parent / schedule.inbox).is_dir():
            raise InputError(
                f"{path}, inbox: there is no folder {Path(path).parent / schedule.inbox}. Make it, or correct the path."
            )
        if not schedule.solvency and (keys := schedule.model_fields_set & {"rules", *_SOLVENCY_FILES.values()}):
            raise InputError(f"{path}, {min(keys)}: it goes with solvency = true. Set that, or remove this.")
        try:
            curve = CurveOptions(**schedule.model_dump(include=set(CurveKeys.model_fields)))
            fit = FitSettings(
                tuple(schedule.dimensions),
                tolerance_bp=schedule.tolerance_bp,
                seed=schedule.seed,
                volatility=schedule.volatility,
                mean_reversion=schedule.mean_reversion,
            )
            check_one_anchor(fit, (schedule.swaptions is not None) + (schedule.volatility_from is not None))
            quantiles = tuple(schedule.quantiles or DEFAULT_QUANTILES)
            risk = RiskSettings(
                skip_invalid=schedule.skip_invalid,
                exact=schedule.exact,
                quantiles=quantiles,
                precision=schedule.precision,
                paths=schedule.paths,
                seed=schedule.seed,
            )
        except InputError as error:
            raise InputError(f"{path}, {error}") from None
        return cls(
            Path(path).resolve(),
            schedule,
            CalibrationSettings(curve, fit, jump_bp=schedule.jump_bp, swaption_unit=schedule.swaption_unit),
            risk,
        )

    def locate(self, relative: str, date: datetime.date | None = None) -> Path:
        """A path in the file. In it, `{date}` and `{month}` stand for those of the curve."""
        if date:
            relative = relative.replace("{date}", str(date)).replace("{month}", f"{date:%Y-%m}")
        return self.path.parent / relative

    @property
    def solvency(self) -> SolvencySettings | None:
        """If the job has that part. Any further curves are read as the inbox's are."""
        schedule = self.schedule
        if not schedule.solvency:
            return None
        curve = self.calibration.curve
        if not schedule.basic_curve:
            curve = as_finished(curve) if schedule.curve_up else CurveOptions()
        return SolvencySettings(
            skip_invalid=schedule.skip_invalid,
            exact=schedule.exact,
            rules=None if schedule.rules is None else str(schedule.rules),
            curve=curve,
        )

    def solvency_files(self, date: datetime.date) -> dict[str, Path]:
        """Those for the curve of this date, by role."""
        paths = {role: getattr(self.schedule, key) for role, key in _SOLVENCY_FILES.items()}
        return {role: self.locate(path, date) for role, path in paths.items() if path}

    @property
    def store(self) -> Store:
        """Its store."""
        return Store.at(self.schedule.store and self.locate(self.schedule.store))

    def month_due(self, moment: datetime.datetime) -> datetime.date:
        """The first day of the last month that had ended at this moment."""
        today = moment.astimezone(zoneinfo.ZoneInfo(self.schedule.timezone)).date()
        return (today.replace(day=1) - datetime.timedelta(days=1)).replace(day=1)


@dataclass
class Inbox:
    """Curves are in order of date and then of arrival, so that a correction follows what it corrects."""

    market: Market
    curves: list[tuple[Path, Curve]] = field(default_factory=list)
    bad: dict[Path, str] = field(default_factory=dict)
    waiting: list[Path] = field(default_factory=list)


def survey(monthly: Monthly) -> Inbox:
    """Read the inbox. A file with several dates counts for its latest. Nothing is moved or removed."""
    options = monthly.calibration.curve
    inbox = Inbox(market_of(None, None, options))
    settle = monthly.schedule.settle_seconds
    paths = [
        entry
        for entry in monthly.locate(monthly.schedule.inbox).iterdir()
        if entry.is_file() and entry.name[0] not in ".~"
    ]
    changed = {path: max(path.stat().st_mtime, path.stat().st_ctime) for path in paths}  # a copy may keep the old mtime
    for path in sorted(paths, key=lambda entry: (entry.stat().st_mtime, changed[entry], entry.name)):
        if path.suffix.lower() in _UNFINISHED or abs(time.time() - changed[path]) < settle:
            inbox.waiting.append(path)
            continue
        try:
            reading = read_curve(path, options)
            curve = reading.curve
            if curve.date is None:
                raise InputError(f"{path} has no date, so its month is unknown. Add a date column.")
            inbox.market = market_of(reading.country, reading.va, options)
            inbox.curves.append((path, curve))
        except InputError as error:
            inbox.bad[path] = str(error)
    inbox.curves.sort(key=lambda entry: str(entry[1].date))
    return inbox
