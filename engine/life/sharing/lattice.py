"""Where unit values stop being smooth in a policy's age and in one parameter, the *axis*.

A policy's breaks in time are of three kinds: at a fixed time T, at a fixed age A, and at y + B, where y is linear in
the age and the axis, as a term is. Its values have a kink or a jump wherever two breaks change places: at y = T - B, at
y + age = A - B, and at the ages where those cuts cross. Every whole year is a T, so all cuts are repeated yearly.

The breaks are read off the meshes of a few probes. A break of any other kind is left to the check on each box.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.policies import Policies
from ..products.product import MAX_HORIZON
from ..solver import breaks
from ..solver.sampling import Cuts, with_hidden_breaks

_NUDGE = 1e-4  # years: bisection finds a break to 1e-10, so its slope comes out to 1e-6
_SAME_SLOPE = 1e-3
_LARGEST_DENOMINATOR = 400  # of a slope, as for a term in days
_SAME_PHASE = 1e-7  # years
_PHASE_DECIMALS = 8  # so that batches find the same cuts, and share their boxes
_MOST_PHASES = 60  # a little more than weekly; finer boxes never hold enough policies
_OFF_AGE = 0.013701  # these keep a probe's breaks apart
_OFF_AXIS = 0.007317
_WIDE = 4.0  # years of age in a box where nothing breaks at an age; Gompertz's law is then followed to 1e-9
_SMOOTH_BOXES = 4  # at least, across the range of a parameter that moves no break
_AGES_PROBED = 3


class Cutting(NamedTuple):
    """Cuts at these `phases` of every `period`. Interval k lies between the cuts k - 1 and k."""

    phases: tuple[float, ...]
    period: float = 1.0

    def intervals(self, values: Array) -> Array:
        """That of each value."""
        periods = np.floor(values / self.period)
        within = np.searchsorted(self.phases, values - periods * self.period)
        return periods.astype(np.int64) * len(self.phases) + within

    def bounds(self, intervals: Array) -> tuple[Array, Array]:
        """Their lower and upper ends."""
        periods, within = np.divmod([intervals - 1, intervals], len(self.phases))
        low, high = periods * self.period + np.take(self.phases, within)
        return low, high


class Lattice(NamedTuple):
    """The cuts in the age, in y = `age_slope` age + `axis_slope` axis, and in y + age. The last two may be absent."""

    ages: Cutting
    age_slope: float = 0.0
    axis_slope: float = 0.0
    along: Cutting | None = None
    diagonal: Cutting | None = None


class Extent(NamedTuple):
    """The range of a group's ages and of its axis."""

    youngest: float
    oldest: float
    lowest: float
    highest: float


class _Breaks(NamedTuple):
    """Each break of the probes: its time, its slopes in the age and in the axis, and the probe's age and axis."""

    time: Array
    age_slope: Array
    axis_slope: Array
    age: Array
    axis: Array

    def offsets(self, age_slope: float, axis_slope: float) -> Array:
        """The constants of those that have these slopes."""
        has_them = np.abs(self.age_slope - age_slope) + np.abs(self.axis_slope - axis_slope) < _SAME_SLOPE
        return (self.time - age_slope * self.age - axis_slope * self.axis)[has_them]


def _fixed_knots(model: RateModel) -> Array:
    """Whole years, where the totals are cut, and the times at which the short rate jumps."""
    changes = model.periods.knots if model.periods else np.empty(0)
    return np.unique(np.concatenate([np.arange(MAX_HORIZON + 1), model.shift.knots, changes]))


def _probe(member: Policies, axis: str | None, extent: Extent, model: RateModel) -> _Breaks:
    """Each probe is solved three times: as it is, a little older, and with a little more of the axis."""
    ages = np.linspace(extent.youngest, extent.oldest, _AGES_PROBED).round() + _OFF_AGE
    values = np.unique([extent.lowest, extent.highest]) + _OFF_AXIS
    ages, values = (grid.ravel() for grid in np.meshgrid(ages, values))
    probes = member.varied(
        np.zeros(3 * len(ages), int),
        np.concatenate([ages, ages + _NUDGE, ages]),
        {axis: np.concatenate([values, values, values + _NUDGE])} if axis else {},
    )
    ends = np.clip(np.nan_to_num(probes.horizon), 0, MAX_HORIZON)
    cuts = Cuts(_fixed_knots(model), [probes.term[:, None], *breaks.declared(probes)], ends)
    edges = with_hidden_breaks(probes, model, cuts, by_duration=False)[1].edges
    times, older, higher = np.split(edges, 3, axis=1)
    columns = np.broadcast_arrays(times, (older - times) / _NUDGE, (higher - times) / _NUDGE, ages, values)
    return _Breaks(*(column.ravel() for column in columns))


