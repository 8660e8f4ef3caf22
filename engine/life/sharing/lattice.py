"""Where unit values stop being smooth in a policy's age and in one parameter, the *axis*.

A policy's breaks in time are of three kinds: at a fixed time T, at a fixed age A, and at y + B, where y is linear in
the age and the axis, as a term is. Its values have a kink or a jump wherever two breaks change places: at y = T - B, at
y + age = A - B, and at the ages where those cuts cross. Every whole year is a T, so those cuts recur yearly. The
short rate may also jump between whole years. That matters only where a window's edge or a due date passes the jump.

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
from ..solver.mesh import Mesh
from ..solver.sampling import Cuts, with_hidden_breaks
from .cutting import Cutting, Places

_NUDGE = 1e-4  # years: bisection finds a break to 1e-10, so its slope comes out to 1e-6
_SAME_SLOPE = 1e-3
_LARGEST_DENOMINATOR = 400  # of a slope, as for a term in days
_OFF_AGE = 0.013701  # these keep a probe's breaks apart
_OFF_AXIS = 0.007317
_WIDE = 4.0  # years of age in a box where nothing breaks at an age; Gompertz's law is then followed to 1e-9
_SMOOTH_BOXES = 4  # at least, across the range of a parameter that moves no break
_AGES_PROBED = 3
_AGES = np.array([0, MAX_HORIZON])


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


class _Probed(NamedTuple):
    """`every` break of the probes, and the `abrupt` ones alone."""

    every: _Breaks
    abrupt: _Breaks

    def offsets(self, age_slope: float, axis_slope: float) -> tuple[Array, Array]:
        return self.every.offsets(age_slope, axis_slope), self.abrupt.offsets(age_slope, axis_slope)


def _probe(member: Policies, axis: str | None, extent: Extent, model: RateModel) -> _Probed | None:
    """Each probe is taken three times: as it is, a little older, and with a little more of the axis.

    The extent is wider than the policies, so a probe may have no dates, or last for ever. None if all are such.
    """
    ages = np.linspace(extent.youngest, extent.oldest, _AGES_PROBED).round() + _OFF_AGE
    values = np.unique([extent.lowest, extent.highest]) + _OFF_AXIS
    ages, values = (grid.ravel() for grid in np.meshgrid(ages, values))
    probes = member.varied(
        np.zeros(3 * len(ages), int),
        np.concatenate([ages, ages + _NUDGE, ages]),
        {axis: np.concatenate([values, values, values + _NUDGE])} if axis else {},
    )
    is_sound = (probes.has_dates & (probes.horizon <= MAX_HORIZON + 1)).reshape(3, -1).all(axis=0)
    if not is_sound.any():
        return None
    probes = probes.take(np.tile(is_sound, 3))
    ages = ages[is_sound]
    values = values[is_sound]

    def breaks_of(mesh: Mesh) -> _Breaks:
        times, older, higher = np.split(mesh.edges, 3, axis=1)
        columns = np.broadcast_arrays(times, (older - times) / _NUDGE, (higher - times) / _NUDGE, ages, values)
        return _Breaks(*(column.ravel() for column in columns))

    years = np.arange(MAX_HORIZON + 1)
    ends = np.clip(probes.horizon, 0, MAX_HORIZON)
    term = probes.term[:, None]
    every = with_hidden_breaks(probes, model, Cuts(years, [term, *breaks.declared(probes)], ends), by_duration=False)[1]
    return _Probed(breaks_of(every), breaks_of(Cuts(years, [term, *breaks.abrupt(probes)], ends).mesh(probes)))


def _fixed_times(member: Policies, probed: _Probed, model: RateModel) -> Places:
    """A stay that begins a waiting period before a break, or after one, makes a kink too."""
    waits = np.array([0.0, *(np.ravel(member.fixed(limit))[0] for limit in member.product.duration_limits)])
    lags = np.subtract.outer(waits, waits).ravel()
    jumps = np.append(model.shift.knots, model.periods.knots if model.periods else np.empty(0))
    return Places(probed.every.offsets(0, 0), jumps[jumps % 1 != 0]).less(lags, np.zeros(1))


def _overlap(ages: Array, moving: Array, sums: Array) -> bool:
    """Whether a break at an age can meet a moving one, given the `sums` y + age at the corners of the extent."""
    return bool(ages.max() - moving.min() >= sums.min() and ages.min() - moving.max() <= sums.max())


def _in_two_dimensions(probed: _Probed, times: Places, extent: Extent) -> Lattice | None:
    """For an axis that moves some breaks."""
    found = probed.every
    first = np.argmax(np.abs(found.axis_slope) > _SAME_SLOPE)
    age_slope, axis_slope = (
        float(Fraction(slopes[first]).limit_denominator(_LARGEST_DENOMINATOR))
        for slopes in (found.age_slope, found.axis_slope)
    )
    moving = probed.offsets(age_slope, axis_slope)
    ages = probed.offsets(-1, 0)
    if not len(moving[0]) or not axis_slope:
        return None
    y = np.add.outer(age_slope * np.array(extent[:2]), axis_slope * np.array(extent[2:]))
    sums = y + np.array(extent[:2])[:, None]
    across = times.less(*moving)
    by_age = -times.less(*ages)
    diagonal = Places(ages[0]).less(*moving)
    may_cross = bool(len(ages[0])) and _overlap(ages[0], moving[0], sums)
    if may_cross:
        crossed = np.append(across.yearly, across.single)  # a trapezoid's sides must not change within its ages
        by_age = Places(diagonal.yearly).less(crossed, np.empty(0))
    cuttings = [Cutting.at(by_age, _AGES, 1.0 if len(ages[0]) else _WIDE), Cutting.at(across, y)]
    cuttings += [Cutting.at(diagonal, sums)] if may_cross else []
    age_cuts, *others = cuttings
    return Lattice(age_cuts, age_slope, axis_slope, *others) if age_cuts and all(others) else None


def _in_one_dimension(probed: _Probed, times: Places, extent: Extent, axis: str | None) -> Lattice | None:
    """An axis that moves no break is cut evenly."""
    ages = Cutting.at(-times.less(*probed.offsets(-1, 0)), _AGES)
    if ages is None:
        return None
    if axis is None:
        return Lattice(ages)
    width = 2.0 ** math.floor(math.log2(max((extent.highest - extent.lowest) / _SMOOTH_BOXES, _NUDGE)))
    return Lattice(ages, 0.0, 1 / width, Cutting.at(Places(np.empty(0)), np.array(extent[2:]) / width))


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
    """That of the policies which differ from one `member` only in age, axis and amounts. None if there is none."""
    probed = _probe(member, axis, extent, model)
    if probed is None:
        return None
    times = _fixed_times(member, probed, model)
    if np.any(np.abs(probed.every.axis_slope) > _SAME_SLOPE):
        return _in_two_dimensions(probed, times, extent)
    return _in_one_dimension(probed, times, extent, axis)
