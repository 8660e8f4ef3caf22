"""Finds the table in a sheet, for curves, life tables, portfolios and swaptions alike, and describes it."""

import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ...engine.arrays import Array
from ...engine.errors import InputError, suggest
from . import values
from .sheets import Sheet
from .source import FileOptions, Notes
from .values import is_number
from .workbooks import column_letters

_SEARCHED_ROWS = 40  # that are not empty: titles and remarks may stand above the header
_SHOWN_HEADINGS = 12
_SHOWN_VALUES = 8


class Kind(NamedTuple):
    """What a reader looks for, and how its user settles each question.

    Attributes:
        name: Such as "a curve".
        needs: What its header must have, in words.
        is_header: Given a row's cells and those of the next that is not empty.
        sheet_option: How to choose a sheet.
        header_option: How to say where the header is.
        keep_option: How to keep only some rows, with `{}` for a heading and then for a value.
    """

    name: str
    needs: str
    is_header: Callable[[list[Any], list[Any]], bool]
    sheet_option: str
    header_option: str
    keep_option: str


def is_filled(row: Iterable[Any]) -> bool:
    """Whether any cell has something in it."""
    return any(map(values.as_text, row))


def is_data(row: Sequence[Any]) -> bool:
    """Whether a row holds measurements: a date before numbers, or numbers that no one would put in a heading."""
    cells = [cell for cell in row if values.as_text(cell)]
    numbers = [values.as_text(cell) for cell in cells if is_number(cell)]
    if numbers and not is_number(cells[0]) and values.date_of(cells[0], month_first=None):
        return True
    measured = [text for text in numbers if not values.is_round(text)]
    return 2 * len(measured) > len(numbers)


def _listed(texts: Iterable[str], most: int) -> str:
    shown = [repr(text[:30]) for text in texts]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


