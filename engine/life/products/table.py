"""A life table that a formula can call."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, bare, frozen, kernel
from ...errors import InputError

EDGE = 1e-9  # years: times closer than this are one time
CERTAIN = 36.0  # the intensity that stands for q = 1; a year's survival is 2e-16
Between: TypeAlias = Literal["constant", "linear", "uniform"]
Beyond: TypeAlias = Literal["hold", "die", "refuse"]
BETWEEN = ("constant", "linear", "uniform")
CONSTANT, LINEAR, UNIFORM = range(3)
BEYOND = {"hold": -1.0, "die": CERTAIN, "refuse": math.nan}  # the intensity past the last age; negative to hold it


@dataclass(frozen=True, eq=False)
class Table:
    """Intensities at whole ages from `first_age`: one row, or one for women and one for men.

    `improvements` has the same shape, and multiplies by (1 - R)^(year - `base_year`). `between` and `beyond` are the
    rules between whole ages and past the last, as in docs/basis.md.
    """

    first_age: int
    intensities: Array
    between: Between = "constant"
    beyond: Beyond = "hold"
    improvements: Array | None = None
    base_year: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "intensities", frozen(np.atleast_2d(self.intensities)))
        if self.improvements is not None:
            object.__setattr__(self, "improvements", frozen(np.atleast_2d(self.improvements)))
            if np.shape(self.improvements) != self.intensities.shape:
                raise InputError("The improvements must cover the same ages and sexes as the table.")

    @property
    def by_sex(self) -> bool:
        """Whether it needs the policy's sex."""
        return len(self.intensities) == 2

    @property
    def by_year(self) -> bool:
        """Whether it needs the calendar year."""
        return self.improvements is not None

    @property
    def trend(self) -> Array:
        """log(1 - R)."""
        return np.zeros(self.intensities.shape) if self.improvements is None else np.log1p(-self.improvements)

    def intensity(self, age: ArrayLike, year: ArrayLike = 0.0, sex: ArrayLike = 0.0) -> Array:
        """The intensity, NaN where the table has none. Sex is 0 for women and 1 for men."""
        ages, years, sexes = np.broadcast_arrays(
            np.subtract(age, self.first_age), np.subtract(year, self.base_year), sex
        )
        flat = [np.array(each, float).ravel() for each in (ages, years, sexes)]
        past = BEYOND[self.beyond]
        return _look_up(self.intensities, self.trend, BETWEEN.index(self.between), past, *flat).reshape(ages.shape)


@bare
def _entry(values: Array, trend: Array, row: int, column: int, years: float) -> float:
    return values[row, column] * (math.exp(trend[row, column] * years) if trend[row, column] else 1.0)


@kernel
def _look_up(values: Array, trend: Array, between: int, past: float, ages: Array, years: Array, sexes: Array) -> Array:
    result = np.full(len(ages), np.nan)
    last = values.shape[1] - 1
    for k in range(len(ages)):
        if not (-EDGE <= ages[k] < 1e6 and (sexes[k] == 0 or sexes[k] == len(values) - 1)):
            continue
        row = int(sexes[k])
        whole = int(ages[k] + EDGE)
        here = _entry(values, trend, row, min(whole, last), years[k])
        part = ages[k] - whole
        if whole > last:
            here = here if past < 0 else past
        elif between == LINEAR and whole < last:
            here += part * (_entry(values, trend, row, whole + 1, years[k]) - here)
        elif between == UNIFORM and here < CERTAIN:
            dying = -math.expm1(-here)
            here = dying / (1 - part * dying)
        result[k] = here
    return result
