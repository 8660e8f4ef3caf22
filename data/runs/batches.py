"""The files of a portfolio's batches. Finished ones outlive an interrupted run, and the same job resumes from them."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from ...engine.distribution.book import Book
from ...engine.errors import InputError
from ...engine.life.policies import Policies
from ..store.disk import fingerprint, read_json, replacing
from ..store.draft import versions
from .job import Job
from .parquet import versioned


@dataclass(frozen=True)
class Batches:
    """A batch is done when its totals exist. They are written last, so a redone batch is never counted twice."""

    folder: str

    def path(self, number: int, what: str) -> Path:
        """One of a batch's files."""
        return Path(self.folder) / f"{number:05}-{what}"

    def is_done(self, number: int) -> bool:
        """Whether the batch needs no more work."""
        return self.path(number, "totals.json").exists()

    def totals(self, count: int) -> Iterator[dict[str, Any]]:
        """Each batch's totals."""
        return (read_json(self.path(number, "totals.json")) for number in range(count))

    def gather_rejected(self, count: int, target: Path, most: int) -> pd.DataFrame:
        """Write all rejected policies to one file, and return the first `most`."""
        paths = [path for number in range(count) if (path := self.path(number, "rejected.parquet")).exists()]
        first = pd.DataFrame()
        with pq.ParquetWriter(target, pq.read_schema(paths[0])) as writer:
            for frame in map(pd.read_parquet, paths):
                writer.write_table(versioned(frame))
                first = pd.concat([first, frame[: most - len(first)]])
        return first

    def publish(self, count: int, target: Path) -> None:
        """Make the valued batches one parquet folder."""
        target.mkdir(exist_ok=True)
        for number in range(count):
            source, part = self.path(number, "valued.parquet"), target / f"part-{number:05}.parquet"
            try:
                part.hardlink_to(source)
            except OSError:
                shutil.copyfile(source, part)

    def write_books(self, number: int, books: list[Book], job: Job) -> None:
        """Keep a batch's measures of risk."""
        names, arrays = list(job.basis().products), {}
        for book in books:
            each, index = book.policies, names.index(book.policies.product.name)
            arrays[f"policies {index}"] = np.array(
                [each.age, each.state, each.sex, each.count, *each.parameters.values()]
            )
            arrays[f"risks {index}"], arrays[f"monthly {index}"] = book.risks, book.monthly
        with replacing(self.path(number, "books.npz")) as temporary, temporary.open("wb") as stream:
            np.savez(stream, allow_pickle=False, **arrays)

    def read_books(self, count: int, job: Job) -> list[Book]:
        """A book for each product that the portfolio holds."""
        products, date = list(job.basis().products.values()), job.date()
        parts: list[list[Book]] = [[] for _ in products]
        for number in range(count):
            with np.load(self.path(number, "books.npz")) as arrays:
                for index, product in enumerate(products):
                    if f"policies {index}" in arrays:
                        age, state, sex, lives, *values = arrays[f"policies {index}"]
                        policies = Policies(
                            product,
                            age,
                            state.astype(int),
                            sex,
                            lives,
                            dict(zip(product.parameters, values, strict=True)),
                            date,
                        )
                        parts[index].append(Book(policies, arrays[f"risks {index}"], arrays[f"monthly {index}"]))
        return [Book.joined(each) for each in parts if each]


@contextmanager
def batches_of(job: Job) -> Iterator[Batches]:
    """The folder for this job's content. It is removed unless the run fails in a way that a second try may mend."""
    folder = Path(job.store) / "work" / f"batches-{fingerprint([job.settings, job.inputs, versions()])[:24]}"
    lock = FileLock(folder.with_suffix(".lock"), timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:  # the same job is running elsewhere
        folder = job.scratch / "batches"
    try:
        folder.mkdir(exist_ok=True)
        yield Batches(str(folder))
        shutil.rmtree(folder)
    except InputError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    finally:
        if lock.is_locked:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()
