"""Rows with the same `person_id` are one person's. The solvency stresses need them in one batch."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...engine.arrays import Array
from .ids import hashes_of

PERSON = "person_id"


def _owners(rows: pd.DataFrame) -> pd.Series:
    """A row that names no person is its own."""
    named = rows[PERSON].fillna("") if PERSON in rows else pd.Series("", rows.index, "str")
    return ("person " + named).where(named != "", "policy " + rows["policy_id"])


def persons_of(rows: pd.DataFrame) -> Array:
    """A number for each row's person."""
    return pd.factorize(_owners(rows))[0] if PERSON in rows else np.arange(len(rows))


def dealt(rows: pd.DataFrame, batches: int) -> Iterator[tuple[int, pd.DataFrame]]:
    """The rows that go to each of so many batches, which is decided by their person alone."""
    numbers = hashes_of(_owners(rows)) % np.uint64(batches)
    return ((int(number), some) for number, some in rows.groupby(numbers))


def regrouped(batches: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Batches in memory, with each person's rows in one."""
    if not any(PERSON in rows for rows in batches):
        return batches
    return [some.reset_index(drop=True) for _, some in dealt(pd.concat(batches, ignore_index=True), len(batches))]
