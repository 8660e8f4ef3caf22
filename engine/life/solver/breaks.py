"""The times at which a product's formulas jump or bend, so that no cell straddles one."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...rates import RateModel
from ..products.formula import CLOCK, COMPARISONS, TIME_NAMES, Evaluator, Formula, number
from ..products.policies import Policies
from ..products.policy_model import policy_model
from ..products.product import Window
from ..products.table import EDGE, LAST_WEEK
from .mesh import NODES, Mesh

MAX_STEPS = 60_000  # daily steps for 150 years
_BISECTIONS = 32  # from a third of a year to under EDGE
_Used = dict[Formula, list[Window]]
_SCAN = np.concatenate([[0], NODES, [1]])[:, None]


def evaluator(policies: Policies, model: RateModel, times: Array) -> Evaluator:
    """Evaluates formulas at `times`. One that uses `r` gains a first axis, over the states of the rate."""

    def variable(name: str) -> Array:
        return model.state_rates(times) if name == "r" else policies.variable(name, times)

    return Evaluator(variable, policies.reserves.at if policies.reserves else None)


def steps_of(node: Formula) -> list[Formula]:
    """The arguments of a floor or a table at whose whole values it steps."""
    if node.operation not in ("floor", "table"):
        return []
    arguments = list(node.arguments[::3])  # a table's age and its column
    if node.operation == "table" and node.value.has_last_week:
        steps = node.arguments[3 if node.value.from_entry else 0]
        arguments.append(Formula("+", (steps, number(LAST_WEEK))))
    return arguments


def _with_windows(policies: Policies, parts_of: Callable[[Formula], Iterable[Formula | None]]) -> _Used:
    """Some parts of the nodes that are followed, if they change with time, and the windows in which they are used."""
    used = _Used()
    for node, windows in policy_model(policies.product).nodes.items():
        for part in filter(None, parts_of(node)):
            if not part.names.isdisjoint(TIME_NAMES):
                used[part] = list(dict.fromkeys([*used.get(part, []), *windows]))
    return used


def _stepping(policies: Policies) -> _Used:
    """The arguments of the product's floors and tables."""
    return _with_windows(policies, steps_of)


def _span(policies: Policies, formula: Formula, windows: list[Window]) -> tuple[Array, Array]:
    """From when the first of a formula's windows opens to when the last closes, within each policy's time.

    One in the duration alone counts from the start: what a stay passes early, a later stay passes within the window.
    """
    opens, closes = zip(*map(policies.window, windows), strict=True)
    begin = np.maximum(np.min(opens, axis=0), policies.start)
    if formula.names & TIME_NAMES == {CLOCK}:
        begin = np.minimum(begin, policies.start)
    return begin, np.minimum(np.max(closes, axis=0), policies.horizon)


def _check_steps(policies: Policies, most: float) -> None:
    if most > MAX_STEPS:
        raise InputError(
            f"Product {policies.product.name!r}: a floor or table steps over {MAX_STEPS:,} times in one policy. "
            "Leave the rounding out of what is paid continuously, or pay it in instalments."
        )


def _is_straight(argument: Formula) -> bool:
    return "r" not in argument.names and argument.is_affine(TIME_NAMES)


def _whole_values(argument: Formula, windows: list[Window], policies: Policies) -> Array:
    """The times at which a straight argument is whole, a row a policy."""
    begin, end = _span(policies, argument, windows)
    start = np.broadcast_to(Evaluator(lambda name: policies.variable(name, begin))(argument), len(policies))
    slope = Evaluator(lambda name: policies.variable(name, begin + 1))(argument) - start
    start = np.where(slope < 0, -start, start)[:, None]
    slope = np.abs(slope)[:, None]
    most = np.nan_to_num(slope[:, 0] * (end - begin), posinf=0).max(initial=0)
    _check_steps(policies, most)
    with np.errstate(all="ignore"):
        return begin[:, None] + (np.ceil(start) + np.arange(math.ceil(most) + 1) - start) / slope


def abrupt(policies: Policies) -> list[Array]:
    """Window edges and due dates."""
    product = policies.product
    points = [np.column_stack(policies.window(window)) for window in product.windows]
    dated = {payment.dating: payment for payment in product.payments if payment.is_dated}
    points += [policies.due_dates(payment) for payment in dated.values()]
    return points + [policies.period_ends(payment) for payment in product.delayed]


