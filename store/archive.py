"""The store's layout, and reading from it."""

import datetime
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..data.curves.eiopa import spellings
from ..data.curves.quotes import CurveOptions
from ..engine.errors import InputError, RunError, suggest
from ..schemas.calibration import CalibrationResult
from ..schemas.documents import validated
from ..schemas.options import FilePath
from ..schemas.record import RUN_ID, Head, Record
from .disk import has_hash, read_json, sha256
from .settings import CalibrationSettings, from_json

RECORD = "record.json"
SEAL = "seal"


class DamagedStoreError(RunError):
    """Something in the store is not as it was written."""


def damaged(what: str) -> DamagedStoreError:
    """The error, with its remedy."""
    return DamagedStoreError(f"{what}. Run `phaselife runs verify`, and restore what it names from a backup.")


Market = tuple[str, bool]  # a country, and whether its curve has the VA


def market_of(country: str | None, va: bool | None, options: CurveOptions) -> Market:
    """What the file does not name is as the options say, and else Denmark with the VA."""
    return max(
        sorted(spellings(country or options.country or "Denmark")), key=len
    ), options.va is not False if va is None else va


class Fitted(NamedTuple):
    """The record of a finished calibration, with its result."""

    record: Record
    result: CalibrationResult

    @classmethod
    def of(cls, record: Record) -> "Fitted":
        """With its result, typed."""
        return cls(record, CalibrationResult.model_validate(record.result))

    @property
    def named_market(self) -> tuple[str | None, bool | None]:
        """The country and the VA, as far as the file named them. Older results have them only in a sentence."""
        for text in self.record.assumed:
            if found := re.match(r"EIOPA's curve for (.*), (with|without) the volatility", text):
                return found[1], found[2] == "with"
        return self.result.country, self.result.va

    @property
    def market(self) -> Market | None:
        """A theoretical curve belongs to none."""
        settings = from_json(CalibrationSettings, self.record.settings)
        return None if settings.theory else market_of(*self.named_market, settings.curve)

    @property
    def recency(self) -> tuple[datetime.date, int]:
        """Orders by the curve's date, and then by when the fit was made."""
        return self.result.date or datetime.date.min, self.record.sequence


@dataclass(frozen=True)
class Store:
    """`runs/` has a folder for each run, `objects/` the inputs by hash, and `work/` what is not finished."""

    root: Path

    @classmethod
    def at(cls, path: FilePath | None) -> "Store":
        """The store at `path`, else PHASELIFE_STORE, else ./phaselife-runs."""
        root = Path(path or os.environ.get("PHASELIFE_STORE") or "phaselife-runs").resolve()
        if root.exists() and not root.is_dir():
            raise InputError(f"{root} is a file, so it cannot be the store. Give --store a folder.")
        return cls(root)

    def folder(self, run_id: str) -> Path:
        """Where a run is."""
        return self.root / "runs" / run_id

    def object(self, digest: str) -> Path:
        """Where the input with this hash is."""
        return self.root / "objects" / digest

    def _folders(self) -> list[str]:
        return [path.name for path in (self.root / "runs").glob("[!.]*") if path.is_dir()]

    def run_ids(self) -> list[str]:
        """The ids of all runs, in no particular order."""
        return [
            name for name in self._folders() if re.fullmatch(RUN_ID, name) and (self.folder(name) / RECORD).exists()
        ]

    def strays(self) -> list[str]:
        """The folders among the runs that hold none."""
        return sorted(set(self._folders()) - set(self.run_ids()))

    def head(self) -> Head:
        """The end of the chain as last written."""
        try:
            content = read_json(self.root / "head.json")
        except (FileNotFoundError, ValueError):
            raise damaged(f"{self.root / 'head.json'} is missing or cannot be read") from None
        return validated(Head, content, str(self.root / "head.json"))

    def record(self, run_id: str) -> Record:
        """One run's record, checked against its seal."""
        path = self.folder(run_id) / RECORD
        try:
            intact = (path.parent / SEAL).read_bytes() == f"{sha256(path)}\n".encode()
        except FileNotFoundError:
            intact = False
        if not intact:
            raise damaged(f"{path} does not match its seal")
        return validated(Record, read_json(path), str(path))

    def records(self) -> list[Record]:
        """Every record, oldest first."""
        return sorted(map(self.record, self.run_ids()), key=lambda record: record.sequence)

    def finished(self, kind: str) -> Iterator[Record]:
        """The finished runs of one kind, oldest first."""
        return (record for record in self.records() if record.kind == kind and record.status == "finished")

    def named(self, name: str) -> Record:
        """The run with this id, or the only one whose id starts or ends so."""
        known = self.run_ids()
        found = [run for run in known if len(name) >= 6 and (run.startswith(name) or run.endswith(name))]
        if len(found) != 1:
            hint = suggest(name, found or sorted(known)[-5:])
            raise InputError(f"{self.root} has {'several runs like' if found else 'no run'} {name!r}. {hint}")
        return self.record(found[0])

    def part(self, record: Record, kind: str) -> Record:
        """The run itself if it is of this kind, else that part of a whole job."""
        if record.status != "finished":
            raise InputError(
                f"Run {record.run_id} failed, so it has no results. Choose another from `phaselife runs list`."
            )
        if record.kind == kind:
            return record
        if record.kind == "run":
            for part in map(self.record, record.parents):
                if part.kind == kind:
                    return part
        raise InputError(
            f"Run {record.run_id} is of kind {record.kind}, and one of kind {kind} is needed. "
            "See `phaselife runs list`."
        )

    def output(self, record: Record, name: str) -> Path:
        """An output file or folder, checked against its recorded hashes."""
        folder = self.folder(record.run_id)
        relative = record.outputs[name]
        for file, digest in record.files.items():
            belongs = relative in (file, file.split("/")[0])
            if belongs and not has_hash(folder / file, digest):
                raise damaged(f"{folder / file} is missing or has been changed")
        return folder / relative
