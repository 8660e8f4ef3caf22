"""The distribution of one policy's present value, refined until its quantiles settle."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...exponential import exponential
from ...life import Contract
from ...life.contract import policy_of
from ...life.products.policies import Policies
from ...life.solver import moments
from ...life.solver.mesh import NODE_WEIGHTS
from ...life.solver.process import Process
from ...life.solver.sampling import sample
from ...rates import RateModel
from ..averages import averages
from ..result import Distribution
from .recursion import recurse

_LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.995)
_FIRST_BINS = 300
_REFINEMENTS = 4


def _solve(policy: Policies, model: RateModel, step: float, bounds: Array) -> tuple[Array, Array, Array]:
    process = Process.of(sample(policy, model, step))
    widths = process.mesh.widths[:, 0]
    clock = widths if process.speed is None else widths * (NODE_WEIGHTS @ process.speed)[0, :, 0]
    interest = np.ascontiguousarray((NODE_WEIGHTS @ process.rates[0])[..., 0].T * widths[:, None])
    mixing = exponential(model.generator, clock / 2)
    laws, traffic = recurse(averages(process, model.dimension), interest, mixing, np.array(process.live), bounds)
    mass, first, second = np.tensordot(model.initial, laws[policy.state[0]], 1)
    filled = np.flatnonzero(mass > 0)
    mean = first[filled] / mass[filled]
    half = np.sqrt(3 * np.maximum(second[filled] / mass[filled] - mean**2, 0))
    low = np.append(bounds[:-1], 0)[filled]
    high = np.append(bounds[1:], 0)[filled]
    order = np.lexsort([high, low])
    points = np.clip([mean - half, mean + half], low, high).T[order].ravel()
    return points, np.repeat(np.append(0, np.cumsum(mass[filled][order]) / mass.sum()), 2)[1:-1], traffic


def _doubled(edges: Array, traffic: Array) -> Array:
    """Twice as many bins: half of them evenly spread, and half where mass passed through the old ones."""
    widths = np.diff(edges)
    busy = np.sqrt(traffic * widths)
    share = np.append(0, np.cumsum(widths / widths.sum() + busy / busy.sum()))
    return np.union1d(np.interp(np.linspace(0, share[-1], 2 * len(widths)), share, edges), 0)


def on_grid(policy: Policies, model: RateModel) -> Distribution:
    """For a batch of one policy. The first bins are narrow near zero, and widen in proportion far from it."""
    process = Process.of(sample(policy, model))
    raw = moments.moments(process, 2, every_edge=True)[..., 0]
    mean, square = (float(each) for each in raw[0, :, policy.state[0]] @ model.initial)
    std = math.sqrt(square - mean**2) if square - mean**2 > 1e-13 * square else 0.0
    if not std:
        return Distribution(mean, 0.0, np.array([mean, mean]), np.array([0.0, 1.0]))
    largest = max((np.abs(move.amount).max() for move in process.moves if move.amount is not None), default=0.0)
    reach = 8 * (math.sqrt(raw[:, 1].max()) + largest)
    scale = min(math.sqrt(square), reach / 100)
    result = None
    edges = math.asinh(reach / scale) * np.arange(-_FIRST_BINS, _FIRST_BINS + 1, 2) / _FIRST_BINS
    step = min(1 / 2, float(process.mesh.widths.sum()) / 60)
    for _ in range(_REFINEMENTS):
        bounds = np.concatenate([[-np.inf], scale * np.sinh(edges[1:-1]), [np.inf]])
        points, cumulative, traffic = _solve(policy, model, step, bounds)
        result = Distribution(mean, std, points, cumulative, result and replace(result, coarser=None))
        if result.coarser and max(result.error(level) for level in _LEVELS) < 0.003 * std:
            break
        step = step / 2
        edges = _doubled(edges, traffic)
    assert result is not None
    return result


def distribution(contract: Contract) -> Distribution:
    """The distribution of a contract's present value by the backward recursion, which is the method to use."""
    return on_grid(policy_of(contract), contract.model)
