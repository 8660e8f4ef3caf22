"""Writes a product's formulas at the nodes of its cells, once for all the solutions that use them."""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import product

from ...vector.code import Code, Memory
from ...vector.functions import maximum, minimum
from ...vector.traced import Mask, Vector, Whole, dot
from ..products.formula import CLOCK, ZERO, Formula
from ..products.policy_model import Cap
from ..products.table import EDGE
from ..solver.sampling import FAR, STEEPEST
from . import facts
from .cells import Cell, constants
from .edges import Steps
from .facts import fact
from .formulas import Formulas, fact_of
from .mesh import give_up
from .plan import Plan
from .ripples import ripple_at, ripple_on
from .rules import FINE, Rule, lagrange
from .windows import in_time, is_window


def _spread_sums(cell: Cell, dates: Steps, numbers: list[int]) -> None:
    """Share each amount among the cell's start and its nodes, so that any polynomial through those values it alike."""
    code = cell.code
    plan = cell.plan
    rule = cell.rule
    points = rule.size + 1
    moments = {number: [code.variable(0.0) for _ in range(points)] for number in numbers}
    with_plain = numbers if cell.has_plain_sums else []
    plain_moments = {number: [code.variable(0.0) for _ in range(points)] for number in with_plain}
    low, high = cell.dates(dates)
    counter = code.variable(low)
    with code.repeat() as go_on_while:
        is_due = counter[0] < high
        go_on_while(is_due.any())
        date = fact_of(code, dates.first) + counter[0] * (1 / dates.per_year.value)
        x = (date - cell.begin > 4 * EDGE).either(cell.share_passed(date), 0.0)
        x = is_due.either(x, 0.0)
        formulas = cell.formulas(date)
        ripple = code.variable(1.0)
        if plan.may_ripple:
            with code.when(code.size("ripple size") > 1):
                ripple[0] += ripple_at(code, cell.period, date)
        for by_number, factor in ((moments, ripple[0]), (plain_moments, 1.0)):
            for number, totals in by_number.items():
                term = is_due.either(formulas(plan.sums[number].formula) * factor, 0.0)
                for moment in totals:
                    moment[0] += term
                    term = term * x
        counter[0] += 1
    shape = "cells", len(plan.sums), points
    for number in numbers:
        for point, powers in enumerate(lagrange([0.0, *rule.nodes]).tolist()):
            # The date's own ripple replaces the cell's, by which every priced payment is multiplied later.
            amount = dot(powers, [moment[0] for moment in moments[number]]) / (1 + cell.ripple(point))
            code.writes(("sums", plan, rule), *shape)[cell.number, number, point] = amount
            if cell.has_plain_sums:
                plain = dot(powers, [moment[0] for moment in plain_moments[number]])
                code.writes(("plain sums", plan, rule), *shape)[cell.number, number, point] = plain


class _CapWatch:
    """Which signs the sides of a cap have had while it applied."""

    def __init__(self, code: Code, plan: Plan, cap: Cap) -> None:
        product = plan.product
        leading = tuple(state for state in range(len(product.states)) if cap.state in product.reachable([state]))
        self._cap = cap
        self._applies = fact_of(code, fact(facts.is_in, leading)) > 0.0
        self._is_known = all(side.names.isdisjoint({"r", CLOCK}) for side in cap.sides)
        self._low = code.variable(0.0 if self._is_known else -1.0)
        self._high = code.variable(0.0 if self._is_known else 1.0)

    def note(self, cell: Cell) -> None:
        if not self._is_known:
            return
        is_open = reduce(Mask.__and__, (cell.at_middle()(in_time(window)) > 0.0 for window in self._cap.windows))
        with cell.code.when(is_open.any()):
            for _, formulas in _at_nodes(cell, cell.at_middle()):
                for side in self._cap.sides:
                    value = is_open.either(formulas(side), 0.0)
                    self._low[0] = minimum(self._low[0], value)
                    self._high[0] = maximum(self._high[0], value)

    def has_changed(self) -> Mask:
        return self._applies & (self._low[0] < 0.0) & (self._high[0] > 0.0)


