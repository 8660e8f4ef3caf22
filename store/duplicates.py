"""Finds repeated policy ids across batches on disk, without holding all ids in memory."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..data.portfolios.rows import repeated_ids, with_duplicates_marked
from ..engine.arrays import Array

_HASHES_AT_ONCE = 1_000_000  # 8 MB


def _hashes(ids: pd.Series) -> Array:
    return pd.util.hash_array(ids.to_numpy(object), categorize=False)


def write_batch(frame: pd.DataFrame, path: Path) -> None:
    """Write a batch, and beside it the sorted hashes of its ids."""
    frame.to_parquet(path, index=False, use_dictionary=["product", "source", "problem"], write_statistics=False)
    np.save(path.with_suffix(".npy"), np.sort(_hashes(frame["policy_id"])))


def _hashes_between(path: Path, low: np.uint64, high: np.uint64) -> Array:
    hashes = np.load(path.with_suffix(".npy"), mmap_mode="r")
    return hashes[hashes.searchsorted(low) : hashes.searchsorted(high, "right")].copy()


def _repeated_hashes(paths: Sequence[Path], rows: int) -> Array:
    ranges = rows // _HASHES_AT_ONCE + 1
    bounds = [np.uint64((2**64 - 1) * number // ranges) for number in range(ranges + 1)]
    repeated = []
    for low, high in itertools.pairwise(bounds):
        hashes = np.sort(np.concatenate([_hashes_between(path, low, high) for path in paths]))
        repeated.append(hashes[1:][hashes[1:] == hashes[:-1]])
    return np.unique(np.concatenate(repeated))


def mark_duplicates(paths: Sequence[Path], rows: int) -> None:
    """Rewrite the batches that hold a repeated id, with a problem on those rows."""
    hashes = _repeated_hashes(paths, rows)
    if not len(hashes):
        return
    all_ids = (pd.read_parquet(path, columns=["policy_id"])["policy_id"] for path in paths)
    suspects = [ids[np.isin(_hashes(ids), hashes)] for ids in all_ids]
    repeats = repeated_ids(pd.concat(suspects))
    for path, ids in zip(paths, suspects, strict=True):
        if len(ids):
            write_batch(with_duplicates_marked(pd.read_parquet(path), repeats), path)
