"""Look-up tables: a value for each combination of some keys, such as a premium rate by age at entry and term."""

import re

import numpy as np
import pandas as pd

from ...engine.arrays import Array
from ...engine.errors import InputError, listing
from ...engine.life.products.table import Lookup
from ...schemas.basis import TableSpec
from ..files import values
from ..files.sheets import read_sheets
from ..files.source import InputFile, Notes
from ..files.table import Table, find_table
from ..files.values import is_number
from .columns import file_options, kind_of
from .headings import per_named


def _keys(table: Table, column: int, notes: Notes) -> Array:
    """Numbers, or sexes. An empty cell repeats the one above, as under merged cells."""
    sexes = values.sexes(values.column_of(table.texts(column)))[0]
    keys = sexes if np.isfinite(sexes).any() else table.numbers([column])[:, 0]
    empty = np.array(table.texts(column)) == ""
    if empty.any():
        notes.assume(f"In {table.sheet.title}, an empty {table.headings[column]} repeats the one above.")
    above = np.maximum.accumulate(np.where(empty, 0, np.arange(len(keys))))
    return keys[above]


def _value_columns(table: Table, spec: TableSpec, across: bool) -> list[int]:
    if spec.column and not across:
        return [table.column(spec.column, "column")]
    columns = [column for column in table.headings if any(map(is_number, table.texts(column)))]
    if len(columns) != 1 and not across:
        raise table.refusal('one column must hold the values. Name it with column = "...".')
    return columns


def _check(table: Table, columns: list[int], numbers: Array, what: str) -> None:
    lines = []
    for index, position in np.argwhere(~np.isfinite(numbers)):
        at = table.rows[index], columns[position]
        text = values.as_text(table.sheet.cell(*at))
        if text or what == "key":
            lines.append(f"{table.sheet.place(*at)}: {text[:40]!r} is not a number; correct this {what}")
    if lines:
        raise InputError(listing(f"{table.sheet.title} cannot be used:", lines, most=20))


def read_lookup(name: str, spec: TableSpec, file: InputFile, notes: Notes) -> Lookup:
    """A row for each combination. The last key may instead run across the header, if all other headings are numbers."""
    names = tuple(spec.keys or ())
    kind = kind_of("a look-up table", f"a column headed {names[0]}", [re.escape(values.label(names[0]))])
    table = find_table(read_sheets(file, spec.sheet), kind, file_options(spec), notes)
    down = [table.column(key, "keys") for key in names[:-1]]
    others = table.without(*down)
    across = bool(down) and not others.named(names[-1]) and all(map(is_number, filter(None, others.headings.values())))
    if not across:
        down.append(table.column(names[-1], "keys"))
    columns = _value_columns(table.without(*down), spec, across)
    keys = np.column_stack([_keys(table, column, notes) for column in down])
    numbers = table.numbers(columns)
    _check(table, down, keys, "key")
    _check(table, columns, numbers, "value")
    table.refuse_repeats(list(map(tuple, keys)), "tables", used=[*down, *columns])
    if (repeated := pd.DataFrame(keys).duplicated()).any():
        raise table.refusal(
            f"{table.sheet.place(table.rows[int(repeated.argmax())], down[0])} repeats an earlier row's keys. Keep one."
        )
    if across:
        headings = values.column_of(table.headings[column] for column in columns)
        last = values.numbers(headings, values.decimal_mark(headings))[0]
        keys = np.column_stack([np.repeat(keys, len(columns), axis=0), np.tile(last, len(keys))])
    known = np.isfinite(numbers.ravel())
    if not known.any():
        raise table.refusal("it has a header, but no values under it. Save or copy it again.")
    heading = "the cells" if across else repr(table.headings[columns[0]])
    if not spec.per and per_named(" | ".join([heading, *table.titles])):
        notes.warn(
            f"Table {name}: its labels give a unit, and its values are used as they stand. Confirm that with per "
            "= 1, or divide them with per."
        )
    per = f", divided by {spec.per:g}" if spec.per else ""
    notes.assume(
        f"Table {name}: {known.sum():,} values by {', '.join(names)}, from {heading} of {table.sheet.title}{per}."
    )
    return Lookup.of(names, keys[known], numbers.ravel()[known] / (spec.per or 1))