def declared(policies: Policies) -> list[Array]:
    """Window edges, due dates, and the times at which a straight argument of a table or of floor is whole."""
    product = policies.product
    points = abrupt(policies)
    points += [
        _whole_values(each, windows, policies) for each, windows in _stepping(policies).items() if _is_straight(each)
    ]
    if policies.reserves and policy_model(product).reserves:
        points.append(policies.reserves.ends[policies.reserves.rows])
    return points


def declared_by_duration(policies: Policies) -> list[Array]:
    """The times at which a window in duration opens or closes, or a floor or a table steps with the duration."""
    stepping = [used for used in _stepping(policies).items() if _is_straight(used[0]) and CLOCK in used[0].names]
    points = [(policies.entered + policies.fixed(limit))[:, None] for limit in policies.product.duration_limits]
    return points + [_whole_values(argument, windows, policies) for argument, windows in stepping]


def only_steps(formula: Formula) -> bool:
    """Whether it is constant within the cells of a mesh: it changes only where a floor or a table steps."""
    if formula.operation == "name":
        return formula.value not in TIME_NAMES
    if formula.operation == "table" and formula.value.between == "constant" and formula.value.improvements is None:
        return True
    return formula.operation == "floor" or all(map(only_steps, formula.arguments))


@lru_cache(maxsize=1024)
def exponents(formula: Formula) -> list[Formula]:
    """The arguments of its exponentials, and of those that its powers and divisors stand for, if they vary smoothly."""
    found = [node.arguments[0] for node in formula.nodes() if node.operation == "exp"]
    for node in (node for node in formula.nodes() if node.operation in ("**", "/") and not node.uses_reserve):
        left, right = node.arguments
        if node.operation == "/":
            found.append(Formula("log", (Formula("abs", (right,)),)))
        elif right.names & TIME_NAMES or not (right.operation == "number" and right.value >= 0):
            found.append(Formula("*", (Formula("log", (left,)), right)))
    return [each for each in dict.fromkeys(found) if not only_steps(each)]


def gap_of(node: Formula) -> Formula | None:
    """A formula that passes zero where this node jumps or bends, unless that is by steps."""
    if node.operation == "abs":
        return node.arguments[0]
    return Formula("-", node.arguments) if node.operation in ("min", "max", *COMPARISONS) else None


def _switch_of(node: Formula) -> list[Formula | None]:
    """A condition is its own switch, since it has a rule for ties."""
    return [] if only_steps(node) else [node if node.operation in COMPARISONS else gap_of(node)]


def _switches(policies: Policies) -> _Used:
    """Formulas whose whole part, or else whose sign, changes where another formula jumps or bends."""
    curved = {each: used for each, used in _stepping(policies).items() if not (_is_straight(each) or only_steps(each))}
    return {Formula("floor", (each,)): used for each, used in curved.items()} | _with_windows(policies, _switch_of)


def _turning_points(gaps: Array, times: Array) -> list[Array]:
    """Where a gap [rate state, cell, point, lane] may pass zero and return between three points of a scan.

    That is at the turn of the parabola through them. With an edge there, the next scan sees both changes.
    """
    slopes = np.diff(gaps, axis=2) / np.diff(times, axis=1)
    bends = np.diff(slopes, axis=2) / (times[:, 2:] - times[:, :-2])
    slope = slopes[:, :, :-1] + bends * (times[:, 1:-1] - times[:, :-2])
    turns = times[:, 1:-1] - slope / (2 * bends)
    middle = gaps[:, :, 1:-1]
    is_one_sided = (gaps[:, :, :-2] * middle > 0) & (gaps[:, :, 2:] * middle > 0)
    dips = (
        is_one_sided
        & (times[:, :-2] < turns)
        & (turns < times[:, 2:])
        & ((middle - slope**2 / (4 * bends)) * middle < 0)
    )
    return [by_lane(turns[dips], np.nonzero(dips)[-1], times.shape[-1])] if dips.any() else []