def _is_steep(values: list[Vector]) -> Mask:
    low = reduce(minimum, values)
    high = reduce(maximum, values)
    change = high - low
    return (change > STEEPEST) & (high + change > -FAR) & (low - change < FAR)


def _gate_of(formula: Formula) -> tuple[Formula, ...]:
    """The windows in time, as conditions, outside any of which a formula is plainly zero."""
    if formula.operation != "if" or formula.arguments[2] != ZERO or not is_window(formula.arguments[0]):
        return ()
    return tuple(dict.fromkeys([formula.arguments[0], *_gate_of(formula.arguments[1])]))


def _at_nodes(cell: Cell, middle: Formulas) -> Iterator[tuple[Whole, Formulas]]:
    shares = constants(cell.code, cell.rule.nodes)
    for node in cell.code.loop(0, cell.rule.size):
        time = cell.begin + cell.h * shares[node]
        yield node, cell.formulas(time, reading=lambda at, node=node: at(node), middle=middle)  # type: ignore[misc]


def _fill_slots(cell: Cell, gate: tuple[Formula, ...], is_watchful: bool, doubt: Memory) -> None:
    """The slots behind one gate are zero unless it is open in some lane. `doubt` turns NaN if they are unfit."""
    code = cell.code
    plan = cell.plan
    slots = code.writes(("slots", plan, cell.rule), "cells", max(len(plan.slots), 1), cell.rule.size)
    own = {formula: number for formula, number in plan.slots.items() if _gate_of(formula) == gate}
    watched = {each: code.scratch(cell.rule.size) for each in plan.exponents if is_watchful and _gate_of(each) == gate}
    is_open = reduce(Mask.__and__, (cell.at_middle()(each) > 0.0 for each in gate), cell.h >= 0.0).any()
    with code.when(~is_open):
        for place in product(own.values(), range(cell.rule.size)):
            slots[cell.number, *place] = 0.0
    with code.when(is_open):
        for node, formulas in _at_nodes(cell, cell.at_middle()):
            for formula, number in own.items():
                slots[cell.number, number, node] = formulas(formula)
                if is_watchful:
                    doubt[0] += formulas(formula) * 0.0
            for exponent, values in watched.items():
                values[node] = formulas(exponent)
        for values in watched.values():
            doubt[0] = _is_steep([values[node] for node in range(cell.rule.size)]).either(math.nan, doubt[0])


def write_coefficients(code: Code, plan: Plan, rule: Rule, is_watchful: bool) -> None:
    """If it `is_watchful`, it also looks for what a comparison of two rules would miss, and for caps that may bind."""
    caps = [_CapWatch(code, plan, cap) for cap in plan.model.caps if is_watchful]
    doubt = code.variable(0.0)
    for cell in Cell.each(code, plan, rule):
        for gate in dict.fromkeys(map(_gate_of, [*plan.slots, *plan.exponents])):
            _fill_slots(cell, gate, is_watchful, doubt)
        for cap in caps:
            cap.note(cell)
    give_up(code, doubt[0].is_nan())
    if caps:
        has_changed = reduce(Mask.__or__, (cap.has_changed() for cap in caps))
        code.writes("near cap", "packs")[code.pack] = has_changed.either(1.0, 0.0)


def write_sums(code: Code, plan: Plan, rule: Rule) -> None:
    """Spread the plan's sums over the points of their cells."""
    for cell in Cell.each(code, plan, rule):
        for dates in dict.fromkeys(each.dates for each in plan.sums):
            _spread_sums(cell, dates, [number for number, each in enumerate(plan.sums) if each.dates == dates])


def write_ripples(code: Code, plan: Plan) -> None:
    """Fill "ripples" [cell, 3] with what `ripple_on` gives, or with zeros if there is no ripple."""
    ripples = code.writes("ripples", "cells", 3)
    for cell in Cell.each(code, plan, FINE):
        for column in range(3):
            ripples[cell.number, column] = 0.0
        with code.when(code.size("ripple size") > 1):
            for column, value in enumerate(ripple_on(code, cell.period, cell.begin, cell.end)):
                ripples[cell.number, column] = value
