"""Life tables from CSV, Excel and XTbML, the Danish FSA's longevity benchmark among them."""

import re
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...engine.arrays import Array
from ...engine.errors import InputError, listing, suggest
from ...engine.life.products.table import CERTAIN, Table
from ...schemas.basis import TableSpec
from ...schemas.frames import failures
from ...schemas.life_table import life_table_schema
from ..files import values
from ..files.sheets import Sheet, read_sheets, the_one
from ..files.source import InputFile, Notes
from .xtbml import read_xtbml

_AGE = r"(age|alder|x)( x| years| aar)?"
_HOLDS = {
    "q": r"\bqx?\b|probabilit|sandsynlighed",
    "intensity": r"\b(mu|my|μ)x?\b|intensit|force|hazard",
    "survivors": r"\blx?\b|survivor|overlevende",
}
_BENCHMARK = ["alder", "kvinder", "maend"]


class _Columns(NamedTuple):
    first_age: int
    rows: list[Array]
    holds: str


def _header(sheet: Sheet) -> int | None:
    rows = enumerate(sheet.rows[:30])
    return next(
        (
            row
            for row, cells in rows
            if len(cells) > 1 and any(re.fullmatch(_AGE, values.label(each)) for each in cells)
        ),
        None,
    )


def _sex_named(label: str) -> float | None:
    return next((values.SEXES[word] for word in label.split() if word in values.SEXES), None)


def _checked(sheet: Sheet, rows: list[int], side: int, column: int, holds: str) -> tuple[int, Array]:
    filled = [index for index, row in enumerate(rows) if sheet.cell(row, column) != ""]
    if not filled:
        raise InputError(f"{sheet.title} has a header, but no values under it. Save or copy it again.")
    rows = rows[filled[0] : filled[-1] + 1]
    cells = values.column_of(sheet.cell(row, column) for row in rows)
    points, commas, either = values.decimal_evidence(cells)
    grouped = holds == "survivors" and not (points or commas)  # as in 99.338 beside 812
    decimal: values.Decimal = "comma" if commas > points or (not points and ("," in either) != grouped) else "point"
    ages = values.numbers(
        values.column_of(values.as_text(sheet.cell(row, side)).removesuffix("+") for row in rows), "point"
    )[0]
    frame = pd.DataFrame({"age": ages, "value": values.numbers(cells, decimal)[0]}).sort_values("age", kind="stable")
    if problems := failures(life_table_schema(holds), frame):
        places = [
            ((rows[row], side if name == "age" else column), why) for (row, name), why in sorted(problems.items())
        ]
        lines = [
            (
                f"{f'age {sheet.cell(at[0], side)}' if sheet.form == 'XTbML' else sheet.place(*at)}: "
                f"{values.as_text(sheet.cell(*at))[:40]!r} {why}"
            )
            for at, why in places
        ]
        raise InputError(listing(f"{sheet.title} cannot be used:", lines, 20))
    return int(frame["age"].iloc[0]), frame["value"].to_numpy()


def _read(file: InputFile, spec: TableSpec, holds: str | None) -> _Columns:
    sheets = [read_xtbml(file, spec.part)] if file.kind == "xml" else read_sheets(file, spec.sheet)
    if not (found := [sheet for sheet in sheets if _header(sheet) is not None]):
        raise InputError(
            f"{file.name}: no column is headed age or alder. Check that it is a life table, and name that column so."
        )
    sheet = the_one(found, "a table", 'sheet = "..."')
    top = _header(sheet) or 0
    labels = {column: label for column, cell in enumerate(sheet.rows[top]) if (label := values.label(cell))}
    benchmark = list(labels.values()) == _BENCHMARK
    side = next(column for column, label in labels.items() if re.fullmatch(_AGE, label))
    rows = [row for row in range(top + 1, len(sheet.rows)) if any(map(values.as_text, sheet.rows[row]))]
    if sheet.separator and (
        long := [row for row in rows if any(map(values.as_text, sheet.rows[row][len(sheet.rows[top]) :]))]
    ):
        raise InputError(
            f"{sheet.title}, line {long[0] + 1} has more cells than the header. With decimal commas, use semicolons."
        )
    del labels[side]
    kinds = {
        column: next((kind for kind, words in _HOLDS.items() if re.search(words, label)), None)
        for column, label in labels.items()
    }
    by_row = next((column for column, label in labels.items() if label in ("sex", "gender", "koen")), None)
    columns = [column for column in labels if column != by_row]
    if spec.column and holds != "improvements":
        columns = [column for column in columns if labels[column] == values.label(spec.column)]
    elif holds in kinds.values() if holds else any(kinds.values()):
        best = holds or next(kind for kind in _HOLDS if kind in kinds.values())
        columns = [column for column in columns if kinds[column] == best]
    by_sex = [column for column in columns if _sex_named(labels[column]) is not None]
    columns = by_sex if len(by_sex) == 2 else columns
    sexes = [_sex_named(labels[column]) for column in columns]
    if len(columns) == 2 and set(sexes) == {0, 1}:
        parts = [(rows, columns[sexes.index(sex)]) for sex in (0, 1)]
    elif len(columns) == 1 and by_row is not None:
        codes = values.sexes(values.column_of(sheet.cell(row, by_row) for row in rows))[0]
        if np.isnan(codes).any():
            raise InputError(
                f"{sheet.title}, {sheet.place(rows[int(np.isnan(codes).argmax())], by_row)}: write the sex as F or M."
            )
        parts = [
            ([row for row, code in zip(rows, codes, strict=True) if code == sex], columns[0])
            for sex in np.unique(codes)
        ]
    elif len(columns) == 1:
        if by_sex and spec.file and not spec.column:
            raise InputError(
                f"{sheet.title} has values for one sex only. To use them for everyone, "
                f'add column = "{labels[columns[0]]}".'
            )
        parts = [(rows, columns[0])]
    else:
        headings = [values.as_text(sheet.cell(top, column)) for column in labels]
        raise InputError(
            f"{sheet.title}: a table has one column of values, or one for each sex; tables by duration or year are not "
            f'supported. Name one with column = "...". {suggest(spec.column or "", headings)}'
        )
    labelled = kinds[columns[0]]
    if holds and labelled and holds != labelled:
        raise InputError(f"{sheet.title}: its header says that it holds {labelled}, not {holds}. Correct one of them.")
    if not (
        holds := holds or labelled or ("intensity" if benchmark and "doedelighed" in values.label(file.name) else None)
    ):
        raise InputError(f'{sheet.title} does not say what it holds. Add holds = "q", "intensity" or "survivors".')
    return _joined(
        [
            _Columns(age, [row], holds)
            for age, row in (_checked(sheet, some, side, column, holds) for some, column in parts)
        ],
        file.name,
    )


