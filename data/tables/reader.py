"""The tables of a basis: life tables, the Danish FSA's longevity benchmark among them, and look-up tables."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import InputError
from ...engine.life.products.table import BEYOND, CERTAIN, Between, Lookup, Table
from ...schemas.basis import TableSpec
from ..files import values
from ..files.source import InputFile, Notes
from .cells import Cells, read_cells
from .headings import Quantity
from .lookups import read_lookup

Locate = Callable[[str], InputFile]
# Ages, and the range in which their yearly probability of dying lies in any population with a life insurer.
_PLAUSIBLE = {(20, 50): (1e-5, 0.05), (60, 75): (3e-4, 0.3), (90, 100): (0.02, 1.0)}
_ADULT = slice(50, 86)  # ages at which women die less often than men, everywhere
_TOO_FEW_TO_TELL = 5
_YEARS_AHEAD = 200  # from the base year, which is past the end of any life that is insured today


def _of_files(paths: list[str], spec: TableSpec, wanted: Quantity | None, locate: Locate, notes: Notes) -> Cells:
    """One file, or one for women and one for men, from the first age that both have."""
    if len(paths) == 1:
        return read_cells(locate(paths[0]), spec, wanted, None, notes)
    women, men = (read_cells(locate(path), spec, wanted, sex, notes) for sex, path in enumerate(paths))
    first = max(women.first_age, men.first_age)
    parts = [cells.values[..., first - cells.first_age :] for cells in (women, men)]
    if parts[0].shape[:2] != parts[1].shape[:2] or women[2:5] != men[2:5] or not all(part.size for part in parts):
        raise InputError(f"{paths[0]} and {paths[1]} must hold the same kind of table. Make them alike.")
    ages = max(part.shape[2] for part in parts)
    parts = [np.pad(part, ((0, 0), (0, 0), (0, ages - part.shape[2])), constant_values=np.nan) for part in parts]
    return women._replace(values=np.concatenate(parts), first_age=first, read=f"{women.read} and {men.read}")


def _intensities(cells: Cells, name: str) -> Array:
    table = cells.values
    if cells.holds == "survivors" and cells.from_entry:
        raise InputError(f"{name} is a select table of survivors, which is not supported. Give it as q.")
    with np.errstate(all="ignore"):
        if cells.holds == "survivors":
            table = np.where(table[..., :-1] == 0, 1.0, 1 - table[..., 1:] / table[..., :-1])
        elif cells.holds == "p":
            table = 1 - table
        result = table if cells.holds == "intensity" else np.minimum(-np.log1p(-table), CERTAIN)
    if not result.size:
        raise InputError(f"{name} has too few ages. Give the whole table.")
    return np.ascontiguousarray(result)


def _to_the_last_age(name: str, table: Array, past: float, is_select: bool, notes: Notes) -> Array:
    """Where a sex ends early, it goes on at the value `past`, or holds its last if that is negative.

    Where a select period ends early, the older entrants take the next duration's values.
    """
    table = table.copy()
    for of_sex in table:
        last = np.flatnonzero(np.isfinite(of_sex).any(axis=0)).max(initial=0)
        for column in range(len(of_sex) - 2, -1, -1) if is_select else ():
            end = np.flatnonzero(np.isfinite(of_sex[column])).max(initial=-1) + 1
            if end <= last:
                of_sex[column, end:] = of_sex[column + 1, end:]
                notes.assume(f"Table {name}: past its last select age, a life takes the next duration's values.")
        if last + 1 < table.shape[2]:
            of_sex[:, last + 1 :] = of_sex[:, last, None] if past < 0 else past
            notes.assume(f"Table {name}: one sex ends before the other, and goes on as it would past the table.")
    return table


def _check_plausible(name: str, cells: Cells, intensities: Array, notes: Notes) -> None:
    """Intensities may be of anything, so only probabilities and survivors are taken to be of death."""
    by_age = np.full((len(intensities), cells.first_age + intensities.shape[2]), np.nan)
    by_age[:, cells.first_age :] = -np.expm1(-intensities[:, -1])
    for (young, old), (low, high) in _PLAUSIBLE.items():
        seen = by_age[:, young : old + 1]
        seen = seen[np.isfinite(seen) & (seen > 0)]
        is_too_high = len(seen) and np.median(seen) > high
        if cells.holds != "intensity" and (is_too_high or (len(seen) > _TOO_FEW_TO_TELL and np.median(seen) < low)):
            notes.warn(
                f"Table {name}: a typical probability at ages {young} to {old} is {np.median(seen):.2g}, which is "
                "no human "
                "mortality. If that is what it should be, check holds and per."
            )
    if len(by_age) == 2 and cells.holds != "intensity":
        gaps = np.diff(by_age[:, _ADULT], axis=0)
        if np.isfinite(gaps).any() and np.all(gaps[np.isfinite(gaps)] < 0):
            notes.warn(
                f"Table {name}: the women's probabilities exceed the men's at every age from 50 to 85. If it is "
                "mortality, they are swapped."
            )


def _between(spec: TableSpec, holds: Quantity) -> Between:
    between = spec.between or ("linear" if holds == "intensity" else "constant")
    if between == ("uniform" if holds == "intensity" else "linear"):
        raise InputError(
            f'between = "{between}" does not suit a table of {holds}. Use linear for intensities, uniform for q, '
            "or constant."
        )
    return between


def _improvements(
    name: str, paths: list[str], spec: TableSpec, cells: Cells, ages: int, locate: Locate, notes: Notes
) -> Cells:
    """At the table's ages, and by year if the file is. Past their last age, the last is held."""
    own = TableSpec(file=paths[0], sheet=spec.sheet if locate(paths[0]).kind in ("zip", "ole") else None)
    try:
        trend = _of_files(paths, own, "improvements", locate, notes)
    except InputError as by_age_alone:
        try:
            trend = _of_files(paths, own.model_copy(update={"by": "year"}), "improvements", locate, notes)
        except InputError as by_year:
            raise (by_age_alone if 'by = "year" needs' in str(by_year) else by_year) from None
    offset = cells.first_age - trend.first_age
    if offset < 0 or len(trend.values) != len(cells.values) or spec.by == "cohort":
        raise InputError(
            f"{paths[0]} must cover the same sexes as the table, from its first age on, and the table must not be "
            "by year."
        )
    last = trend.values.shape[2] - 1
    if offset + ages - 1 > last:
        notes.assume(f"Table {name}: past age {trend.first_age + last}, the last improvement is held.")
    rates = _to_the_last_age(name, trend.values, BEYOND["hold"], False, notes)
    return trend._replace(values=rates[..., np.minimum(offset + np.arange(ages), last)])