def _phases(values: Array) -> Array:
    """The distinct fractions of a year."""
    fractions = np.sort((values + _SAME_PHASE) % 1) - _SAME_PHASE
    return fractions[np.diff(fractions, prepend=-1) > _SAME_PHASE].round(_PHASE_DECIMALS) % 1


def _differences(first: Array, second: Array) -> Array:
    return _phases(np.subtract.outer(_phases(first), _phases(second)).ravel())


def _cutting(phases: Array) -> Cutting:
    return Cutting(tuple(np.sort(phases).tolist()))


def _fixed_times(member: Policies, found: _Breaks) -> Array:
    """A stay that begins a waiting period before a break, or after one, makes a kink too."""
    waits = np.array([0.0, *(np.ravel(member.fixed(limit))[0] for limit in member.product.duration_limits)])
    return _differences(found.offsets(0, 0), _differences(waits, waits))


def _in_two_dimensions(found: _Breaks, times: Array, extent: Extent) -> Lattice:
    """For an axis that moves some breaks."""
    first = np.argmax(np.abs(found.axis_slope) > _SAME_SLOPE)
    age_slope, axis_slope = (
        float(Fraction(slopes[first]).limit_denominator(_LARGEST_DENOMINATOR))
        for slopes in (found.age_slope, found.axis_slope)
    )
    moving = found.offsets(age_slope, axis_slope)
    ages = found.offsets(-1, 0)
    along = _differences(times, moving)
    if not len(moving) or not axis_slope:
        return Lattice(Cutting(()))
    if not len(ages):
        return Lattice(Cutting((0.0,), _WIDE), age_slope, axis_slope, _cutting(along))

    corners = np.add.outer((age_slope + 1) * np.array(extent[:2]), axis_slope * np.array(extent[2:]))
    if ages.max() - moving.min() < corners.min() or ages.min() - moving.max() > corners.max():
        return Lattice(_cutting(_differences(ages, times)), age_slope, axis_slope, _cutting(along))
    diagonal = _differences(ages, moving)
    return Lattice(_cutting(_differences(diagonal, along)), age_slope, axis_slope, _cutting(along), _cutting(diagonal))


def _is_usable(lattice: Lattice) -> bool:
    cuttings = [each for each in (lattice.ages, lattice.along, lattice.diagonal) if each is not None]
    return all(0 < len(cutting.phases) <= _MOST_PHASES for cutting in cuttings)


def rounded_extent(ages: Array, values: Array | None) -> Extent:
    """Widened to round numbers, so that most batches of a portfolio have the same."""
    youngest = math.floor(ages.min())
    oldest = math.ceil(ages.max())
    if values is None:
        return Extent(youngest, oldest, 0.0, 0.0)
    step = 2.0 ** math.floor(math.log2(max(np.ptp(values) / _SMOOTH_BOXES, _NUDGE)))
    step = min(step, 1.0)
    return Extent(youngest, oldest, math.floor(values.min() / step) * step, math.ceil(values.max() / step) * step)


def lattice_of(member: Policies, axis: str | None, extent: Extent, model: RateModel) -> Lattice | None:
    """That of the policies which differ from one `member` only in age, axis and amounts. None if it is too fine."""
    found = _probe(member, axis, extent, model)
    times = _fixed_times(member, found)
    if np.any(np.abs(found.axis_slope) > _SAME_SLOPE):
        lattice = _in_two_dimensions(found, times, extent)
    else:
        ages = _differences(found.offsets(-1, 0), times)
        lattice = Lattice(_cutting(ages) if len(ages) else Cutting((0.0,)))
        if axis:
            width = 2.0 ** math.floor(math.log2(max((extent.highest - extent.lowest) / _SMOOTH_BOXES, _NUDGE)))
            lattice = lattice._replace(axis_slope=1 / width, along=Cutting((0.0,)))
    return lattice if _is_usable(lattice) else None
