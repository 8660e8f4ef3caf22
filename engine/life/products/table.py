"""The tables that a formula can call: life tables, and look-up tables."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, bare, kernel
from ...errors import InputError

EDGE = 1e-9  # years: times closer than this are one time
CERTAIN = 36.0  # the intensity that stands for q = 1; a year's survival is 2e-16
Between: TypeAlias = Literal["constant", "linear", "uniform"]
Beyond: TypeAlias = Literal["hold", "die", "refuse"]
BETWEEN = ("constant", "linear", "uniform")
CONSTANT, LINEAR, UNIFORM = range(3)
BEYOND = {"hold": -1.0, "die": CERTAIN, "refuse": math.nan}  # the intensity past the last age; negative to hold it


By: TypeAlias = Literal["age", "duration", "year", "cohort"]
# Uniform deaths with q = 1 have the intensity 1 / (1 - s). Its pole is replaced by a last week in which all die.
LAST_WEEK = 0.02
IN_LAST_WEEK = 1000.0


@dataclass(frozen=True, eq=False)
class Table:
    """Intensities [sex, column, age], at whole ages from `first_age`, for everyone or for women and men.

    A table `by` age has one column. The others have one for each whole year from `first_column`, and hold the last.
    `improvements` [sex, age] multiply by (1 - R)^(year - `base_year`). `between` and `beyond` are the rules between
    whole ages and past the last, as in docs/basis.md. In a select table `from_entry`, a life keeps its whole age at
    entry, and steps on at each anniversary.
    """

    first_age: int
    intensities: Array
    between: Between = "constant"
    beyond: Beyond = "hold"
    improvements: Array | None = None
    base_year: float = 0
    by: By = "age"
    first_column: int = 0
    from_entry: bool = False

    @property
    def by_sex(self) -> bool:
        """Whether it needs the policy's sex."""
        return len(self.intensities) == 2

    @property
    def trend(self) -> Array:
        """log(1 - R), in the shape of the intensities."""
        logarithms = 0.0 if self.improvements is None else np.log1p(-self.improvements)[:, None]
        return logarithms + np.zeros(self.intensities.shape)

    @property
    def has_last_week(self) -> bool:
        """Whether its intensity jumps just before some whole age."""
        return self.between == "uniform" and bool(np.any(self.intensities >= CERTAIN))

    def intensity(self, age: ArrayLike, year: ArrayLike = 0.0, sex: ArrayLike = 0.0, column: ArrayLike = 0.0) -> Array:
        """The intensity, NaN where the table has none. Sex is 0 for women and 1 for men."""
        if self.from_entry:
            age = np.floor(np.subtract(age, column) + EDGE) + column
        offsets = (
            np.subtract(age, self.first_age),
            np.subtract(year, self.base_year),
            sex,
            np.subtract(column, self.first_column),
        )
        arguments = np.broadcast_arrays(*offsets)
        ages, years, sexes, columns = (np.array(argument, float).ravel() for argument in arguments)
        rules = BETWEEN.index(self.between), BEYOND[self.beyond]
        return _look_up(self.intensities, self.trend, *rules, ages, years, sexes, columns).reshape(arguments[0].shape)


@bare
def _entry(values: Array, trend: Array, age: int, years: float) -> float:
    return values[age] * (math.exp(trend[age] * years) if trend[age] else 1.0)


@kernel
def _look_up(
    table: Array, trends: Array, between: int, past: float, ages: Array, years: Array, sexes: Array, columns: Array
) -> Array:
    result = np.full(len(ages), np.nan)
    last = table.shape[2] - 1
    for k in range(len(ages)):
        if not (-EDGE <= ages[k] < 1e6 and -EDGE <= columns[k] < 1e6 and (sexes[k] == 0 or sexes[k] == len(table) - 1)):
            continue
        at = int(sexes[k]), min(int(columns[k] + EDGE), table.shape[1] - 1)
        whole = int(ages[k] + EDGE)
        here = _entry(table[at], trends[at], min(whole, last), years[k])
        part = ages[k] - whole
        if whole > last:
            here = here if past < 0 else past
        elif between == LINEAR and whole < last:
            here += part * (_entry(table[at], trends[at], whole + 1, years[k]) - here)
        elif between == UNIFORM and table[at][whole] >= CERTAIN:
            here = 1 / (1 - part) if part < 1 - LAST_WEEK else IN_LAST_WEEK
        elif between == UNIFORM:
            dying = -math.expm1(-here)
            here = dying / (1 - part * dying)
        result[k] = here
    return result


@dataclass(frozen=True, eq=False)
class Listing:
    """A value for each of some increasing `keys`, and none between them."""

    keys: Array
    values: Array

    def at(self, key: ArrayLike) -> Array:
        """NaN where the key is not listed."""
        index = np.minimum(np.searchsorted(self.keys, np.subtract(key, EDGE)), len(self.keys) - 1)
        return np.where(np.abs(self.keys[index] - key) <= EDGE, self.values[index], np.nan)


@dataclass(frozen=True, eq=False)
class Lookup:
    """A table with any keys. Each of the `axes` turns one key into a code, and their sum is a key of `cells`."""

    names: tuple[str, ...]
    axes: tuple[Listing, ...]
    cells: Listing

    @classmethod
    def of(cls, names: tuple[str, ...], keys: Array, values: Array) -> "Lookup":
        """From distinct rows of `keys` [row, key]."""
        axes = []
        codes = np.zeros(len(values))
        stride = 1.0
        for column in keys.T:
            distinct, positions = np.unique(column, return_inverse=True)
            axes.append(Listing(distinct, stride * np.arange(len(distinct))))
            codes += stride * positions
            stride *= len(distinct)
        if stride > 2**52:
            raise InputError("The keys have too many combinations. Split the table.")
        order = np.argsort(codes)
        return cls(names, tuple(axes), Listing(codes[order], values[order]))