@dataclass(frozen=True, eq=False)
class Table:
    """A header and the rows under it. `top` is the header's row, or the first if there is none."""

    sheet: Sheet
    kind: Kind
    top: int
    headings: dict[int, str]
    rows: list[int]
    whole_header: tuple[str, ...] = ()
    kept: tuple[str, ...] = ()
    labels: dict[int, str] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "whole_header", self.whole_header or tuple(self.headings.values()))
        object.__setattr__(self, "labels", {column: values.label(text) for column, text in self.headings.items()})

    @property
    def titles(self) -> list[str]:
        """The sheet's name, the text above the header, and the values by which rows were `kept`."""
        cells = (cell for row in self.sheet.rows[: max(self.top, 0)] for cell in row)
        return [text for text in (self.sheet.name, *map(values.as_text, cells), *self.kept) if text]

    def refusal(self, problem: str) -> InputError:
        """An error that also shows the header."""
        place = f"{'line' if self.sheet.separator else 'row'} {self.top + 1}"
        header = _listed(filter(None, self.whole_header), _SHOWN_HEADINGS)
        where = "" if self.sheet.form in ("parquet", "XTbML") else f", in {place},"
        return InputError(f"{self.sheet.title}: {problem} The header{where} is {header or 'empty'}.")

    def matching(self, pattern: str) -> list[int]:
        """The columns whose whole label this matches."""
        return [column for column, label in self.labels.items() if re.fullmatch(pattern, label)]

    def named(self, heading: str) -> list[int]:
        """The columns that a user means: by exact heading, else by label, else by letter, as in `column C`."""
        exact = [column for column, text in self.headings.items() if text == heading.strip()]
        alike = [column for column, label in self.labels.items() if label and label == values.label(heading)]
        lettered = [column for column in self.headings if f"column {column_letters(column)}" == heading.strip()]
        return exact or alike or lettered

    def column(self, heading: str, option: str) -> int:
        """The one column that an option names."""
        found = self.named(heading)
        if len(found) == 1:
            return found[0]
        if found:
            letters = " or ".join(f"'column {column_letters(column)}'" for column in found)
            raise self.refusal(f"{len(found)} columns are headed {heading!r}. Give {option} as {letters}.")
        raise self.refusal(
            f"there is no column {heading!r}, which {option} names. "
            f"{suggest(heading, filter(None, self.headings.values()))}"
        )

    def texts(self, column: int) -> list[str]:
        """A column's cells."""
        return [values.as_text(self.sheet.cell(row, column)) for row in self.rows]

    def numbers(self, columns: Sequence[int], decimal: values.Decimal | None = None) -> Array:
        """The cells [row, column], NaN where empty or unreadable. They share one decimal mark."""
        cells = values.column_of(self.sheet.cell(row, column) for row in self.rows for column in columns)
        return values.numbers(cells, decimal or values.decimal_mark(cells))[0].reshape(len(self.rows), len(columns))

    def only(self, kept: Iterable[bool]) -> "Table":
        """With some of the rows."""
        return replace(self, rows=[row for row, keep in zip(self.rows, kept, strict=True) if keep])

    def without(self, *columns: int) -> "Table":
        """With fewer columns."""
        return replace(self, headings={column: text for column, text in self.headings.items() if column not in columns})

    def without_leftovers(self, notes: Notes) -> "Table":
        """Without the rows that have no digit, such as one of units. Among the data, those get a warning."""
        has_digit = [any(re.search(r"\d", values.as_text(cell)) for cell in self.sheet.rows[row]) for row in self.rows]
        if all(has_digit) or not any(has_digit):
            return self
        rows = _listed(
            (str(row + 1) for row, kept in zip(self.rows, has_digit, strict=True) if not kept), _SHOWN_VALUES
        )
        say = notes.assume if all(has_digit[has_digit.index(True) :]) else notes.warn
        say(f"In {self.sheet.title}, these rows have no numbers, and are left out: {rows}.")
        return self.only(has_digit)

    def account_for(self, used: Iterable[int], notes: Notes) -> None:
        """Say which other columns hold numbers. One that is headed like a used one may be the rest of the table."""
        used = set(used)
        counts = {column: sum(map(is_number, self.texts(column))) for column in self.headings if column not in used}
        names = {column: f"column {column_letters(column)}" for column, count in counts.items() if count}
        headed = {self.headings[column] for column in used if column in self.headings} - {""}
        if repeats := [name for column, name in names.items() if self.headings[column] in headed]:
            notes.warn(
                f"{self.sheet.title}: the headings come again in {' and '.join(repeats)}, whose numbers are not read. "
                "If the table goes on there, put them under the others."
            )
        elif names:
            listed = _listed((self.headings[column] or name for column, name in names.items()), _SHOWN_VALUES)
            notes.assume(f"Of {self.sheet.title}, {sum(counts.values()):,} numbers are not used, under {listed}.")

    def keeping(self, conditions: Iterable[tuple[str, str]], notes: Notes) -> "Table":
        """With the rows whose cells are as the user says."""
        table = self
        for heading, wanted in conditions:
            column = table.column(heading, self.kind.keep_option.format(heading, wanted))
            texts = table.texts(column)
            kept = [values.plain(text) == values.plain(wanted) for text in texts]
            if not any(kept):
                raise self.refusal(f"no row has {heading} = {wanted}. {suggest(wanted, sorted(set(texts))[:50])}")
            notes.assume(
                f"Of {self.sheet.title}, the {sum(kept):,} rows with {heading} = {wanted} are read, and "
                f"{kept.count(False):,} left out."
            )
            table = replace(table.only(kept).without(column), kept=(*table.kept, wanted))
        return table

    def refuse_repeats(self, keys: Sequence[Any], what: str, used: Iterable[int]) -> None:
        """If rows share a key because another column tells them apart, say which, and how to choose."""
        if len(set(keys)) == len(keys):
            return
        candidates = []
        for column in self.headings.keys() - set(used):
            texts = self.texts(column)
            if len(set(zip(keys, texts, strict=True))) > len(set(keys)) and not is_data(
                list(dict.fromkeys(texts))[:_SHOWN_VALUES]
            ):
                candidates.append((len(set(texts)), column, list(dict.fromkeys(texts))))
        if candidates:
            _, column, choices = min(candidates)
            heading = self.headings[column] or f"column {column_letters(column)}"
            raise self.refusal(
                f"it holds several {what}, for {heading} {_listed(choices, _SHOWN_VALUES)}. "
                f"Choose one, as with {self.kind.keep_option.format(heading, choices[-1])}."
            )


def header_row(sheet: Sheet, kind: Kind) -> int | None:
    """The first row that looks like this kind's header. Nothing under a row of data is one."""
    filled = [row for row in range(min(len(sheet.rows), 5 * _SEARCHED_ROWS)) if is_filled(sheet.rows[row])]
    for row, below in zip(filled[:_SEARCHED_ROWS], [*filled[1:], None], strict=False):
        if is_data(sheet.rows[row]):
            first = next(filter(None, map(values.as_text, sheet.rows[row])))
            if first[0].isdigit():  # and not a parameter's name, in a row of settings above the header
                return None
        elif kind.is_header(sheet.rows[row], [] if below is None else sheet.rows[below]):
            return row
    return None


def is_remark(row: Sequence[Any]) -> bool:
    """Whether a row is one cell of prose."""
    cells = [text for text in map(values.as_text, row) if text]
    return len(cells) == 1 and not cells[0][0].isdigit() and (" " in cells[0] or cells[0][0] in "*#")


def _rows_from(sheet: Sheet, first: int, notes: Notes) -> list[int]:
    """Without the empty ones, and the remarks under the last."""
    sheet.warn_if_uncalculated(notes)
    rows = [row for row in range(first, len(sheet.rows)) if is_filled(sheet.rows[row])]
    while len(rows) > 1 and is_remark(sheet.rows[rows[-1]]):
        notes.assume(f"Row {rows.pop() + 1} of {sheet.title} is a remark.")
    return rows