def _improved_by_year(table: Table, scale: Cells, holds: Quantity, path: str) -> Table:
    """Each year's improvement takes the table from the year before to that year. The last year's goes on."""
    first = int(table.base_year) + 1 - scale.first_column
    if table.by != "age" or table.base_year % 1 or first < 0:
        raise InputError(
            f"{path} has improvements by age and year. Those need a table by age alone, and a whole base_year from "
            f"{scale.first_column - 1} on."
        )
    years = np.minimum(first + np.arange(_YEARS_AHEAD), scale.values.shape[1] - 1)
    factors = np.cumprod(np.pad(1 - scale.values[:, years], ((0, 0), (1, 0), (0, 0)), constant_values=1), axis=1)
    improved = table.intensities * factors
    if holds != "intensity":  # it is the probabilities that improve
        with np.errstate(divide="ignore"):
            improved = -np.log1p(np.maximum(np.expm1(-table.intensities) * factors, -1))
    intensities = np.where(table.intensities >= CERTAIN, CERTAIN, np.minimum(improved, CERTAIN))
    return replace(table, intensities=intensities, by="year", first_column=int(table.base_year))


def _base_year(name: str, spec: TableSpec, path: str, notes: Notes) -> float:
    years = {int(year) for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", PurePath(path).name)}
    if spec.base_year is None and len(years) != 1:
        raise InputError(f"The name of {path} does not give the year that its improvements start from. Add base_year.")
    if spec.base_year and years and int(spec.base_year) not in years:
        notes.warn(f"Table {name}: base_year is {spec.base_year:g}, but the file's name says {min(years)}.")
    return spec.base_year or min(years)


def _described(name: str, table: Table, cells: Cells, spec: TableSpec) -> str:
    sexes, columns, ages = table.intensities.shape
    text = f"Table {name}: {cells.holds} for ages {table.first_age} to {table.first_age + ages - 1}"
    text += " by sex" if sexes == 2 else ""
    text += (
        f", by {table.by} from {table.first_column} to {table.first_column + columns - 1}" if table.by != "age" else ""
    )
    if table.base_year:
        text += f", improved from {table.base_year:g}{'' if spec.base_year else ' (the year in its name)'}"
    return f'{text}; between = "{table.between}", beyond = "{table.beyond}". It is read from {cells.read}.'


def read_table(name: str, spec: TableSpec, locate: Locate, notes: Notes) -> Table | Lookup:
    """The table of one entry of a basis. `locate` finds the files that it names."""
    paths = [spec.file] if spec.file else [spec.female or "", spec.male or ""]
    if spec.keys:
        return read_lookup(name, spec, locate(paths[0]), notes)
    if "forbedring" in values.label(PurePath(paths[0]).name):
        raise InputError(
            f"{paths[0]} is named as a file of improvements. Give it as improvements, and the mortality as file."
        )
    trends = list(filter(None, [spec.improvements, spec.female_improvements, spec.male_improvements]))
    if trends and spec.by == "year":  # it can only be the improvements that are
        spec = spec.model_copy(update={"by": None})
    cells = _of_files(paths, spec, spec.holds, locate, notes)
    is_select = cells.from_entry or spec.by == "duration"
    intensities = _to_the_last_age(name, _intensities(cells, paths[0]), BEYOND[spec.beyond], is_select, notes)
    _check_plausible(name, cells, intensities, notes)
    if spec.base_year and not trends:
        raise InputError("base_year has no effect without improvements. Add those, or remove it.")
    table = Table(
        first_age=cells.first_age,
        intensities=intensities,
        between=_between(spec, cells.holds),
        beyond=spec.beyond,
        base_year=_base_year(name, spec, paths[0], notes) if trends else 0,
        by="duration" if cells.from_entry else spec.by or "age",
        first_column=cells.first_column,
        from_entry=cells.from_entry,
    )
    if trends:
        scale = _improvements(name, trends, spec, cells, intensities.shape[2], locate, notes)
        is_by_year = scale.first_column > 0
        table = (
            _improved_by_year(table, scale, cells.holds, trends[0])
            if is_by_year
            else replace(table, improvements=scale.values[:, 0])
        )
    notes.assume(_described(name, table, cells, spec))
    return table
