"""What a product that uses `r` needs of a model, whatever its lives do: the rate slots, and the chain's chances."""

from functools import partial
from itertools import product

import numpy as np

from ...vector.code import Code
from ...vector.functions import clipped, horner, maximum, minimum
from ...vector.traced import Number, Vector, Whole
from ..products.amounts import FIXED, Holding
from ..products.formula import Formula
from .cells import Cell
from .collocation import System
from .mesh import give_up
from .plan import Plan
from .ripples import LARGEST_RIPPLE
from .rows import INTEREST, Rate, Rows, column_of
from .rules import Rule, lagrange


def initial_chance(code: Code, rate: Rate) -> Number:
    """Today's chance of a state of the rate, or of any."""
    return 1.0 if rate is None else code.reads("initial", "rates", holds="numbers")[rate]


def _shares(rule: Rule, low: Vector, high: Vector) -> list[Number]:
    """For each node, the part of its polynomial's integral over a cell that lies between two shares of that cell."""
    integrals = np.polynomial.polynomial.polyint(lagrange(rule.nodes), axis=1) / np.array(rule.weights)[:, None]
    return [horner(powers, high) - horner(powers, low) for powers in integrals.tolist()]


def _in_step(cell: Cell, formula: Formula, step: Whole, rate: Whole, node: int) -> Vector:
    if formula == INTEREST:
        return cell.code.reads("interest", "steps", "rates", holds="numbers")[step, rate]
    return cell.formulas(cell.time(node), rate, reading=lambda at: at(node), step=step)(formula)


def write_rate_slots(code: Code, plan: Plan, rule: Rule) -> None:
    """Fill `Cell.rate_slots`. Where the shift steps within a cell, each gets the polynomial that fits it best there.

    That has the same integrals against the cell's polynomials, so the steps bear on the cell's end only through the
    square of the ripple that they make. A policy is given up if that ripple is large, as when a formula jumps in `r`.
    """
    knots = code.reads("step knots", "steps and 1", holds="numbers")
    nodes = range(rule.size)
    ripple = code.variable(0.0)
    for cell in Cell.each(code, plan, rule):
        slots = cell.rate_slots(code.writes)
        for rate in code.loop(0, code.size("rates")):
            for number, node in product(plan.rate_slots.values(), nodes):
                slots[cell.number, rate, number, node] = 0.0
        for step in code.loop(cell.first_step(), cell.first_step(later=1)):
            low, high = (clipped(cell.share_passed(knots[step + edge]), 0.0, 1.0) for edge in (0, 1))
            with code.when((low < high).any()):
                shares = _shares(rule, low, high)
                for rate in code.loop(0, code.size("rates")):
                    for (formula, number), node in product(plan.rate_slots.items(), nodes):
                        value = (low < high).either(_in_step(cell, formula, step, rate, node), 0.0)
                        slots[cell.number, rate, number, node] += shares[node] * value
            with code.when(((low > 0.0) & (low < high)).any()):
                length = (low < high).either(cell.h * minimum(low, high - low), 0.0)
                for rate in code.loop(0, code.size("rates")):
                    for formula in plan.rate_slots:
                        at = partial(_in_step, cell, formula, rate=rate, node=0)
                        ripple[0] = maximum(ripple[0], length * abs(at(step=step) - at(step=step - 1)) / 8)
    give_up(code, ripple[0] > 2 * LARGEST_RIPPLE)  # twice, so that no step that the periods leave is refused


class _WholeChain(Cell):
    """A cell for the chain alone, which is needed whatever state a policy is in."""

    def needs(self, states: frozenset[int]) -> bool:
        return True


def write_chances(code: Code, plan: Plan, rule: Rule) -> None:
    """Fill `Cell.chances` with pi, where pi' = pi (G - r): a rated holding that nothing but the chain changes."""
    unit = Holding(0, FIXED)
    rows = Rows((unit,), frozenset([unit]), uses_rate=True)
    system = System(code, rule, rows, [], backward=False)
    chances = code.scratch(rows.width)
    for _, rate in rows.each(code):
        chances[column_of(rate)] = initial_chance(code, rate)
    for cell in _WholeChain.each(code, plan, rule):
        system.cross(cell, lambda _, rate: chances[column_of(rate)])
        kept = cell.chances(code.writes)
        price = code.variable(0.0)
        for rate in cell.each_rate():
            for node, chance in enumerate(system.at_nodes(unit, rate)):
                kept[cell.number, column_of(rate), node] = chance
            if rate is not None:
                kept[cell.number, column_of(rate), rule.size] = chance = chances[column_of(rate)]
                price[0] += chance
                chances[column_of(rate)] = system.end[rows.place(unit, rate)]
        kept[cell.number, column_of(None), rule.size] = price[0]
    give_up(code, chances[column_of(0)].is_nan())
