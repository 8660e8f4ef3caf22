"""A life table's cells as one checked array."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...engine.arrays import Array
from ...engine.errors import InputError, listing
from ...schemas.basis import TableSpec
from ...schemas.frames import failures
from ...schemas.life_table import life_table_schema
from ..files import values
from ..files.source import InputFile, Notes
from ..files.table import Table
from ..files.workbooks import column_letters
from . import columns, soa
from .columns import Run
from .headings import ENTRY, Quantity, heading_of, per_named, sex_named

_BENCHMARK = ["alder", "kvinder", "maend"]
_READABLE: dict[Quantity, Quantity] = {"q": "q", "p": "p", "intensity": "intensity", "survivors": "survivors"}
_READABLE |= {"central rates": "intensity", "improvements": "improvements"}
_AGE_CELL = r"(\d+)(?:[.,]0+)?(?: ?[-\u2013] ?(\d+))? ?(?:\+|[^\W\d][^\d]*)?"
_OF_COLUMNS = r"durations?|dur|select|policy|varighed|calendar|cohort|born|birth|over"  # which `by` accounts for
_SEX_WORDS = ("female", "male")


class Cells(NamedTuple):
    """`values` is [sex, column, attained age], NaN where a select or yearly table has none."""

    values: Array
    first_age: int
    first_column: int
    holds: Quantity
    from_entry: bool
    read: str


def _age(text: str) -> float:
    """From such as 65, 65 år, 65-66, 110+ or 100 and over."""
    found = re.fullmatch(_AGE_CELL, text)
    return float(found[1]) if found and (not found[2] or int(found[2]) == int(found[1]) + 1) else np.nan


def _checked(run: Run, holds: Quantity, per: float) -> pd.Series:
    """By age. Blanks at the ends are left out, and so are the zeros before a table of survivors starts."""
    sheet = run.table.sheet
    texts = run.table.texts(run.column)
    filled = [index for index, text in enumerate(texts) if text]
    if holds == "survivors":
        filled = filled[next((at for at, index in enumerate(filled) if texts[index] != "0"), 0) :]
    if not filled:
        return pd.Series(dtype=float)
    rows = run.table.rows[filled[0] : filled[-1] + 1]
    cells = values.column_of(sheet.cell(row, run.column) for row in rows)
    points, commas, either = values.decimal_evidence(cells)
    grouped = holds == "survivors" and not (points or commas)  # as in 99.338 beside 812
    decimal: values.Decimal = "comma" if commas > points or (not points and ("," in either) != grouped) else "point"
    are_fractions = any(isinstance(cell, values.Percentage) or values.as_text(cell).endswith("%") for cell in cells)
    numbers = values.numbers(cells, decimal)[0] / (1 if are_fractions else per)
    ages = [_age(values.as_text(sheet.cell(row, run.side))) for row in rows]
    frame = pd.DataFrame({"age": ages, "value": numbers}).sort_values("age", kind="stable")
    lines = []
    for (index, name), why in sorted(failures(life_table_schema(holds), frame).items()):
        at = rows[index], run.side if name == "age" else run.column
        place = f"age {sheet.cell(at[0], run.side)}" if sheet.form == "XTbML" else sheet.place(*at)
        lines.append(f"{place}: {values.as_text(sheet.cell(*at))[:40]!r} {why}")
    if lines:
        raise InputError(listing(f"{sheet.title} cannot be used:", lines, most=20))
    return pd.Series(frame["value"].to_numpy(), frame["age"].astype(int))


def _holds(run: Run, file: InputFile, wanted: Quantity | None, notes: Notes) -> Quantity:
    table = run.table
    heading = table.headings[run.column]
    labelled = heading_of(heading).quantity or next(
        filter(None, (heading_of(text).quantity for text in table.kept)), None
    )
    if table.sheet.name == soa.SELECT:
        labelled = "q"
    if labelled and labelled not in _READABLE:
        if not wanted:
            raise table.refusal(
                f"{heading!r} holds {labelled}, not q, intensities or survivors. If it does hold one of those, "
                'say which with holds = "...".'
            )
        notes.warn(
            f"{table.sheet.title}: {heading!r} usually means {labelled}, and is read as {wanted}, as the basis says."
        )
        return wanted
    if labelled and wanted and _READABLE[labelled] != wanted:
        raise table.refusal(f"its header says that it holds {labelled}, not {wanted}. Correct one of them.")
    if labelled == "improvements" and not wanted:
        raise table.refusal("it holds improvements. Give it as improvements, and the mortality as file.")
    is_benchmark = [text for text in table.labels.values() if text] == _BENCHMARK and "doedelighed" in values.label(
        file.name
    )
    holds = wanted or (_READABLE[labelled] if labelled else None) or ("intensity" if is_benchmark else None)
    if holds is None:
        raise table.refusal('it does not say what it holds. Add holds = "q", "p", "intensity" or "survivors".')
    return holds


def _per(run: Run, holds: Quantity, spec: TableSpec) -> float:
    if holds == "survivors":
        return 1.0
    table = run.table
    stated = heading_of(table.headings[run.column]).per or per_named(" | ".join(table.titles))
    return spec.per or stated or 1.0


def _check_labels(runs: list[Run], file: InputFile, spec: TableSpec, role: float | None, notes: Notes) -> None:
    """`role` is the sex that the basis gives the whole file for."""
    table = runs[0].table
    sexes = {run.sex for run in runs}
    for run in runs:
        heading = heading_of(table.headings[run.column])
        unknown = [word for word in heading.unknown if not (spec.by and re.fullmatch(_OF_COLUMNS, word))]
        if unknown and not (spec.column or spec.female_column):
            notes.warn(
                f"{table.sheet.title}: the heading {table.headings[run.column]!r} says "
                f"{', '.join(map(repr, unknown))}, "
                "which was not understood, and may change what the numbers mean. Confirm the column by naming it."
            )
        if spec.female_column and heading.sex not in (None, run.sex):
            raise table.refusal(
                f"{table.headings[run.column]!r} is given for the other sex than it names. Swap the columns."
            )
    if len(sexes) > 1 and None in sexes:
        raise table.refusal("only some of its columns have a sex. Name them with female_column and male_column.")
    said = runs[0].sex if runs[0].sex is not None else sex_named(" ".join(table.titles))
    if role is not None and len(sexes) == 1:
        if said not in (None, role):
            raise table.refusal(
                f"it is given as {_SEX_WORDS[int(role)]}, but says {_SEX_WORDS[int(1 - role)]}. Swap the files."
            )
        if said is None and sex_named(file.name.rsplit("/")[-1]) == 1 - role:
            notes.warn(f"{file.name} is given as {_SEX_WORDS[int(role)]}, against its name. Check the files.")
    elif (
        role is None
        and len(sexes) == 1
        and heading_of(table.headings[runs[0].column]).sex is not None
        and not spec.column
    ):
        raise table.refusal(
            "it has values for one sex only. To use them for everyone, add column = "
            f'"{table.headings[runs[0].column]}".'
        )
    elif role is None and len(sexes) == 1 and said is not None:
        notes.assume(f"{table.sheet.title} is for {_SEX_WORDS[int(said)]}s, and is used for everyone.")


def _by_entry(table: Table, side: int, spec: TableSpec) -> bool:
    """Whether the rows of a select table are ages at entry."""
    if spec.by != "duration" or table.sheet.name == soa.SELECT:
        return False
    if spec.ages:
        return spec.ages == "entry"
    if re.search(ENTRY, table.labels[side]) or "[x]" in " ".join(table.headings.values()):
        return True
    if "attained" in table.labels[side]:
        return False
    raise table.refusal(
        'the ages of a select table may be those at entry, or attained. Add ages = "entry" or "attained".'
    )


def _assembled(series: dict[tuple[float | None, int], pd.Series], table: Table) -> tuple[Array, int, int]:
    """The values, from the first age that every sex has, and that age and the first column."""
    frame = pd.DataFrame(series).sort_index()
    keys = sorted({key for _, key in series})
    sexes = sorted({sex for sex, _ in series}, key=lambda sex: sex or 0)
    if frame.empty:
        raise table.refusal("it has a header, but no values under it. Save or copy it again.")
    if np.any(np.diff(keys) != 1) or len(series) != len(keys) * len(sexes):
        raise table.refusal(
            "its years or durations must follow each other, for each sex. Add the missing ones, or choose one "
            "with column or keep."
        )
    ages = np.arange(frame.index[0], frame.index[-1] + 1)
    cells = np.array([[series[sex, key].reindex(ages) for key in keys] for sex in sexes])
    known = np.isfinite(cells).any(axis=1).all(axis=0)
    if not known.any():
        raise table.refusal("the sexes have no age in common. Check their columns.")
    return cells[..., known.argmax() :], int(ages[known.argmax()]), keys[0]


def read_cells(file: InputFile, spec: TableSpec, wanted: Quantity | None, role: float | None, notes: Notes) -> Cells:
    """Read the values of one file. If the basis gives it for one sex, its `role`, only that sex's."""
    table = columns.find(file, spec, notes)
    if table.sheet.name == soa.SELECT:
        spec = spec.model_copy(update={"by": "duration"})
    runs = columns.runs_of(table, spec, wanted, notes)
    _check_labels(runs, file, spec, role, notes)
    if role is not None:
        runs = [run for run in runs if run.sex == role] or runs
    quantities = {_holds(run, file, wanted, notes) for run in runs}
    if len(quantities) > 1:
        raise table.refusal("each sex needs one column of the same kind. Name them with female_column and male_column.")
    (holds,) = quantities
    by_entry = _by_entry(table, runs[0].side, spec)
    first_key = min(run.key or 0 for run in runs) if spec.by == "duration" else 0
    series = dict[tuple[float | None, int], pd.Series]()
    first_columns = dict[tuple[float | None, int], int]()
    for run in runs:
        key = (run.key or 0) - first_key
        found = _checked(run, holds, _per(run, holds, spec))
        found = found.set_axis(found.index + key) if by_entry else found
        first = first_columns.setdefault((run.sex, key), run.column)
        if (run.sex, key) in series:
            found = pd.concat([series[run.sex, key], found]).sort_index()
            if np.any(np.diff(found.index) != 1):
                raise table.refusal(
                    f"columns {column_letters(first)} and {column_letters(run.column)} are both headed "
                    f"{table.headings[run.column]!r}, and their ages do not follow on. Correct one of them."
                )
        series[run.sex, key] = found
    if not spec.by and len({found.index.min() for found in series.values()}) > 1:
        notes.warn(f"{table.sheet.title}: the sexes start at different ages, and the table starts at the later.")
    names = list(dict.fromkeys(repr(table.headings[run.column]) for run in sorted(runs, key=lambda run: run.sex or 0)))
    per = _per(runs[0], holds, spec)
    read = f"{' and '.join(names) if len(names) <= 2 else f'{len(names)} columns'} of {table.sheet.title}"
    read += f", per {per:,.0f}" if per != 1 else ""
    from_entry = by_entry or table.sheet.name == soa.SELECT
    return Cells(*_assembled(series, table), holds, from_entry, read)
