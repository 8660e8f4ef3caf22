"""The distribution of one policy's present value, refined until its quantiles settle."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...exponential import exponential
from ...life.preparation import process_of
from ...life.products.policies import Policies
from ...life.solver import moments
from ...life.solver.mesh import NODE_WEIGHTS
from ...life.solver.process import PAID
from ...rates import RateModel
from ..result import Distribution
from .averages import averages
from .bins import ATOM, FIRST, MASS, PLACE, SECOND
from .recursion import recurse

_LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.995)
_FIRST_BINS = 300
_FIRST_STEPS = 60  # to the horizon, though none is longer than half a year
_REFINEMENTS = 5  # each takes four times as long as the last
_MOST_WORK = 6e6  # bins times cells times joint states: the next refinement would take over a second
_MOST_HAZARD = 2e4  # integrated intensity, times moves and states of the rate: each unit takes a pass over the bins
_SETTLED = 0.004  # standard deviations
_WITHIN_A_BIN = 0.1  # of its width, which two solutions may both smooth over; twice that with the steps of due dates
_REACH = 8  # the bins span this many times the largest root mean square and the largest sum
_ROUNDING = 1e-13  # a variance below this share of the second moment is what the solver leaves of zero


def _distribution_function(laws: Array, weights: Array, bounds: Array) -> tuple[Array, Array]:
    """Its corners, for a mixture of `laws` [rate state, figure, bin]."""
    mass, first, second = (weights @ laws[:, figure] for figure in (MASS, FIRST, SECOND))
    filled = np.flatnonzero(mass > 0)
    mean = first[filled] / mass[filled]
    half = np.sqrt(3 * np.maximum(second[filled] / mass[filled] - mean**2, 0))
    corners = np.clip([mean - half, mean + half], bounds[filled], bounds[filled + 1]).T.ravel()
    ends = np.repeat(np.append(0, np.cumsum(mass[filled])), 2)[1:-1]
    is_thin = np.repeat(corners[1::2] <= corners[::2], 2)
    atoms = weights[:, None] * laws[:, ATOM]
    places = np.append(laws[:, PLACE][atoms > 0], corners[is_thin][::2])
    sizes = np.append(atoms[atoms > 0], mass[filled][is_thin[::2]])
    ends -= np.repeat(np.append(0, np.cumsum(mass[filled] * is_thin[::2])), 2)[1:-1]
    points = np.union1d(corners, places)
    in_slabs = np.interp(points, corners, ends) if len(filled) else np.zeros(len(points))
    on_points = np.bincount(np.searchsorted(points, places), sizes, len(points))
    after = in_slabs + np.cumsum(on_points)
    cumulative = np.maximum.accumulate(np.column_stack([after - on_points, after]).ravel())
    return np.repeat(points, 2), cumulative / after[-1]


def _solve(policy: Policies, model: RateModel, step: float, bounds: Array) -> tuple[Array, Array, Array]:
    """The corners of the distribution function, and the traffic through each bin."""
    process = process_of(policy, model, step)
    widths = process.mesh.widths[:, 0]
    clock = widths if process.speed is None else widths * (NODE_WEIGHTS @ process.speed)[0, :, 0]
    interest = np.ascontiguousarray((NODE_WEIGHTS @ process.rates[0])[..., 0].T * widths[:, None])
    mixing = exponential(model.generator, clock / 2)
    laws, traffic = recurse(averages(process), interest, mixing, np.array(process.live), bounds)
    return *_distribution_function(laws[policy.state[0]], model.initial, bounds), traffic


def _doubled(edges: Array, traffic: Array) -> Array:
    """Twice as many bins: half of them evenly spread, and half where mass passed through the old ones."""
    widths = np.diff(edges)
    busy = np.sqrt(traffic * widths)
    share = np.append(0, np.cumsum(widths / widths.sum() + busy / (busy.sum() or 1)))
    return np.union1d(np.interp(np.linspace(0, share[-1], 2 * len(widths)), share, edges), 0)


def beyond_grid(policy: Policies, model: RateModel) -> str | None:
    """What keeps the grid from taking a policy, in words, if anything does."""
    if policy.product.memory:
        return policy.product.memory
    process = process_of(policy, model)
    hazards = averages(process).leaving.max(axis=2, initial=0).sum()
    return "such large intensities" if hazards * len(process.moves) > _MOST_HAZARD else None


def on_grid(policy: Policies, model: RateModel, levels: Sequence[float] = ()) -> Distribution:
    """For one policy that is not `beyond_grid`. The first bins are narrow near zero, and wider far from it."""
    process = process_of(policy, model)
    raw = moments.moments(process, 2, every_edge=True)[..., 0]
    mean, square = map(float, raw[0, :, policy.state[0]] @ model.initial)
    if square - mean**2 <= _ROUNDING * square:
        return Distribution.certain(mean)
    std = math.sqrt(square - mean**2)
    largest = max((np.abs(move.sums[PAID]).max() for move in process.moves if move.sums), default=0.0)
    reach = _REACH * (math.sqrt(raw[:, 1].max()) + largest)
    scale = min(math.sqrt(square), reach / 100)
    edges = math.asinh(reach / scale) * np.arange(-_FIRST_BINS, _FIRST_BINS + 1, 2) / _FIRST_BINS
    step = min(1 / 2, float(process.mesh.widths.sum()) / _FIRST_STEPS)
    within_a_bin = _WITHIN_A_BIN * (2 if process.lumps else 1)
    result = None
    for _ in range(_REFINEMENTS):
        bounds = np.concatenate([[-np.inf], scale * np.sinh(edges[1:-1]), [np.inf]])
        points, cumulative, traffic = _solve(policy, model, step, bounds)
        result = Distribution(mean, std, points, cumulative, coarser=result, within_a_bin=within_a_bin)
        work = len(bounds) * (policy.cells[0] + policy.horizon[0] / step) * len(process.live) * model.dimension
        settled = max(map(result.error, (*_LEVELS, *levels))) < _SETTLED * std
        if result.coarser and (settled or work > _MOST_WORK):
            break
        step /= 2
        edges = _doubled(edges, traffic)
    assert result is not None
    return result
