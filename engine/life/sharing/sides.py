"""Finds the boxes that something may cross between their nodes.

A box's series shows a single kink or jump. It does not show a narrow window or peak, which no node need lie in. The two
sides of one differ, though, in the order of the contract's dates, or in the sign of some part of a formula.
"""

from collections.abc import Collection, Iterable
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.formula import TIME_NAMES, Formula
from ..products.policies import Policies
from ..solver.breaks import evaluator, position, steps_of, switch_of

_SAME_TIME = 1e-7  # years: above the rounding of a date, and below a box's margin


def _moves(formula: Formula, names: Collection[str]) -> bool:
    return not formula.names.isdisjoint(names)


def _parts_that_turn(node: Formula, names: Collection[str]) -> list[Formula]:
    """Formulas whose whole part, or else whose sign, changes where this node steps, bends or may peak."""
    match node.operation:
        case "floor" | "table":
            return [Formula("floor", (argument,)) for argument in steps_of(node)]
        case "==":
            return [node, Formula("-", node.arguments)]
        case "**":
            return [node.arguments[0]]
        case "*" if all(_moves(factor, names) for factor in node.arguments):
            return list(node.arguments)
    return list(filter(None, [switch_of(node)]))


def _switches(nodes: Iterable[Formula], names: Collection[str]) -> list[Formula]:
    parts = (part for node in nodes for part in _parts_that_turn(node, names))
    return [part for part in dict.fromkeys(parts) if _moves(part, names)]


def _positions(switches: list[Formula], policies: Policies, model: RateModel, times: Array) -> Array:
    """[any, policy], at times whose last axis runs over the policies."""
    evaluate = evaluator(policies, model, times)
    rows = [np.empty((0, len(policies)))]
    for switch in switches:
        rows.append(np.nan_to_num(position(switch, evaluate, times)).reshape(-1, len(policies)))
    return np.concatenate(rows)


def _dates(policies: Policies) -> Array:
    """[date, policy]: today, the contract's end, and when anything opens, closes or is paid once in between."""
    product = policies.product
    ages = [limit for window in product.windows for limit in (window.from_age, window.until_age)]
    ages += [payment.at_age for payment in product.payments]
    times = [limit for window in product.windows for limit in (window.from_time, window.until_time)]
    times += [payment.at_time for payment in product.payments]
    dates = [policies.start, policies.term]
    dates += [policies.fixed(limit) - policies.age for limit in dict.fromkeys(ages) if limit]
    dates += [policies.fixed(limit) for limit in dict.fromkeys(times) if limit]
    dates += [policies.entered + policies.fixed(limit) for limit in product.duration_limits]
    return np.clip(np.broadcast_arrays(*dates), 0, policies.term)


def sides_today(policies: Policies, model: RateModel, axis: str | None) -> Array:
    """[switch, policy]: on which side each is today of every step, condition and kink that uses the age or the axis."""
    switches = _switches(policies.product.nodes, ["age", axis] if axis else ["age"])
    return _positions(switches, policies, model, np.zeros(len(policies)))


def _sides_ahead(policies: Policies, model: RateModel) -> Array:
    """[any, policy]: the order of each one's dates, and its sides on them and whenever an amount falls due."""
    product = policies.product
    dates = _dates(policies)
    rows = [np.digitize(first - second, [-_SAME_TIME, _SAME_TIME])[None] for first, second in combinations(dates, 2)]
    rows.append(_positions(_switches(product.nodes, TIME_NAMES), policies, model, dates + _SAME_TIME))
    for payment in product.payments:
        switches = _switches((node for term in payment.terms for node in term.profile.nodes()), TIME_NAMES)
        if payment.is_dated and switches and (due := policies.due_dates(payment)).size:
            rows.append(_positions(switches, policies, model, np.nan_to_num(due.T)))
    return np.concatenate(rows)


def is_uncrossed(corners: Policies, boxes: int, model: RateModel, axis: str | None) -> Array:
    """Whether all the corners of each box are on the same sides. They come box by box."""
    sides = np.concatenate([sides_today(corners, model, axis), _sides_ahead(corners, model)])
    by_box = sides.reshape(len(sides), boxes, -1)
    return np.all(by_box == by_box[:, :, :1], axis=(0, 2))
