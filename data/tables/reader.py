"""The tables of a basis: life tables, the Danish FSA's longevity benchmark among them, and look-up tables."""

import re
from collections.abc import Callable
from pathlib import PurePath

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import InputError
from ...engine.life.products.table import CERTAIN, Between, Lookup, Table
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


def _of_files(paths: list[str], spec: TableSpec, wanted: Quantity | None, locate: Locate, notes: Notes) -> Cells:
    """One file, or one for women and one for men, from the first age that both have."""
    if len(paths) == 1:
        return read_cells(locate(paths[0]), spec, wanted, None, notes)
    women, men = (read_cells(locate(path), spec, wanted, sex, notes) for sex, path in enumerate(paths))
    first = max(women.first_age, men.first_age)
    parts = [cells.values[..., first - cells.first_age :] for cells in (women, men)]
    if parts[0].shape != parts[1].shape or women[2:5] != men[2:5]:
        raise InputError(
            f"{paths[0]} and {paths[1]} must hold the same kind of table, with the same last age. Make them alike."
        )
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
) -> Array:
    """By sex and the table's ages. Past their last age, the last is held."""
    own = TableSpec(file=paths[0], sheet=spec.sheet if locate(paths[0]).kind in ("zip", "ole") else None)
    trend = _of_files(paths, own, "improvements", locate, notes)
    offset = cells.first_age - trend.first_age
    if offset < 0 or len(trend.values) != len(cells.values) or spec.by in ("year", "cohort"):
        raise InputError(
            f"{paths[0]} must cover the same sexes as the table, from its first age on, and the table must not be "
            "by year."
        )
    last = trend.values.shape[2] - 1
    if offset + ages - 1 > last:
        notes.assume(f"Table {name}: past age {trend.first_age + last}, the last improvement is held.")
    return trend.values[:, 0, np.minimum(offset + np.arange(ages), last)]


def _base_year(name: str, spec: TableSpec, path: str, notes: Notes) -> int:
    years = {int(year) for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", PurePath(path).name)}
    if spec.base_year is None and len(years) != 1:
        raise InputError(f"The name of {path} does not give the year that its improvements start from. Add base_year.")
    if spec.base_year and years and spec.base_year not in years:
        notes.warn(f"Table {name}: base_year is {spec.base_year}, but the file's name says {min(years)}.")
    return spec.base_year or min(years)


def _described(name: str, table: Table, cells: Cells, spec: TableSpec) -> str:
    sexes, columns, ages = table.intensities.shape
    text = f"Table {name}: {cells.holds} for ages {table.first_age} to {table.first_age + ages - 1}"
    text += " by sex" if sexes == 2 else ""
    text += (
        f", by {table.by} from {table.first_column} to {table.first_column + columns - 1}" if table.by != "age" else ""
    )
    if table.improvements is not None:
        text += f", improved from {table.base_year}{'' if spec.base_year else ' (the year in its name)'}"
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
    cells = _of_files(paths, spec, spec.holds, locate, notes)
    intensities = _intensities(cells, paths[0])
    _check_plausible(name, cells, intensities, notes)
    trends = list(filter(None, [spec.improvements, spec.female_improvements, spec.male_improvements]))
    if spec.base_year and not trends:
        raise InputError("base_year has no effect without improvements. Add those, or remove it.")
    table = Table(
        first_age=cells.first_age,
        intensities=intensities,
        between=_between(spec, cells.holds),
        beyond=spec.beyond,
        improvements=_improvements(name, trends, spec, cells, intensities.shape[2], locate, notes) if trends else None,
        base_year=_base_year(name, spec, paths[0], notes) if trends else 0,
        by="duration" if cells.from_entry else spec.by or "age",
        first_column=cells.first_column,
        from_entry=cells.from_entry,
    )
    notes.assume(_described(name, table, cells, spec))
    return table
