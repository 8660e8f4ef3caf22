"""Work across batches on disk, without holding all in memory: finding repeated ids, and gathering persons."""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import feather

from ..data.portfolios.ids import hashes_of, repeated_hashes, repeated_ids, with_duplicates_marked
from ..data.portfolios.persons import dealt
from ..engine.arrays import Array

_HASHES_AT_ONCE = 1_000_000  # 8 MB


def write_batch(frame: pd.DataFrame, path: Path) -> None:
    """Write a batch, and beside it the sorted hashes of its ids."""
    feather.write_feather(pa.Table.from_pandas(frame, preserve_index=False, nthreads=1), path, compression="lz4")
    np.save(path.with_suffix(".npy"), np.sort(hashes_of(frame["policy_id"])))


def read_batch(path: Path) -> pd.DataFrame:
    """As it was written."""
    return feather.read_table(path, use_threads=False).to_pandas(use_threads=False, split_blocks=True)


def _hashes_between(path: Path, low: np.uint64, high: np.uint64) -> Array:
    hashes = np.load(path.with_suffix(".npy"), mmap_mode="r")
    return hashes[hashes.searchsorted(low) : hashes.searchsorted(high, "right")].copy()


def _repeated_hashes(paths: Sequence[Path], rows: int) -> Array:
    ranges = rows // _HASHES_AT_ONCE + 1
    bounds = [np.uint64((2**64 - 1) * number // ranges) for number in range(ranges + 1)]
    repeated = []
    for low, high in itertools.pairwise(bounds):
        repeated.append(repeated_hashes([_hashes_between(path, low, high) for path in paths]))
    return np.unique(np.concatenate(repeated))


def mark_duplicates(paths: Sequence[Path], rows: int) -> None:
    """Rewrite the batches that hold a repeated id, with a problem on those rows."""
    all_ids = (read_batch(path)["policy_id"] for path in paths)
    repeats = repeated_ids(all_ids, _repeated_hashes(paths, rows))
    if not repeats.empty:
        for path in paths:
            write_batch(with_duplicates_marked(read_batch(path), repeats), path)


def _pieces(path: Path) -> Iterator[pd.DataFrame]:
    with pa.OSFile(str(path)) as stream:
        while stream.tell() < stream.size():
            yield pa.ipc.open_stream(stream).read_pandas()


def regroup(paths: Sequence[Path]) -> list[int]:
    """Rewrite the batches with each person's rows in one, and return their sizes. There may then be fewer."""
    with tempfile.TemporaryDirectory(dir=paths[0].parent) as folder:
        for path in paths:
            for number, rows in dealt(read_batch(path), len(paths)):
                table = pa.Table.from_pandas(rows, preserve_index=False)
                with (
                    Path(folder, f"{number:05}").open("ab") as stream,
                    pa.ipc.new_stream(stream, table.schema) as writer,
                ):
                    writer.write_table(table)
            path.unlink()
        sizes = []
        for pieces, path in zip(sorted(Path(folder).iterdir()), paths, strict=False):
            rows = pd.concat(_pieces(pieces), ignore_index=True)
            write_batch(rows, path)
            sizes.append(len(rows))
    return sizes
