"""The files of a portfolio's batches. Finished ones outlive an interrupted run, and the same job resumes from them."""

import datetime
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from ..data.files.source import Notes
from ..data.files.writing import replacing
from ..data.portfolios.persons import PERSON
from ..engine.distribution.books.book import Book, joined_by_product
from ..engine.distribution.books.per_life import PerLife
from ..engine.errors import InputError
from ..engine.life.products.policies import Policies
from ..engine.life.products.product import Product
from ..portfolio.batch import ValuedBatch
from ..portfolio.stresses import ProductSums, by_product
from ..portfolio.totals import Totals
from ..schemas.record import Record
from . import codec
from .archive import Store
from .disk import fingerprint, read_json, write_json
from .draft import versions
from .duplicates import mark_duplicates, read_batch, regroup, write_batch
from .inputs import StoredInputs
from .job import Job
from .parquet import versioned, write_table


class Ingested(NamedTuple):
    """The number of rows in each batch, and the reader's notes."""

    sizes: list[int]
    assumed: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Batches:
    """A batch is done when its totals exist. They are written last, so a redone batch is never counted twice."""

    folder: str

    def _path(self, number: int, what: str) -> Path:
        return Path(self.folder) / f"{number:05}-{what}"

    def _paths(self, what: str) -> list[Path]:
        return sorted(Path(self.folder).glob(f"*-{what}"), key=lambda path: int(path.name.split("-")[0]))

    def ingested(self) -> Ingested | None:
        """What `write_rows` returned, if it has run to its end."""
        path = self._path(0, "ingested.json")
        return Ingested(*read_json(path)) if path.exists() else None

    def write_rows(self, parsed: Iterable[pd.DataFrame], notes: Notes, by_person: bool) -> Ingested:
        """Keep the parsed batches, with repeated ids marked. If `by_person`, each person's rows are put in one."""
        sizes = list[int]()
        has_persons = False
        for stale in self._paths("rows.arrow"):
            stale.unlink()
        for rows in parsed:
            write_batch(rows, self._path(len(sizes), "rows.arrow"))
            sizes.append(len(rows))
            has_persons |= PERSON in rows
        mark_duplicates(self._paths("rows.arrow"), sum(sizes))
        if by_person and has_persons:
            sizes = regroup(self._paths("rows.arrow"))
        ingested = Ingested(sizes, notes.assumed, notes.warnings)
        write_json(self._path(0, "ingested.json"), ingested)
        return ingested

    def rows(self, number: int) -> pd.DataFrame:
        """One parsed batch."""
        return read_batch(self._path(number, "rows.arrow"))

    def is_done(self, number: int) -> bool:
        """Whether the batch needs no more work."""
        return self._path(number, "totals.json").exists()

    def finish(self, number: int, batch: ValuedBatch) -> None:
        """Keep a batch's results, so that a resumed run need not value it again."""
        write_table(batch.valued, self._path(number, "valued.parquet"))
        if len(batch.rejected):
            write_table(batch.rejected, self._path(number, "rejected.parquet"))
        codec.write(self._path(number, "totals.json"), batch.totals)

    def totals(self) -> Totals:
        """Of all finished batches."""
        return sum((codec.read(path, Totals) for path in self._paths("totals.json")), Totals())

    def gather_rejected(self, target: Path, most: int) -> pd.DataFrame:
        """Write all rejected policies to one file, if there are any, and return the first `most`."""
        paths = self._paths("rejected.parquet")
        first = pd.DataFrame()
        if paths:
            with pq.ParquetWriter(target, pq.read_schema(paths[0])) as writer:
                for frame in map(pd.read_parquet, paths):
                    writer.write_table(versioned(frame))
                    first = pd.concat([first, frame[: most - len(first)]])
        return first

    def valued(self) -> list[Path]:
        """The files of the policies' values, in order."""
        return self._paths("valued.parquet")

    def publish(self, target: Path) -> None:
        """Make the valued batches one parquet folder."""
        target.mkdir(exist_ok=True)
        sources = self.valued()
        only_some_whole = len({pq.read_schema(source).field("count").type for source in sources}) > 1
        for number, source in enumerate(sources):
            part = target / f"part-{number:05}.parquet"
            if only_some_whole:
                write_table(pd.read_parquet(source).astype({"count": "float64"}), part)
                continue
            try:
                part.hardlink_to(source)
            except OSError:
                shutil.copyfile(source, part)

    def write_stresses(self, number: int, parts: dict[str, ProductSums]) -> None:
        """Keep a batch's life stresses."""
        codec.write(self._path(number, "stresses.json"), parts)

    def read_stresses(self) -> dict[str, ProductSums]:
        """Of all batches, by product."""
        return by_product(codec.read(path, dict[str, ProductSums]) for path in self._paths("stresses.json"))

    def write_books(self, number: int, books: list[Book], job: Job) -> None:
        """Keep a batch's measures of risk."""
        names = list(job.inputs.basis().products)
        arrays = {}
        for book in books:
            policies = book.policies
            index = names.index(policies.product.name)
            facts = [policies.age, policies.state, policies.sex, policies.count, *policies.parameters.values()]
            arrays[f"policies {index}"] = np.array(facts)
            arrays[f"per life {index}"] = np.array(book.per_life)
            arrays[f"timeline {index}"] = book.timeline
        with replacing(self._path(number, "books.npz")) as temporary, temporary.open("wb") as stream:
            np.savez(stream, allow_pickle=False, **arrays)

    def read_books(self, job: Job) -> list[Book]:
        """A book for each product that the portfolio holds."""
        books = []
        for index, product in enumerate(job.inputs.basis().products.values()):
            parts = [_read_book(path, index, product, job.inputs.date()) for path in self._paths("books.npz")]
            books += joined_by_product([part for part in parts if part], [product.name])
        return books


def _read_book(path: Path, index: int, product: Product, date: datetime.date | None) -> Book | None:
    with np.load(path) as arrays:
        if f"policies {index}" not in arrays:
            return None
        age, state, sex, count, *values = arrays[f"policies {index}"]
        parameters = dict(zip(product.parameters, values, strict=True))
        policies = Policies(product, age, state.astype(int), sex, count, parameters, date)
        return Book(policies, PerLife(*arrays[f"per life {index}"]), arrays[f"timeline {index}"])


def _folder(inputs: StoredInputs) -> Path:
    content = [inputs.settings, [entry.model_dump() for entry in inputs.entries], versions()]
    return inputs.store.root / "work" / f"batches-{fingerprint(content)[:24]}"


@contextmanager
def _alone(folder: Path) -> Iterator[bool]:
    """Whether no other run is using the folder. None will, until the block ends."""
    lock = FileLock(folder.with_suffix(".lock"), timeout=0, thread_local=False)
    with suppress(Timeout):
        lock.acquire()
    try:
        yield lock.is_locked
    finally:
        if lock.is_locked:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()


@contextmanager
def batches_of(job: Job) -> Iterator[Batches]:
    """The folder for this job's content. It stays until `forget_batches`, unless the input turns out to be bad."""
    folder = _folder(job.inputs)
    with _alone(folder) as is_free:
        folder = folder if is_free else job.scratch / "batches"
        folder.mkdir(exist_ok=True)
        try:
            yield Batches(str(folder))
        except InputError:
            shutil.rmtree(folder, ignore_errors=True)
            raise


def forget_batches(store: Store, record: Record) -> None:
    """Remove those of a run that has joined the chain."""
    folder = _folder(StoredInputs.of(store, record))
    with _alone(folder) as is_free:
        if is_free:
            shutil.rmtree(folder, ignore_errors=True)