def _joined(parts: list[_Columns], name: str) -> _Columns:
    """The sexes together, from the first age that both have."""
    first = max(part.first_age for part in parts)
    rows = [row[first - part.first_age :] for part in parts for row in part.rows]
    if len(rows) > 2 or len({len(row) for row in rows}) > 1 or len({part.holds for part in parts}) > 1:
        raise InputError(
            f"{name}: each sex needs one column, of the same kind and with the same last age. Make them alike."
        )
    return _Columns(first, rows, parts[0].holds)


def _intensities(columns: _Columns, name: str) -> Array:
    table = np.array(columns.rows)
    with np.errstate(all="ignore"):
        if columns.holds == "survivors":
            table = np.nan_to_num(1 - table[:, 1:] / table[:, :-1], nan=1.0)
        result = table if columns.holds == "intensity" else np.minimum(-np.log1p(-table), CERTAIN)
    if not result.size:
        raise InputError(f"{name} has too few ages. Give the whole table.")
    return result


def read_table(name: str, spec: TableSpec, locate: Callable[[str], InputFile], notes: Notes) -> Table:
    """The table of one entry of a basis. `locate` finds the files that it names."""
    paths = [spec.file] if spec.file else [spec.female or "", spec.male or ""]
    if "forbedring" in values.label(PurePath(paths[0]).name):
        raise InputError(
            f"{paths[0]} is named as a file of improvements. Give it as improvements, and the mortality as file."
        )
    columns = _joined([_read(locate(path), spec, spec.holds) for path in paths], paths[0])
    intensities = _intensities(columns, paths[0])
    improvements = None
    between = spec.between or ("linear" if columns.holds == "intensity" else "constant")
    if between == ("uniform" if columns.holds == "intensity" else "linear"):
        raise InputError(
            f'between = "{between}" does not suit a table of {columns.holds}. Use linear for intensities, '
            "uniform for q, or constant."
        )
    years = {int(year) for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", PurePath(paths[0]).name)}
    base_year = spec.base_year or (min(years) if len(years) == 1 else None)
    if spec.improvements:
        trend = _read(locate(spec.improvements), spec, "improvements")
        improvements = np.array(trend.rows)
        if trend.first_age != columns.first_age or improvements.shape != intensities.shape:
            raise InputError(f"{spec.improvements} must cover the same ages and sexes as {paths[0]}.")
        if base_year is None:
            raise InputError(
                f"The name of {paths[0]} does not give the year that its improvements start from. Add base_year."
            )
        if years and base_year not in years:
            notes.warn(f"Table {name}: base_year is {base_year}, but the file's name says {min(years)}.")
    elif spec.base_year:
        raise InputError("base_year has no effect without improvements. Add those, or remove it.")
    last = columns.first_age + intensities.shape[1] - 1
    improved = (
        f", improved from {base_year}{'' if spec.base_year else ' (the year in its name)'}" if spec.improvements else ""
    )
    notes.assume(
        f"Table {name}: "
        f"{columns.holds} for ages {columns.first_age} to {last}{' by sex' if len(intensities) == 2 else ''}"
        f'{improved}; between = "{between}", beyond = "{spec.beyond}".'
    )
    return Table(columns.first_age, intensities, between, spec.beyond, improvements, base_year or 0)
