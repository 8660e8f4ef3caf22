"""The times at which a product's formulas jump or bend, so that no cell straddles one."""

import math

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..rates import RateModel
from .formula import TIME_NAMES, Evaluator, Formula
from .mesh import NODES, Mesh
from .policies import Policies
from .table import EDGE

MAX_STEPS = 60_000
_SCAN = np.concatenate([[0], NODES, [1]])[:, None]


def evaluator(policies: Policies, model: RateModel, times: Array) -> Evaluator:
    """Evaluates formulas at `times`. One that uses `r` gains a first axis, over the states of the rate."""
    return Evaluator(lambda name: model.state_rates(times) if name == "r" else policies.variable(name, times))


def _stepping(policies: Policies) -> list[Formula]:
    """The arguments that matter by their whole part."""
    arguments = (node.arguments[0] for node in policies.product.nodes if node.operation in ("floor", "table"))
    return [argument for argument in dict.fromkeys(arguments) if not argument.names.isdisjoint(TIME_NAMES)]


def _is_straight(argument: Formula) -> bool:
    return "r" not in argument.names and argument.is_affine(TIME_NAMES)


def declared(policies: Policies) -> list[Array]:
    """Window edges, due dates, and the times at which a straight argument of a table or of floor is whole."""
    product = policies.product
    windows = dict.fromkeys(each.window for each in (*product.transitions, *product.payments))  # type: ignore[attr-defined]
    points = [np.column_stack(policies.window(window)) for window in windows]
    points += [policies.due_dates(payment) for payment in product.payments if payment.is_dated]
    for argument in filter(_is_straight, _stepping(policies)):
        start = np.broadcast_to(policies.fixed(argument), len(policies))
        slope = Evaluator(lambda name: policies.variable(name, 1.0))(argument) - start
        start, slope = np.where(slope < 0, -start, start)[:, None], np.abs(slope)[:, None]
        most = np.nan_to_num(slope[:, 0] * policies.horizon, posinf=0).max()
        if most > MAX_STEPS:
            raise InputError(
                f"Product {product.name!r}: a floor or table steps over {MAX_STEPS:,} times in one policy."
            )
        with np.errstate(all="ignore"):
            points.append((np.ceil(start) + np.arange(math.ceil(most) + 1) - start) / slope)
    return points


def hidden(policies: Policies, model: RateModel, mesh: Mesh) -> list[Array]:
    """Further breaks inside the cells, by scanning and bisection: kinks of min, max and abs, and curved steps."""
    moving = TIME_NAMES if model.time_scale else TIME_NAMES - {"r"}
    levels = [Formula("floor", (each,)) for each in _stepping(policies) if not _is_straight(each)]
    levels += [
        Formula("-", node.arguments) if node.operation != "abs" else node.arguments[0]
        for node in policies.product.nodes
        if node.operation in ("min", "max", "abs")
    ]
    points = []
    for level in (level for level in levels if not level.names.isdisjoint(moving)):
        times = mesh.edges[:-1, None] + 4 * EDGE + np.maximum(mesh.widths[:, None] - 8 * EDGE, 0) * _SCAN
        seen = _level(level, policies, model, times)
        state, cell, node, lane = np.nonzero(np.abs(np.diff(seen, axis=2)) > 0.5)
        if not len(lane):
            continue
        low, high, before = times[cell, node, lane], times[cell, node + 1, lane], seen[state, cell, node, lane]
        some = policies.take(lane)
        for _ in range(32):
            middle = (low + high) / 2
            same = _level(level, some, model, middle)[state, np.arange(len(lane))] == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        points.append(by_lane(high, lane, len(policies)))
    return points


def _level(level: Formula, policies: Policies, model: RateModel, times: Array) -> Array:
    values = evaluator(policies, model, times)(level)
    return (values if level.operation == "floor" else 1.0 * (values > 0)).reshape(-1, *times.shape)


def by_lane(times: Array, lanes: Array, count: int) -> Array:
    """Times gathered into a row for each lane, padded with NaN."""
    order = np.argsort(lanes, kind="stable")
    place = np.arange(len(lanes)) - np.searchsorted(lanes[order], lanes[order])
    rows = np.full((count, place.max() + 1), np.nan)
    rows[lanes[order], place] = times[order]
    return rows
