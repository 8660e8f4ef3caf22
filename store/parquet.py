"""Result tables as parquet files that carry a format version."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..data.files.writing import replacing


def versioned(frame: pd.DataFrame) -> pa.Table:
    """The table, with the version as its only metadata."""
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    return table.replace_schema_metadata({"phaselife_format_version": "1"})


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a table whole."""
    with replacing(path) as temporary:
        pq.write_table(versioned(frame), temporary, use_dictionary=["product", "state"])
