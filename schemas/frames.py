"""Runs pandera's checks on a table that is already parsed, and gathers all that fail."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import pandera.pandas as pa


def check(holds: Callable[[pd.Series], Any], problem: str) -> pa.Check:
    """A check on each cell of a column, missing ones included."""
    return pa.Check(lambda column: pd.Series(holds(column), index=column.index), error=problem, ignore_na=False)


def failures(schema: pa.DataFrameSchema, frame: pd.DataFrame) -> dict[tuple[int, str], str]:
    """The first problem of each failing cell, by row and column."""
    found: dict[tuple[int, str], str] = {}
    try:
        schema.validate(frame, lazy=True, inplace=True)
    except pa.errors.SchemaErrors as errors:
        for error in errors.schema_errors:
            if error.check_output is None:
                raise
            for row in error.check_output.index[~error.check_output]:
                found.setdefault((int(row), error.schema.name), error.check.error)
    return found
