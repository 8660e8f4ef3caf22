"""Searches the cells for kinks that the form of a formula does not place, as where the account passes a cap."""

from functools import reduce

from ...vector.code import Code
from ...vector.functions import horner
from ...vector.traced import Mask, Number, Vector, dot
from ..products.formula import Formula
from .cells import Cell, constants
from .facts import NEVER
from .formulas import Formulas
from .mesh import MOST_KINKS, give_up
from .plan import Plan
from .rules import Rule, lagrange
from .windows import in_time

_SCAN = [1e-6, 0.5, 1 - 1e-6]  # shares of a cell; not its very ends, where a reserve may be just zero
_BISECTIONS = 30  # from half a year to under EDGE


def _at(cell: Cell, x: Number, middle: Formulas) -> Formulas:
    """At a share of the cell. A technical reserve is the polynomial through its values at the nodes and the end."""
    size = cell.rule.size
    shares = [horner(powers, x) for powers in lagrange([*cell.rule.nodes, 1.0]).tolist()]
    return cell.formulas(
        cell.begin + cell.h * x,
        reading=lambda at: dot(shares, [at(point) for point in (*range(size), size + 1)]),
        middle=middle,
    )


def _may_dip(first: Vector, second: Vector, third: Vector) -> Mask:
    """Whether the parabola through three values of one sign turns between them, and passes zero to do so."""
    slope = (third - first) / 2
    bend = first - 2 * second + third
    at_turn = second - slope * slope / (2 * bend)
    return (abs(slope) < abs(bend)) & (at_turn * second < 0.0) & (first * second > 0.0) & (second * third > 0.0)


def _add_kink(cell: Cell, switch: Formula, middle: Formulas, span: tuple[Vector, Vector], has_one: Mask) -> None:
    code = cell.code
    low, high = map(code.variable, span)
    starts_positive = _at(cell, span[0], middle)(switch) > 0.0
    for _ in code.loop(0, _BISECTIONS):
        half = (low[0] + high[0]) / 2
        is_past = (_at(cell, half, middle)(switch) > 0.0) ^ starts_positive
        low[0] = is_past.either(low[0], half)
        high[0] = is_past.either(half, high[0])
    kinks = code.writes("kinks", MOST_KINKS)
    for number in range(MOST_KINKS):
        takes_it = has_one & (kinks[number] >= NEVER)
        kinks[number] = takes_it.either(cell.begin + cell.h * high[0], kinks[number])
        has_one = has_one & ~takes_it
    give_up(code, has_one)
    code.writes("has kinks", holds="integers").set_integer(0, 1)


def write_kinks(code: Code, plan: Plan, rule: Rule, is_first: bool) -> None:
    """Add the times at which the plan's curved switches change sign to "kinks". The first search clears those."""
    if is_first:
        code.writes("has kinks", holds="integers").set_integer(0, 0)
        for number in range(MOST_KINKS):
            code.writes("kinks", MOST_KINKS)[number] = NEVER
    shares = constants(code, _SCAN)
    for cell in Cell.each(code, plan, rule):
        middle = cell.at_middle()
        for switch, windows in plan.edges.curved.items():
            applies = reduce(Mask.__or__, (middle(in_time(window)) > 0.0 for window in windows))
            with code.when(applies.any()):
                values = constants(code, [_at(cell, x, middle)(switch) for x in _SCAN])
                give_up(code, applies & _may_dip(values[0], values[1], values[2]))
                for half in code.loop(0, 2):
                    changes = applies & ((values[half] > 0.0) ^ (values[half + 1] > 0.0))
                    with code.when(changes.any()):
                        _add_kink(cell, switch, middle, (shares[half], shares[half + 1]), changes)
