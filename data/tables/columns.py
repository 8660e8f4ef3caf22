"""Finds a life table in a file, and the cells that hold each sex and each year of it."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...schemas.basis import TableSpec
from ..files import values
from ..files.sheets import read_sheets
from ..files.source import FileOptions, InputFile, Notes
from ..files.table import Kind, Table, find_table, table_at
from ..files.values import is_number
from . import soa
from .headings import AGE, Heading, Quantity, heading_of

_SEX = "sex|gender|koen|geschlecht"
_BY_COLUMN = {
    "duration": r"duration|dur|policy year|years since entry|select year|varighed",
    "year": r"(calendar )?year|aar|jahr|tid",
    "cohort": r"cohort|(birth year|year of birth)|year|aargang|foedselsaar|geburtsjahr",
}
_PREFERRED: tuple[Quantity, ...] = ("q", "intensity", "survivors", "p", "central rates")


class Run(NamedTuple):
    """The cells of one sex and one year or duration: `column` in the rows of `table`, beside the ages in `side`."""

    table: Table
    side: int
    column: int
    sex: float | None
    key: int | None = None


def kind_of(name: str, needs: str, headings: Iterable[str]) -> Kind:
    """A table of a basis, whose header has a cell that matches one of these patterns."""
    patterns = list(headings)

    def is_header(row: list[Any], _: list[Any]) -> bool:
        labels = [values.label(cell) for cell in row if values.as_text(cell)]
        return len(labels) > 1 and any(re.fullmatch(pattern, label) for pattern in patterns for label in labels)

    return Kind(
        name, needs, is_header, 'sheet = "..."', "header_row = ..., with age_column", 'keep = {{ "{}" = "{}" }}'
    )


def file_options(spec: TableSpec) -> FileOptions:
    """The header's row and the filters that a table's entry gives."""
    return FileOptions(header_row=spec.header_row, keep=tuple((name, str(value)) for name, value in spec.keep.items()))


def _with_groups(table: Table, notes: Notes) -> Table:
    """A header of two rows as one. What stands over a column also stands over the next, up to a gap."""
    sheet = table.sheet
    if table.rows[:1] == [table.top + 1] and not any(
        re.match(r"\d", values.as_text(cell)) for cell in sheet.rows[table.top + 1]
    ):
        lower = table_at(sheet, table.kind, table.top + 1, notes)
        return replace(lower, top=table.top, whole_header=(), headings=_joined(table.headings, lower.headings))
    over = {column: values.as_text(sheet.cell(table.top - 1, column)) for column in table.headings if table.top > 0}
    if sum(map(bool, over.values())) > 1 and sheet.separator != " ":
        return replace(table, top=table.top - 1, whole_header=(), headings=_joined(over, table.headings))
    return table


def _joined(over: dict[int, str], under: dict[int, str]) -> dict[int, str]:
    joined = {}
    group = ""
    for column, text in under.items():
        group = over.get(column, "") or (group if text else "")
        is_age = re.fullmatch(AGE, values.label(text))
        joined[column] = text if is_age else f"{group} {text}".strip()
        if re.fullmatch(AGE, values.label(group)):
            group = ""
    return joined


def find(file: InputFile, spec: TableSpec, notes: Notes) -> Table:
    """The table, with its header as one row."""
    sheets = [soa.as_sheet(file, spec.part)] if file.kind == "xml" else read_sheets(file, spec.sheet)
    if len(sheets) == 1 and soa.is_its_csv(sheets[0]):
        sheets = [soa.as_sheet(sheets[0], spec.part)]
    age = re.escape(values.label(spec.age_column)) if spec.age_column else AGE
    kind = kind_of("a life table", "a column headed age, beside one of values", [age])
    options = file_options(spec)
    table = find_table(sheets, kind, replace(options, keep=()), notes)
    return _with_groups(table, notes).keeping(options.keep, notes)


def age_columns(table: Table, spec: TableSpec) -> list[int]:
    """More than one, where tables stand side by side."""
    found = [table.column(spec.age_column, "age_column")] if spec.age_column else table.matching(AGE)
    if not found:
        raise table.refusal('no column is headed age. Name it with age_column = "...".')
    return found


def _named(table: Table, heading: str, option: str) -> list[int]:
    """By the whole heading, or by its lower row."""
    last_words = [column for column, text in table.headings.items() if text.endswith(f" {heading}")]
    return table.named(heading) or last_words or [table.column(heading, option)]


def _candidates(table: Table, headings: dict[int, Heading], wanted: Quantity | None, notes: Notes) -> list[int]:
    """The columns that may hold what is wanted, as far as their headings can narrow them down."""
    quantities = {heading.quantity for heading in headings.values()}
    best = wanted or next((quantity for quantity in _PREFERRED if quantity in quantities), None)
    if best == "intensity" and best not in quantities and None not in quantities:
        best = "central rates"
    labelled = [column for column, heading in headings.items() if heading.quantity == best]
    unlabelled = [column for column, heading in headings.items() if heading.quantity is None and column not in labelled]
    rivals = [column for column in unlabelled if headings[column].sex is not None and (wanted or not labelled)]
    columns = [*labelled, *rivals] if labelled else unlabelled or list(headings)
    understood = [column for column in columns if not headings[column].unknown]
    if (
        understood
        and len(understood) < len(columns)
        and len({headings[column].sex for column in columns}) < len(columns)
    ):
        left_out = ", ".join(repr(table.headings[column]) for column in columns if column not in understood)
        notes.warn(
            f"{table.sheet.title}: {left_out} could also be the table, and is left out. Confirm it with column, "
            "or with female_column and male_column."
        )
        columns = understood
    return columns


def _sexes(columns: list[int], headings: dict[int, Heading]) -> dict[int, float | None]:
    """Beside a qy, a qx is the men's. Beside both sexes, a column for all is left out."""
    sexes = {column: headings[column].sex for column in columns}
    if values.SEXES["female"] in sexes.values() and values.SEXES["male"] not in sexes.values():
        sexes |= {
            column: values.SEXES["male"] for column in columns if sexes[column] is None and headings[column].marked_x
        }
    if {0, 1} <= set(sexes.values()):
        return {column: sex for column, sex in sexes.items() if sex is not None}
    return sexes


