"""The Markov chain of interest rates, and the prices that follow from it.

With generator M and state rates r, the discount matrix is D(s, t) = exp((M - diag(r)) (t - s)), and a bond costs
pi D(0, t) 1 (the paper's section 3, the theorem on bond prices). A time scale replaces t - s by the time on its clock,
periods make it a product of such matrices, and a shift multiplies by a factor that is the same in every state.
"""

import datetime
import math
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError
from ..exponential import carried, exponential
from . import swaptions
from .curve import Curve, Origin
from .time_dependence import Periods, Shift, TimeScale

MAX_DIMENSION = 64  # fits gain nothing past about 20 states, and the cost of moments grows with the square
_FASTEST_MOVE = 1000  # a year: a simulation draws every jump
_ROUNDING = 1e-8  # in a sum of probabilities or intensities that was typed or saved as text


AnchorSource = Literal["swaptions", "history", "given"]


class Anchor(NamedTuple):
    """Where a chain's volatility came from and, for a birth-death chain, what it was built with.

    Attributes:
        source: `swaptions`, `history`, or `given`.
        volatility: Of the short rate, a year, before the periods act on it.
        mean_reversion: Likewise.
    """

    source: AnchorSource
    volatility: float | None = None
    mean_reversion: float | None = None


def _checked_generator(generator: Array, size: int) -> Array:
    """The generator, with a diagonal that makes each row sum to exactly 0."""
    if len(generator) != size or any(np.shape(row) != (size,) for row in generator):
        raise InputError(f"generator: give {size} rows of {size} numbers, one for each rate.")
    moves = np.array(generator, float)
    for number, row in enumerate(moves, 1):
        others = np.delete(row, number - 1)
        if not np.all((others >= 0) & (others <= _FASTEST_MOVE)):
            raise InputError(
                f"generator, row {number}: entries off the diagonal must lie between 0 and {_FASTEST_MOVE}."
            )
        if not abs(row.sum()) <= _ROUNDING * max(1, others.sum()):
            raise InputError(
                f"generator, row {number}: it sums to {row.sum():.6g}, not 0. Make its diagonal {-others.sum():g}."
            )
    np.fill_diagonal(moves, 0)
    return frozen(moves - np.diag(moves.sum(axis=1)))


