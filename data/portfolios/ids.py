"""Repeated policy ids. They are looked for by their hashes, which take a tenth of the time and the memory."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ...engine.arrays import Array, kernel

# Those of the 64-bit Fowler-Noll-Vo hash, and an odd multiplier that spreads the last byte over the high bits.
_START = np.uint64(0xCBF29CE484222325)
_PRIME = np.uint64(0x100000001B3)
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _hash(letters: Array, offsets: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        value = _START
        for at in range(offsets[row], offsets[row + 1]):
            value = (value ^ np.uint64(letters[at])) * _PRIME
        hashes[row] = value * _SPREAD


def hashes_of(ids: pd.Series) -> Array:
    """A hash of each policy's id."""
    text = pa.array(ids, pa.large_string())
    if isinstance(text, pa.ChunkedArray):
        text = text.combine_chunks()
    _, offsets, letters = text.buffers()
    arrays = np.frombuffer(letters or b"", np.uint8), np.frombuffer(offsets, np.int64)[text.offset :]
    for array in arrays:
        array.flags.writeable = False  # one type, so one compilation
    hashes = np.empty(len(text), np.uint64)
    _hash(*arrays, hashes)
    return hashes


def repeated_hashes(hashes: Sequence[Array]) -> Array:
    """The hashes that occur more than once."""
    in_order = np.sort(np.concatenate(hashes))
    return np.unique(in_order[1:][in_order[1:] == in_order[:-1]])


def repeated_ids(batches: Iterable[pd.Series], suspects: Array) -> pd.Series:
    """How often each id occurs, for those that occur more than once. Their hashes are among the `suspects`."""
    if not len(suspects):
        return pd.Series([], dtype=int)
    ids = pd.concat(batch[np.isin(hashes_of(batch), suspects)] for batch in batches)
    counts = ids[ids != ""].value_counts()
    return counts[counts > 1]


def with_duplicates_marked(batch: pd.DataFrame, repeats: pd.Series) -> pd.DataFrame:
    """Give a problem to every row whose id is among the `repeats`: nothing says which of them is right."""
    if repeats.empty:
        return batch
    times = batch["policy_id"].map(repeats).dropna().astype(int)
    earlier = batch.loc[times.index, "problem"]
    reason = "policy_id is a duplicate, on " + times.astype("str") + " rows; give each policy its own"
    problems = batch["problem"].copy()
    problems[times.index] = earlier.where(earlier == "", earlier + "; ") + reason
    return batch.assign(problem=problems)


def without_duplicates(batches: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """A portfolio's batches in memory, with the rows whose id repeats marked as bad."""
    ids = [batch["policy_id"] for batch in batches]
    repeats = repeated_ids(ids, repeated_hashes(list(map(hashes_of, ids))))
    return [with_duplicates_marked(batch, repeats) for batch in batches]
