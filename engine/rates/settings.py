"""What a calibration is asked to do."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggest
from .chain import Problem
from .curve import Curve
from .model import MAX_DIMENSION
from .time_dependence import ScaleKind

DEFAULT_DIMENSIONS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20)
MAX_GENERAL_DIMENSION = 20  # a general chain has p^2 parameters, and a Gauss-Newton step costs their cube
_FASTEST_MOVE = 5.0  # a year: no curve needs more, and every solver's steps shorten with it
_RATE_ROOM = 0.1  # how far at least a state's rate may lie above the highest forward rate


@dataclass(frozen=True)
class FitSettings:
    """The grid of fits and the rule that selects among them; docs/calibration.md has the methods.

    Args:
        dimensions: The numbers of states to try.
        method: `refined` finishes on yields and shifts onto the curve. `paper` is plain EM on midpoints.
        structure: Of the generator. `auto` is general with fixed rates, and else Coxian first.
        initial: Start in the first state, or estimate where.
        rates: Fixes the state rates, as continuously compounded fractions, and with them the dimension.
        rates_up_to: Fixes them at 1/p, 2/p, ... 1 times this rate in each dimension p.
        time_scale: The clock of an inhomogeneous chain.
        tolerance_bp: The smallest dimension within this RMS yield error, in basis points, is selected.
        restarts: Fresh starts in each dimension.
        seed: Of those starts.
        volatility: Selects a chain that follows Hull-White's rate with this volatility, such as 0.008.
        mean_reversion: Goes with it, a year, such as 0.05.
    """

    dimensions: tuple[int, ...] = DEFAULT_DIMENSIONS
    method: Literal["refined", "paper"] = "refined"
    structure: Literal["auto", "coxian", "general"] = "auto"
    initial: Literal["fixed", "estimated"] = "fixed"
    rates: tuple[float, ...] | None = None
    rates_up_to: float | None = None
    time_scale: ScaleKind | None = None
    tolerance_bp: float = 2.0
    restarts: int = 4
    seed: int = 0
    volatility: float | None = None
    mean_reversion: float | None = None

    def __post_init__(self) -> None:
        fixed = self.rates is not None or self.rates_up_to is not None
        if fixed and self.structure == "auto":
            object.__setattr__(self, "structure", "general")
        dimensions = self.dimensions if self.rates is None else (len(self.rates),)
        object.__setattr__(self, "dimensions", tuple(sorted(set(dimensions))))
        self._check_choices()
        self._check_numbers()

    def _check_choices(self) -> None:
        for name, valid in [
            ("method", ("refined", "paper")),
            ("structure", ("auto", "coxian", "general")),
            ("initial", ("fixed", "estimated")),
            ("time_scale", ("gompertz", "weibull")),
        ]:
            value = getattr(self, name)
            if value is not None and value not in valid:
                raise InputError(f"{name}: {value!r} is not known. {suggest(value, valid)}")

    def _check_numbers(self) -> None:
        most = MAX_GENERAL_DIMENSION if self.structure == "general" else MAX_DIMENSION
        rules = [
            (
                bool(self.dimensions) and min(self.dimensions) >= 1 and max(self.dimensions) <= most,
                f"dimensions: give whole numbers from 1 to {most} for the {self.structure} structure.",
            ),
            (self.rates is None or self.rates_up_to is None, "Give rates or rates_up_to, not both."),
            (
                all(-0.5 < rate < 1 for rate in (*(self.rates or ()), self.rates_up_to or 0)),
                "Write fixed rates as fractions between -0.5 and 1, such as 0.025 for 2.5 %.",
            ),
            (0 < self.tolerance_bp < math.inf, "tolerance: give a positive number of basis points."),
            (1 <= self.restarts <= 1000, "restarts: give a number from 1 to 1000."),
            (self.seed >= 0, "seed: give a whole number that is not negative."),
            (
                (self.volatility is None) == (self.mean_reversion is None),
                "Give volatility and mean reversion together.",
            ),
            (
                self.volatility is None or (0 < self.volatility <= 0.05 and 0 <= (self.mean_reversion or 0) <= 2),
                "Give a volatility above 0 and up to 0.05, such as 0.008, and a mean reversion from 0 to 2.",
            ),
            (
                self.volatility is None or self.method != "paper",
                "A volatility needs the shift, which method paper omits.",
            ),
        ]
        for holds, message in rules:
            if not holds:
                raise InputError(message)


def fixed_rates(settings: FitSettings, dimension: int) -> Array | None:
    """The state rates of a restricted fit."""
    if settings.rates_up_to is not None:
        return np.arange(1, dimension + 1) * settings.rates_up_to / dimension
    return None if settings.rates is None else np.array(settings.rates)


def problem_of(settings: FitSettings, curve: Curve, dimension: int) -> Problem:
    """The fit in one dimension. The paper's method has no bounds beyond what keeps the numbers finite."""
    rates = fixed_rates(settings, dimension)
    forwards = curve.forwards
    if not -0.5 < forwards.min() <= forwards.max() < 1:
        worst = np.argmax(np.abs(forwards))
        raise InputError(
            f"The forward rate up to maturity {curve.maturities[worst]:g} is {forwards[worst]:.0%}; a fit needs "
            "them between -50% and 100%. Check that quote and the unit."
        )
    rho = curve.rho if rates is None else max(curve.rho, -float(rates.min()))
    if rates is not None and not np.any(rates + rho > 0) and curve.weights(rho)[-1] < 1:
        raise InputError("Every fixed rate lies at or below the curve's forward rates. Add a higher one.")
    allowed = 1 - np.eye(dimension) if settings.structure == "general" else np.eye(dimension, k=1)
    fastest = _FASTEST_MOVE
    highest = rho + forwards.max() + max(_RATE_ROOM, float(np.ptp(forwards)) / 2)
    if settings.method == "paper":
        fastest = 50.0
        highest = 2.5
    ceiling = np.column_stack([fastest * allowed, np.full(dimension, highest)])
    return Problem(curve, rho, ceiling, free_exits=rates is None, free_initial=settings.initial == "estimated")