@dataclass(frozen=True, eq=False)
class RateModel:
    """A short rate that jumps between states. Times are in years, and rates are continuously compounded fractions.

    Args:
        rates: The short rate in each state.
        generator: The intensities between the states, a year. Each row sums to 0.
        initial: The probability of each state today.
        shift: A rate that is added in every state, so that the chain reprices a curve.
        time_scale: The clock of an inhomogeneous chain.
        rho: Scales prices to a phase-type survival function. It is raised to the least that the rates allow.
        date: That of the curve behind a fitted model.
        last_maturity: Where that curve ends.
        periods: In place of a time scale, stretches of time with their own speed and spread.
        anchor: Set if the chain's volatility came from outside the curve.
        origin: That of the curve.

    >>> model = RateModel(rates=[0.01, 0.05], generator=[[-0.1, 0.1], [0, 0]], initial=[1, 0])
    >>> model.prices([10]).round(6)
    array([0.78897])
    """

    rates: Array
    generator: Array
    initial: Array
    shift: Shift = field(default_factory=lambda: Shift(np.empty(0), np.empty(0)))
    time_scale: TimeScale | None = None
    rho: float = 0.0
    date: datetime.date | None = None
    last_maturity: float | None = None
    periods: Periods | None = None
    anchor: Anchor | None = None
    origin: Origin | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        rates = frozen(self.rates)
        initial = frozen(self.initial)
        size = rates.size
        if rates.ndim != 1 or not 0 < size <= MAX_DIMENSION:
            raise InputError(f"rates: give a list of 1 to {MAX_DIMENSION} state rates.")
        if not np.all((rates > -1) & (rates < 3)):
            raise InputError("rates: write each as a fraction between -1 and 3, such as 0.025 for 2.5 %.")
        if initial.shape != (size,) or not (np.all(initial >= 0) and abs(initial.sum() - 1) < _ROUNDING):
            raise InputError(f"initial: give {size} probabilities, one for each rate, that sum to 1.")
        if self.periods and self.time_scale:
            raise InputError("Give a time scale or periods, not both.")
        object.__setattr__(self, "rates", rates)
        object.__setattr__(self, "initial", initial)
        object.__setattr__(self, "generator", _checked_generator(self.generator, size))
        object.__setattr__(self, "rho", max(self.rho, -float(self._rates_by_period.min())))

    @classmethod
    def flat(cls, annual_rate: float) -> "RateModel":
        """Constant interest at an annually compounded rate."""
        if not -0.5 < annual_rate < 1:
            raise InputError(
                f"A flat rate is a fraction between -0.5 and 1, such as 0.05 for 5 %; got {annual_rate:g}."
            )
        return cls(np.array([math.log1p(annual_rate)]), np.zeros((1, 1)), np.ones(1))

    @property
    def dimension(self) -> int:
        """The number of states."""
        return len(self.rates)

    @property
    def _rates_by_period(self) -> Array:
        """Before the shift: [period, state]."""
        if self.periods is None:
            return self.rates[None]
        return self.rates + np.outer(self.periods.factors - 1, self.rates - self.rates.mean())

    def _clocks(self, times: Array) -> Array:
        """How long the chain has run in each period (first axis) by each time."""
        if self.periods:
            return self.periods.spent(times)
        return np.asarray(self.time_scale.elapsed(times) if self.time_scale else times)[None]

    def speed(self, times: Array) -> Array | None:
        """What multiplies the generator at each time, or None if nothing ever does."""
        if self.periods:
            return self.periods.speeds[self.periods.at(times)]
        return self.time_scale.speed(times) if self.time_scale else None

    def most_jumps(self, horizon: float) -> float:
        """A bound on the mean number of the rate's jumps until then."""
        speeds = self.periods.speeds if self.periods else np.ones(1)
        return float(-np.diag(self.generator).min() * speeds @ self._clocks(np.array(horizon)))

    def state_rates(self, times: ArrayLike) -> Array:
        """The short rate in each state (first axis) at each time, with time scale, periods and shift."""
        at = np.asarray(times, float)
        if self.periods:
            return self._rates_by_period.T[:, self.periods.at(at)] + self.shift.at(at)
        if self.time_scale is None:
            return np.add.outer(self.rates, self.shift.at(at))
        return np.multiply.outer(self.rates + self.rho, self.time_scale.speed(at)) + (self.shift.at(at) - self.rho)

    def _exponents(self, start: ArrayLike, end: ArrayLike, power: float) -> tuple[list[tuple[Array, Array]], Array]:
        """D(s, t) is the product of exp(matrix time) over these pairs, one for each period, and of the last factor."""
        starts, ends = np.broadcast_arrays(np.asarray(start, float), np.asarray(end, float))
        if not np.all((starts >= 0) & (ends >= starts) & np.isfinite(ends)):
            raise InputError("Times must satisfy 0 <= start <= end.")
        speeds = self.periods.speeds if self.periods else [1.0]
        matrices = [
            speed * self.generator - power * np.diag(rates + self.rho)
            for speed, rates in zip(speeds, self._rates_by_period, strict=True)
        ]
        common = self.rho * (ends - starts) - self.shift.integral(ends) + self.shift.integral(starts)
        return list(zip(matrices, self._clocks(ends) - self._clocks(starts), strict=True)), np.exp(power * common)

    def discount_matrix(self, start: ArrayLike, end: ArrayLike, power: float = 1) -> Array:
        """D(s, t): the expected discount factor to this `power`, by state at `start` and state at `end`.

        Power 0 gives the transition probabilities. Several ends, or starts, give a stack of matrices.
        """
        exponents, factor = self._exponents(start, end, power)
        in_periods = []
        for matrix, clock in exponents:
            lengths, which = np.unique(clock, return_inverse=True)
            in_periods.append(exponential(matrix, lengths)[which])
        return reduce(np.matmul, in_periods) * factor[..., None, None]

    def largest_discount(self, times: Array) -> Array:
        """The discount factor if the rate were always in its lowest state."""
        lowest = np.tensordot(self._rates_by_period.min(axis=1) + self.rho, self._clocks(times), 1)
        return np.exp(self.rho * times - lowest - self.shift.integral(times))

    def _discounted(self, maturities: ArrayLike, start: float, state: int | None) -> Array:
        if state is not None and not 0 <= state < self.dimension:
            raise InputError(f"state: choose from 0 to {self.dimension - 1}.")
        if state is None:
            where = self.initial @ self.discount_matrix(0, start, power=0)
        else:
            where = np.eye(self.dimension)[state]
        exponents, factor = self._exponents(start, maturities, power=1)
        rows = np.outer(factor, where)
        for matrix, clock in exponents:
            rows = carried(rows, matrix, clock.ravel())
        return rows.reshape(*factor.shape, self.dimension)

    def prices(self, maturities: ArrayLike, start: float = 0.0, state: int | None = None) -> Array:
        """Prices at time `start` of bonds that mature at the given times: in one state, or expected over states."""
        return self._discounted(maturities, start, state).sum(axis=-1)

    def yields(self, maturities: ArrayLike, start: float = 0.0, state: int | None = None) -> Array:
        """Continuously compounded zero rates; the arguments are those of `prices`."""
        return -np.log(self.prices(maturities, start, state)) / (np.asarray(maturities) - start)

    def forwards(self, maturities: ArrayLike, start: float = 0.0, state: int | None = None) -> Array:
        """Instantaneous forward rates; the arguments are those of `prices`."""
        weights = self._discounted(maturities, start, state)
        return (weights * np.moveaxis(self.state_rates(maturities), 0, -1)).sum(axis=-1) / weights.sum(axis=-1)

    def swap_rate(self, term: float, per_year: int | None = None) -> float:
        """The par rate of a swap whose fixed leg is paid continuously, or `per_year` times a year in arrears."""
        if not term > 0:
            raise InputError("The term of a swap must be positive.")
        if per_year is None:
            edges = self.knots(term)
            nodes, weights = np.polynomial.legendre.leggauss(10)
            widths = np.diff(edges)[:, None] / 2
            annuity = (self.prices(edges[:-1, None] + widths * (nodes + 1)) * widths * weights).sum()
        else:
            dates = swaptions.coupon_dates(term, per_year)
            annuity = self.prices(dates) @ np.diff(dates, prepend=0)
        return float((1 - self.prices(term)) / annuity)

    def swaption(
        self, expiry: float, tenor: float, strike: float | None = None, payer: bool = True, per_year: int = 1
    ) -> float:
        """The exact price of a European swaption on a notional of 1.

        Args:
            expiry: Years until the swap starts.
            tenor: Its length in years.
            strike: Its fixed rate, as a fraction; by default at the money.
            payer: Whether the holder would pay the fixed rate, or receive it.
            per_year: The fixed leg's payments, in arrears.
        """
        (swap,) = swaptions.swaps(self, [expiry], [tenor], per_year)
        return swap.option(swap.forward if strike is None else strike, payer)

    def normal_volatility(self, expiry: float, tenor: float) -> float:
        """That which the swaption at the money implies, with a yearly fixed leg: 0.007 is 70 basis points a year."""
        return swaptions.swaps(self, [expiry], [tenor])[0].normal_volatility()

    def survival(self, times: ArrayLike) -> Array:
        """The survival function of the phase-type distribution: prices before the shift, times exp(-rho t)."""
        return self.prices(times) * np.exp(self.shift.integral(times) - self.rho * np.asarray(times))

    def density(self, times: ArrayLike) -> Array:
        """The density of the phase-type distribution."""
        return self.survival(times) * (self.forwards(times) - self.shift.at(times) + self.rho)

    def knots(self, horizon: float) -> Array:
        """Times from 0 to `horizon` between which prices are smooth: whole years, shift knots, and a graded start."""
        fastest = float(np.max(self.rates + self.rho - np.diag(self.generator)))
        changes = np.empty(0)
        if self.periods:
            fastest *= self.periods.speeds[0]
            changes = self.periods.knots
        halvings = math.ceil(math.log2(max(4 * fastest, 1.0)))
        if self.time_scale and self.time_scale.kind == "weibull":
            # The clock t^beta is not smooth at 0, so the first cell is made so short that it shows only 2^-28.
            halvings = math.ceil(28 / self.time_scale.beta)
        knots = np.concatenate(
            [np.arange(math.ceil(horizon)), self.shift.knots, changes, 0.5 ** np.arange(1, halvings + 1)]
        )
        return np.append(np.unique(knots[knots < horizon]), horizon)

    def repricing(self, curve: Curve) -> "RateModel":
        """This chain with the shift that makes it reproduce every price of `curve`."""
        plain = self.prices(curve.maturities) * np.exp(self.shift.integral(curve.maturities))
        errors = curve.forwards - Curve(curve.maturities, plain).forwards
        last = float(curve.maturities[-1])
        shift = Shift(curve.maturities, errors)
        return replace(self, shift=shift, date=curve.date, last_maturity=last, origin=curve.origin)