def _numbered(table: Table, columns: list[int]) -> list[int] | None:
    """The year or duration in each heading, if each has one. A last column, `ultimate`, follows the one before."""
    keys = list[int]()
    for column in columns:
        numbers = re.findall(r"\d+", table.headings[column])
        since_entry = re.search(r"\[x[^]]*\] ?\+ ?(\d+)$", table.headings[column])
        is_ultimate = table.labels[column].startswith("ult") or (not numbers and "[x]" in table.headings[columns[0]])
        if keys and column == columns[-1] and is_ultimate:
            keys.append(keys[-1] + 1)
        elif since_entry:
            keys.append(int(since_entry[1]))
        elif len(numbers) == 1:
            keys.append(int(numbers[0]))
        elif not keys and re.search(r"\[x\]$", table.headings[column]):
            keys.append(0)
        else:
            return None
    return keys


def _by_rows(run: Run, spec: TableSpec) -> list[Run]:
    """Split by a column of sexes, and by one of years or durations."""
    table = run.table
    runs = [run]
    used = [run.side, run.column]
    for column in table.matching(_SEX)[:1]:
        sexes = values.sexes(values.column_of(table.texts(column)))[0]
        if not np.isfinite(sexes).any() or any(is_number(text) or not text for text in table.texts(column)):
            place = table.sheet.place(table.rows[int(np.isnan(sexes).argmax())], column)
            raise table.refusal(f"{place}: write the sex as F or M, or choose the rows with keep.")
        runs = [run._replace(table=table.only(sexes == sex), sex=sex) for sex in np.unique(sexes[np.isfinite(sexes)])]
        used.append(column)
    if spec.by and run.key is None and (keyed := table.matching(_BY_COLUMN[spec.by])):
        column = keyed[0]
        if bad := [row for row, text in zip(table.rows, table.texts(column), strict=True) if not text.isdigit()]:
            raise table.refusal(f"{table.sheet.place(bad[0], column)} is not a whole {spec.by}. Correct it.")
        texts = {part: np.array(part.table.texts(column)) for part in runs}
        runs = [
            part._replace(table=part.table.only(found == key), key=int(key))
            for part, found in texts.items()
            for key in np.unique(found)
        ]
        used.append(column)
    for part in runs[:1]:
        part.table.refuse_repeats(part.table.texts(run.side), "tables", used)
    return runs


def _holds_values(table: Table, column: int) -> bool:
    """Whether a column has numbers, other than the rows' own under no heading."""
    texts = table.texts(column)
    counts_rows = any(texts == list(map(str, range(first, first + len(texts)))) for first in (0, 1))
    return any(map(is_number, texts)) and not (counts_rows and not table.labels[column])


def runs_of(table: Table, spec: TableSpec, wanted: Quantity | None, notes: Notes) -> list[Run]:
    """Every run that the table is made of."""
    sides = age_columns(table, spec)
    keys = table.matching("|".join([_SEX, *_BY_COLUMN.values()]))
    others = table.without(*sides, *keys)
    headings = {column: heading_of(text) for column, text in others.headings.items() if _holds_values(table, column)}
    if not headings:
        raise table.refusal("it has a header, but no values under it. Save or copy it again.")
    for column, text in others.headings.items():
        if spec.by and text and not any(table.texts(column)):
            notes.warn(f"{table.sheet.title}: the column {text!r} is empty, so the table is read without it.")
    sexes: dict[int, float | None]
    if spec.female_column and spec.male_column:
        sexes = {
            table.column(spec.female_column, "female_column"): 0.0,
            table.column(spec.male_column, "male_column"): 1.0,
        }
    elif spec.column:
        named = _named(others, spec.column, "column")
        sexes = _sexes(named, {column: heading_of(table.headings[column]) for column in named})
    else:
        sexes = _sexes(_candidates(table, headings, wanted, notes), headings)
    runs = []
    for sex in set(sexes.values()):
        columns = [column for column in sexes if sexes[column] == sex]
        beside = {column: max((side for side in sides if side < column), default=sides[0]) for column in columns}
        ages = [age for column in columns for age in filter(None, table.texts(beside[column]))]
        goes_on = len(set(ages)) == len(ages) and len({table.labels[column] for column in columns}) == 1  # in blocks
        numbers = None if goes_on or len(columns) == 1 else _numbered(table, columns)
        if len(columns) > 1 and not goes_on and not (numbers and spec.by):
            across = 'If they are for each duration or year, add by = "duration", "year" or "cohort". ' * bool(numbers)
            also = "" if wanted or heading_of(table.headings[columns[0]]).quantity else ', holds = "q"'
            raise table.refusal(
                f"several columns could hold the table. {across}Name two with female_column and male_column, or one, "
                f'as with column = "{table.headings[columns[0]]}"{also}.'
            )
        for column, key in itertools.zip_longest(columns, numbers or []):
            runs += _by_rows(Run(table, beside[column], column, sex, key), spec)
    if spec.by and runs[0].key is None:
        raise table.refusal(
            f'by = "{spec.by}" needs a column for each, or a column headed {spec.by}. Add it, or remove by.'
        )
    table.account_for([*keys, *(column for run in runs for column in (run.side, run.column))], notes)
    return runs
