"""Finds repeated policy ids across batches on disk, without holding all ids in memory."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ...engine.arrays import Array


def _hashes(ids: pd.Series) -> Array:
    return pd.util.hash_array(ids.to_numpy(object), categorize=False)


def write_batch(frame: pd.DataFrame, path: Path) -> None:
    """Write a batch, and beside it the sorted hashes of its ids."""
    frame.to_parquet(path, index=False, use_dictionary=["product", "source", "problem"], write_statistics=False)
    np.save(path.with_suffix(".npy"), np.sort(_hashes(frame["policy_id"])))


def _repeated_hashes(paths: Sequence[Path], rows: int) -> Array:
    """The hashes are compared one range at a time, each with about a million."""
    ranges, repeated = rows // 1_000_000 + 1, []
    for number in range(ranges):
        low, high = (np.uint64((2**64 - 1) * each // ranges) for each in (number, number + 1))
        maps = (np.load(path.with_suffix(".npy"), mmap_mode="r") for path in paths)
        hashes = np.sort(
            np.concatenate([each[each.searchsorted(low) : each.searchsorted(high, "right")].copy() for each in maps])
        )
        repeated.append(hashes[1:][hashes[1:] == hashes[:-1]])
    return np.unique(np.concatenate(repeated))


def mark_duplicates(paths: Sequence[Path], rows: int) -> None:
    """Give a problem to every row whose id occurs more than once: nothing says which of them is right."""
    suspects, found = _repeated_hashes(paths, rows), []
    for path in paths if len(suspects) else []:
        frame = pd.read_parquet(path, columns=["policy_id"])
        found.append(frame["policy_id"][np.isin(_hashes(frame["policy_id"]), suspects) & (frame["policy_id"] != "")])
    counts = pd.concat(found).value_counts() if found else None
    for path, ids in zip(paths, found, strict=False):
        times = ids.map(counts)
        if len(times := times[times > 1]):
            frame = pd.read_parquet(path)
            earlier = frame.loc[times.index, "problem"]
            reason = "policy_id is a duplicate, on " + times.astype("str") + " rows; give each policy its own"
            frame.loc[times.index, "problem"] = earlier.where(earlier == "", earlier + "; ") + reason
            write_batch(frame, path)