def hidden(policies: Policies, model: RateModel, mesh: Mesh, by_duration: bool = False) -> list[Array]:
    """Further breaks inside the cells, by scanning and bisection: conditions, kinks and curved steps.

    Each is sought only where its formula is used. If `by_duration`, only those that depend on the time of entry are.
    """
    moving = {CLOCK} if by_duration else TIME_NAMES if model.time_scale else TIME_NAMES - {"r"}
    switches = {each: windows for each, windows in _switches(policies).items() if not each.names.isdisjoint(moving)}
    times = scan_times(mesh)
    on_scan = evaluator(policies, model, times)
    points = []
    for switch, windows in switches.items():
        opens, closes = _span(policies, switch, windows)
        is_used = ((opens < mesh.middles) & (mesh.middles < closes))[:, None]
        seen = position(switch, on_scan, times)
        seen = np.where(is_used, seen, seen[:, :, :1])
        gap = Formula("-", switch.arguments) if switch.operation in COMPARISONS else switch
        if switch.operation == "floor":
            _check_steps(policies, np.nansum(np.abs(np.diff(seen, axis=2)), axis=(1, 2)).max())
        elif not gap.is_affine(TIME_NAMES):
            with np.errstate(all="ignore"):
                points += _turning_points(np.where(is_used, on_scan(gap), np.nan).reshape(-1, *times.shape), times)
        points += changes(policies, times, seen, partial(_position_at, switch, model))
    return points


def _position_at(switch: Formula, model: RateModel, policies: Policies, times: Array) -> Array:
    return position(switch, evaluator(policies, model, times), times)


def mixed_switches(policies: Policies) -> list[Formula]:
    """The switches in both duration and time, which break at another duration in each stay."""
    straight = [Formula("floor", (argument,)) for argument in _stepping(policies) if _is_straight(argument)]
    switches = [each for each in dict.fromkeys([*_switches(policies), *straight]) if CLOCK in each.names]
    return [each for each in switches if each.names & {"age", "t", "year"}]


def scan_times(mesh: Mesh) -> Array:
    """Where a change is looked for: at the nodes of each cell, and just inside its edges."""
    return mesh.edges[:-1, None] + 4 * EDGE + np.maximum(mesh.widths[:, None] - 8 * EDGE, 0) * _SCAN


def changes(policies: Policies, times: Array, seen: Array, seen_at: Callable[[Policies, Array], Array]) -> list[Array]:
    """Where a step function changes between the times of a scan, a row a lane.

    `seen` has its values there, by the state of the rate. `seen_at(some, times)` has them at one time a policy.
    """
    differs = seen[:, :, 1:] != seen[:, :, :-1]
    if seen.dtype != bool:
        differs &= ~np.isnan(np.diff(seen, axis=2))
    state, cell, node, lane = np.unravel_index(np.flatnonzero(differs), differs.shape)
    if not len(lane):
        return []
    low = times[cell, node, lane]
    high = times[cell, node + 1, lane]
    before = seen[state, cell, node, lane]
    changing = policies.take(lane)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = seen_at(changing, middle)[state, np.arange(len(lane))] == before
        low = np.where(same, middle, low)
        high = np.where(same, high, middle)
    return [by_lane(high, lane, len(policies))]


def crossings(
    switches: list[Formula], policies: Policies, mesh: Mesh, evaluate_at: Callable[[Policies, Array], Evaluator]
) -> list[Array]:
    """Where the switches change inside the cells, a row a lane."""
    if not switches:
        return []

    def position_at(switch: Formula, some: Policies, times: Array) -> Array:
        return position(switch, evaluate_at(some, times), times)

    times = scan_times(mesh)
    on_scan = evaluate_at(policies, times)
    points = []
    for switch in switches:
        points += changes(policies, times, position(switch, on_scan, times), partial(position_at, switch))
    return points


def position(switch: Formula, evaluate: Evaluator, times: Array) -> Array:
    """The whole part of a floor, or else whether the switch is on, by the state of the rate and the time."""
    values = evaluate(switch)
    if switch.operation != "floor":
        values = values > 0
    return values.reshape(-1, *times.shape)


def by_lane(times: Array, lanes: Array, count: int) -> Array:
    """Times gathered into a row for each lane, padded with NaN."""
    order = np.argsort(lanes, kind="stable")
    place = np.arange(len(lanes)) - np.searchsorted(lanes[order], lanes[order])
    rows = np.full((count, place.max(initial=-1) + 1), np.nan)
    rows[lanes[order], place] = times[order]
    return rows
