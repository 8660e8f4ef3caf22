"""The ways in which a rate model may depend on time: the clock of the paper's section 2.3, periods, and a shift."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError

ScaleKind = Literal["gompertz", "weibull"]
_LARGEST_MULTIPLE = 20  # of a speed or a factor; a fit needs less than half of it


@dataclass(frozen=True)
class TimeScale:
    """The clock of an inhomogeneous model, T(x) = lambda(x) T.

    lambda(x) is exp(beta x) for Gompertz and beta x^(beta - 1) for Weibull. It multiplies the generator and the exit
    rates r + rho, so the rate in a state is lambda(x) (r + rho) - rho.

    Args:
        kind: `gompertz` or `weibull`.
        beta: Its parameter, for x in years.
    """

    kind: ScaleKind
    beta: float

    def __post_init__(self) -> None:
        limits = {"gompertz": (-1.0, 0.05), "weibull": (0.5, 2.0)}
        if self.kind not in limits:
            raise InputError(f"The time scale must be gompertz or weibull, not {self.kind!r}.")
        low, high = limits[self.kind]
        if not low <= self.beta <= high:
            raise InputError(f"The beta of a {self.kind} time scale must lie between {low:g} and {high:g}.")

    def speed(self, times: Array) -> Array:
        """lambda(x)."""
        if self.kind == "gompertz":
            return np.exp(self.beta * times)
        return self.beta * np.maximum(times, 1e-30) ** (self.beta - 1)

    def elapsed(self, times: Array) -> Array:
        """G(x), the integral of lambda from 0 to x."""
        if self.kind == "weibull":
            return times**self.beta
        return np.expm1(self.beta * times) / self.beta if self.beta else times


@dataclass(frozen=True, eq=False)
class Periods:
    """Stretches of time in which the chain moves faster or slower, and its rates lie further apart or closer.

    Args:
        knots: Increasing times, in years, at which one period ends and the next begins.
        speeds: For each period, what multiplies the generator. There is one more than there are knots.
        factors: For each period, what multiplies the rates' distances from their plain average.
    """

    knots: Array
    speeds: Array
    factors: Array

    def __post_init__(self) -> None:
        for name in ("knots", "speeds", "factors"):
            object.__setattr__(self, name, frozen(getattr(self, name)))
        if self.knots.ndim != 1 or not np.all(np.diff(self.knots, prepend=0) > 0):
            raise InputError("periods: the knots must be positive and increase.")
        for values in (self.speeds, self.factors):
            if values.shape != (len(self.knots) + 1,) or not np.all((values > 0) & (values <= _LARGEST_MULTIPLE)):
                raise InputError(
                    f"periods: give {len(self.knots) + 1} speeds and factors, above 0 and up to {_LARGEST_MULTIPLE}."
                )

    def at(self, times: Array) -> Array:
        """The number of the period just after each time."""
        return np.searchsorted(self.knots, times, side="right")

    def spent(self, times: Array) -> Array:
        """The years in each period (first axis) from 0 to each time."""
        starts = np.append(0.0, self.knots).reshape(-1, *[1] * np.ndim(times))
        ends = np.append(self.knots, np.inf).reshape(starts.shape)
        return np.clip(times, starts, ends) - starts


@dataclass(frozen=True, eq=False)
class Shift:
    """A rate that is added in every state.

    Args:
        knots: Increasing times, in years. After the last, the shift is zero.
        values: Continuously compounded. `values[k]` holds from `knots[k - 1]`, or 0, until `knots[k]`.
    """

    knots: Array
    values: Array

    def __post_init__(self) -> None:
        knots = frozen(self.knots)
        values = frozen(self.values)
        if knots.ndim != 1 or knots.shape != values.shape or not np.all(np.isfinite(knots) & np.isfinite(values)):
            raise InputError("A shift needs one finite value for each knot.")
        if np.any(np.diff(knots, prepend=0) <= 0):
            raise InputError("The knots of a shift must be positive and increase.")
        object.__setattr__(self, "knots", knots)
        object.__setattr__(self, "values", values)

    def at(self, times: ArrayLike) -> Array:
        """The shift just after each time."""
        return np.append(self.values, 0.0)[np.searchsorted(self.knots, np.asarray(times), side="right")]

    def integral(self, times: ArrayLike) -> Array:
        """The shift integrated from 0 to each time."""
        sums = np.cumsum(self.values * np.diff(self.knots, prepend=0))
        return np.interp(np.asarray(times, float), np.append(0.0, self.knots), np.append(0.0, sums))
