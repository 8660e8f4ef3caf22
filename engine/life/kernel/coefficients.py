"""Writes a product's formulas at the nodes of its cells, once for all the solutions that use them."""

from functools import reduce

from ...vector.code import Code
from ...vector.functions import maximum, minimum
from ...vector.traced import Mask, Vector, dot
from ..products.formula import CLOCK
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
from .windows import in_time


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

    def note(self, formulas: Formulas) -> None:
        is_open = reduce(Mask.__and__, (formulas(in_time(window)) > 0.0 for window in self._cap.windows))
        if self._is_known:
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


def write_coefficients(code: Code, plan: Plan, rule: Rule, is_watchful: bool) -> None:
    """If it `is_watchful`, it also looks for what a comparison of two rules would miss, and for caps that may bind."""
    slots = code.writes(("slots", plan, rule), "cells", max(len(plan.slots), 1), rule.size)
    shares = constants(code, rule.nodes)
    caps = [_CapWatch(code, plan, cap) for cap in plan.model.caps if is_watchful]
    undefined = code.variable(0.0)
    for cell in Cell.each(code, plan, rule):
        middle = cell.formulas(cell.begin + cell.h / 2)
        for formula in (*plan.slots, *plan.exponents):
            middle.prepare(formula)
        exponents = {each: code.scratch(rule.size) for each in plan.exponents if is_watchful}
        for node in code.loop(0, rule.size):
            time = cell.begin + cell.h * shares[node]
            formulas = cell.formulas(time, reading=lambda at, node=node: at(node), middle=middle)  # type: ignore[misc]
            for formula, number in plan.slots.items():
                slots[cell.number, number, node] = formulas(formula)
                if is_watchful:
                    undefined[0] += formulas(formula) * 0.0
            for exponent, values in exponents.items():
                values[node] = formulas(exponent)
            for cap in caps:
                cap.note(formulas)
        if exponents:
            give_up(
                code,
                reduce(
                    Mask.__or__, (_is_steep([each[node] for node in range(rule.size)]) for each in exponents.values())
                ),
            )
    give_up(code, undefined[0].is_nan())
    if caps:
        code.writes("near cap", "packs")[code.pack] = reduce(Mask.__or__, (cap.has_changed() for cap in caps)).either(
            1.0, 0.0
        )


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