def table_without_header(sheet: Sheet, kind: Kind, first: int, notes: Notes) -> Table:
    """The table whose data start in this row. Its columns are named by letter."""
    rows = _rows_from(sheet, first, notes)
    width = max((len(sheet.rows[row]) for row in rows), default=0)
    return Table(sheet, kind, first, dict.fromkeys(range(width), ""), rows)


def too_wide(title: str, line: int) -> InputError:
    """The error for a line with more cells than the header."""
    return InputError(
        f"{title}, line {line} has more cells than the header. If it has decimal commas, separate the cells with "
        "semicolons."
    )


def table_at(sheet: Sheet, kind: Kind, top: int, notes: Notes) -> Table:
    """The table whose header is in this row, or that has none if that is -1."""
    if top < 0:
        return table_without_header(sheet, kind, 0, notes)
    rows = _rows_from(sheet, top + 1, notes)
    width = len(sheet.rows[top])
    for row in rows:
        if sheet.separator and is_filled(sheet.rows[row][width:]):
            raise too_wide(sheet.title, row + 1)
    headings = {column: values.as_text(sheet.cell(top, column)) for column in range(width)}
    header = list(headings.values())
    repeats = {row for row in rows if values.as_text(sheet.cell(row, 0)) == header[0]}
    repeats = {row for row in repeats if [values.as_text(sheet.cell(row, each)) for each in headings] == header}
    if repeats and not is_data(header) and not all(map(is_number, filter(None, header))):
        notes.assume(f"In {sheet.title}, the rows that repeat the header are left out: {len(repeats):,}.")
        rows = [row for row in rows if row not in repeats]
    return Table(sheet, kind, top, headings, rows)


def not_found(sheets: Sequence[Sheet], kind: Kind) -> InputError:
    """The error for a file without this kind's header. It shows the row that comes nearest to being one."""
    sheet = sheets[0]
    rows = [row for row in range(min(len(sheet.rows), _SEARCHED_ROWS)) if is_filled(sheet.rows[row])]
    first_data = next((index for index, row in enumerate(rows) if is_data(sheet.rows[row])), len(rows))
    widest = max(
        rows[: max(first_data, 1)],
        key=lambda row: sum(bool(values.as_text(cell)) for cell in sheet.rows[row]),
        default=None,
    )
    seen = ""
    if widest is not None:
        cells = _listed(filter(None, map(values.as_text, sheet.rows[widest])), _SHOWN_HEADINGS)
        seen = (
            f" {'Line' if sheet.separator else 'Row'} {widest + 1}{f' of {sheet.name!r}' if sheet.name else ''} has "
            f"{cells}."
        )
    return InputError(
        f"{sheet.file}: no {kind.name.removeprefix('a ')} was found. It needs {kind.needs}.{seen} "
        f"To name the header's row, use {kind.header_option}."
    )


def candidates(sheets: Sequence[Sheet], kind: Kind, options: FileOptions) -> list[tuple[Sheet, int]]:
    """The sheets that hold such a table, each with its header's row."""
    if options.header_row is None:
        return [(sheet, top) for sheet in sheets if (top := header_row(sheet, kind)) is not None]
    top = options.header_row - 1
    found = [(sheet, top) for sheet in sheets if top < len(sheet.rows) and (top < 0 or is_filled(sheet.rows[top]))]
    if sheets and not found:
        raise InputError(
            f"{sheets[0].file}: row {options.header_row} is empty, so it is no header. Correct {kind.header_option}."
        )
    return found


def the_one(found: Sequence[tuple[Sheet, int]], kind: Kind) -> tuple[Sheet, int]:
    """The only one of these."""
    if len(found) > 1:
        names = [sheet.choices[-1] or sheet.file for sheet, _ in found]
        example = (
            f"{kind.sheet_option} {shlex.quote(names[0])}"
            if kind.sheet_option[0] == "-"
            else kind.sheet_option.replace("...", names[0])
        )
        raise InputError(
            f"{found[0][0].file}: more than one sheet holds {kind.name} "
            f"({', '.join(map(repr, names[:_SHOWN_HEADINGS]))}). Choose one, as with {example}"
        )
    return found[0]


def the_table(found: Sequence[tuple[Sheet, int]], kind: Kind, options: FileOptions, notes: Notes) -> Table:
    """Its table, with the rows that the user keeps."""
    sheet, top = the_one(found, kind)
    return table_at(sheet, kind, top, notes).keeping(options.keep, notes)


def find_table(sheets: Sequence[Sheet], kind: Kind, options: FileOptions, notes: Notes) -> Table:
    """The one table of this kind in a file."""
    found = candidates(sheets, kind, options)
    if not found:
        raise not_found(sheets, kind)
    return the_table(found, kind, options, notes)
