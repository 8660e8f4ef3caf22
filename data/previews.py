"""Files as they are read, for a user to look at before anything is valued."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from ..engine.life.products.table import Lookup, Table
from ..schemas.basis import TableSpec
from ..schemas.calibration import Preview
from ..schemas.documents import JsonObject, validated
from .bases.reader import Basis
from .files.source import FileOptions, InputFile, Notes
from .portfolios.rows import read_batches
from .portfolios.sources import PortfolioFiles, members
from .tables.reader import read_table

_FIRST_POLICIES = 10
_BATCH = 50_000


def _life_table(table: Table) -> pd.DataFrame:
    """As the probability of leaving within a year at that intensity."""
    sexes, columns, ages = np.indices(table.intensities.shape).reshape(3, -1)
    frame = pd.DataFrame(
        {
            "sex": np.array(["F", "M"])[sexes] if table.by_sex else "",
            table.by: table.first_column + columns,
            "age": table.first_age + ages,
            "intensity": table.intensities.ravel(),
            "q": -np.expm1(-table.intensities.ravel()),
        }
    )
    return frame.dropna().drop(columns=[] if table.by_sex else ["sex"])


def _lookup(table: Lookup) -> pd.DataFrame:
    sizes = [len(axis.keys) for axis in table.axes]
    positions = np.unravel_index(table.cells.keys.astype(int), sizes, order="F")
    keys = {name: axis.keys[at] for name, axis, at in zip(table.names, table.axes, positions, strict=True)}
    return pd.DataFrame(keys | {"value": table.cells.values})


def preview_table(keys: JsonObject) -> Preview:
    """The table that an entry of a basis with these keys would give."""
    spec = validated(TableSpec, keys, "These options")
    notes = Notes()
    table = read_table(Path(keys["file"]).stem, spec, InputFile.at, notes)
    frame = _lookup(table) if isinstance(table, Lookup) else _life_table(table)
    return Preview(
        summary=f"{len(frame):,} values", rows=frame.to_dict("records"), assumed=notes.assumed, warnings=notes.warnings
    )


def _in_words(policies: pd.DataFrame, basis: Basis) -> pd.DataFrame:
    states = [
        basis.products[name].states[state] for name, state in zip(policies["product"], policies["state"], strict=True)
    ]
    shown = policies.drop(columns=["source", "row", "problem"]).assign(
        state=states, sex=policies["sex"].map({0: "F", 1: "M"}).fillna("")
    )
    return shown.rename(columns=lambda name: name.removeprefix("parameter "))


def preview_portfolio(path: str, basis: Basis, date: datetime.date | None, options: FileOptions) -> Preview:
    """Every row is read and checked, but none is valued."""
    notes = Notes()
    first = pd.DataFrame()
    problems = list[str]()
    good = bad = 0
    lives = 0.0
    for batch in read_batches(PortfolioFiles(members(path)), basis, date, options, _BATCH, notes):
        readable = batch["problem"] == ""
        first = pd.concat([first, batch[readable][: _FIRST_POLICIES - len(first)]])
        faults = batch[~readable][: _FIRST_POLICIES - len(problems)]
        problems += [f"{row.source} {row.row}: {row.problem}" for row in faults.itertuples()]
        good += int(readable.sum())
        bad += int((~readable).sum())
        lives += batch["count"][readable].sum()
    return Preview(
        summary=f"{good:,} policies with {lives:,.10g} lives can be read, and {bad:,} cannot",
        rows=_in_words(first, basis).to_dict("records"),
        assumed=notes.assumed,
        warnings=notes.warnings,
        problems=problems,
    )
