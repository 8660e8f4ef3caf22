"""One cell of a pack's mesh, as the generated functions see it: its times, its slots and its technical reserves."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

from ...vector.code import Code, Memory
from ...vector.functions import clipped, horner, maximum
from ...vector.traced import Condition, Integer, Number, Vector, Whole, dot
from ..products.amounts import Holding
from ..products.formula import CLOCK, ONE, Formula
from ..products.product import Window
from ..products.table import EDGE
from . import facts
from .collocation import System
from .edges import Steps
from .facts import fact
from .formulas import Formulas, fact_of
from .plan import Plan
from .ripples import POWERS
from .rows import CHANCE, Rate, column_of
from .rules import FINE, Rule

# Gives a value at some time in a cell, from those at its points: the nodes, then its start, and then its end.
Reading: TypeAlias = Callable[[Callable[[Whole], Vector]], Number]


def first_cell(code: Code, period: Whole) -> Integer:
    return code.reads("first cells", "periods and 1", holds="integers").integer(period)


def constants(code: Code, values: Sequence[Number]) -> Memory:
    """An array of them, for a loop to index."""
    memory = code.scratch(len(values))
    for index, value in enumerate(values):
        memory[index] = value
    return memory


def kept_key(plan: Plan, rule: Rule, backward: bool) -> tuple[object, ...]:
    """The key of a kept solution [cell, holding, column of the rate, point]."""
    return "kept", plan, rule, backward


class Cell:
    """The cell with this `number`, in a `period`."""

    def __init__(self, code: Code, plan: Plan, rule: Rule, period: Whole, number: Whole) -> None:
        self.code = code
        self.plan = plan
        self.rule = rule
        self.period = period
        self.number = number
        self.begin = code.reads("begins", "cells")[number]
        self.end = code.reads("ends", "cells")[number]
        self.h = self.end - self.begin

    @classmethod
    def of_period(cls, code: Code, plan: Plan, rule: Rule, period: Whole, backward: bool = False) -> Iterator["Cell"]:
        for number in code.loop(first_cell(code, period), first_cell(code, period + 1), backward):
            yield cls(code, plan, rule, period, number)

    @classmethod
    def each(cls, code: Code, plan: Plan, rule: Rule) -> Iterator["Cell"]:
        for period in code.loop(0, code.size("periods")):
            yield from cls.of_period(code, plan, rule, period)

    def each_rate(self) -> Iterator[Rate]:
        return self.plan.rows.each_rate(self.code)

    def is_open(self, window: Window) -> Condition:
        """Whether a window in time meets the cell, or touches it, in any lane."""
        is_met = self.begin < fact_of(self.code, fact(facts.closes, window)) + 4 * EDGE
        if window.from_age or window.from_time:
            is_met &= self.end > fact_of(self.code, fact(facts.opens, window))
        return is_met.any()

    def needs(self, states: frozenset[int]) -> Condition | bool:
        """Whether a policy of the pack can be in one of these states, and a payment can still follow from there."""
        product = self.plan.product
        if product.is_tariff or states >= {*product.live_states}:
            return True
        ahead = product.reachable(states)
        windows = tuple(dict.fromkeys(each.window.in_time for each in product.payments if ahead & {*each.states}))
        is_needed = fact_of(self.code, fact(facts.may_reach, states)).is_nonzero()
        if windows and Window() not in windows:
            is_needed &= self.begin < fact_of(self.code, fact(facts.last_closing, windows)) + 4 * EDGE
        return is_needed.any()

    def time(self, node: int) -> Vector:
        return self.begin + self.h * self.rule.nodes[node]

    def share_passed(self, time: Vector) -> Vector:
        return (time - self.begin) * (1 / maximum(self.h, 1e-300))

    def _slot(self, number: int, node: Whole) -> Vector:
        shape = "cells", max(len(self.plan.slots), 1), self.rule.size
        return self.code.reads(("slots", self.plan, self.rule), *shape)[self.number, number, node]

    @property
    def has_plain_sums(self) -> bool:
        """Whether its sums are also kept without the ripple of prices, for the cash flows that are not discounted."""
        return self.plan.may_ripple and self.rule is FINE

    def spread(self, number: int, point: int, is_plain: bool = False) -> Vector:
        """What one of the plan's sums pays at the cell's start, for point 0, or at one of its nodes."""
        shape = "cells", len(self.plan.sums), self.rule.size + 1
        key = "plain sums" if is_plain else "sums", self.plan, self.rule
        return self.code.reads(key, *shape)[self.number, number, point]

    def _technical(self, leaf: Formula, point: Whole) -> Vector:
        tariff = self.plan.technical
        assert tariff is not None
        shape = "cells", *tariff.rows.shape, self.rule.size + 2
        kept = self.code.reads(kept_key(tariff, self.rule, backward=True), *shape)
        rows = [
            row
            for row, (state, amount) in enumerate(tariff.holdings)
            if state == leaf.value.state and amount in leaf.value.amounts
        ]
        return self.code.vector(sum(kept[self.number, row, 0, point] for row in rows))

    def chances(self, declare: Callable[..., Memory]) -> Memory:
        """The chain's discounted chances, [cell, column of the rate, point]."""
        return declare(("chances", self.rule), "cells", self.plan.rows.width, self.rule.size + 1)

    def rate_slots(self, declare: Callable[..., Memory]) -> Memory:
        """[cell, state of the rate, rate slot, node]."""
        return declare(("rate slots", self.rule), "cells", "rates", len(self.plan.rate_slots), self.rule.size)

    def first_step(self, later: int = 0) -> Integer:
        """The number of the shift's first step in the cell's period, or in one that is so many later."""
        return self.code.reads("first steps", "periods and 1", holds="integers").integer(self.period + later)

    def formulas(
        self,
        time: Vector,
        rate: Rate = None,
        entry: Vector | None = None,
        reading: Reading | None = None,
        middle: Formulas | None = None,
        step: Whole | None = None,
    ) -> Formulas:
        """At a time and a state of the rate, in a stay that began at `entry`, or else in today's.

        `r` is that of a `step` of the shift, or else of the period's first.
        """
        code = self.code

        def at_point(leaf: Formula, point: Whole) -> Vector:
            if leaf.operation == "slot":
                return self._slot(leaf.value, point)
            if leaf.operation == "rate slot":
                assert rate is not None
                return self.rate_slots(code.reads)[self.number, rate, leaf.value, point]
            if leaf.operation == "chain":
                return self.chances(code.reads)[self.number, column_of(rate if leaf == CHANCE else None), point]
            return self._technical(leaf, point)

        def value(leaf: Formula) -> Vector:
            if leaf.operation == "live":
                return (self.h > 0.0).either(1.0, 0.0)
            if leaf.operation == "setting":
                return code.reads("settings", len(self.plan.hazards), 3, holds="numbers")[leaf.value]
            assert reading is not None
            return code.vector(reading(partial(at_point, leaf)))

        moving: dict[str, Number] = {"t": time}
        if self.plan.product.clocked_states:
            moving[CLOCK] = maximum(time - (entry or fact_of(code, fact(facts.entered))), 0.0)
        if rate is not None:
            short_rates = code.reads("short rates", "steps", "rates", holds="numbers")
            moving["r"] = short_rates[self.first_step() if step is None else step, rate]
        return Formulas(code, value, moving, middle)

    def coefficient(self, formula: Formula, node: int, rate: Rate) -> Vector:
        """A term's coefficient at a node, in today's stay."""
        return self.formulas(self.time(node), rate, reading=lambda at: at(node))(formula)

    def at_middle(self) -> Formulas:
        """For what is constant within the cell."""
        return self.formulas(self.begin + self.h / 2)

    def at_start(self, rate: Rate, entry: Vector | None = None, delay: float = 0.0) -> Formulas:
        """A technical reserve here includes what is then due."""
        return self.formulas(self.begin + delay, rate, entry, reading=lambda at: at(self.rule.size))

    def price(self, holding: Holding, point: int) -> Number:
        """`Plan.price_of` at the cell's start, for point 0, or at one of its nodes."""
        price = self.plan.price_of(holding)
        if price == ONE:
            return 1.0
        return self.coefficient(price, point - 1, None) if point else self.at_start(None)(price)

    def dates(self, steps: Steps) -> tuple[Vector, Vector]:
        """The number of the first of these dates that falls in the cell, and of the first that falls after it."""
        assert steps.left is not None
        first, per_year, count = (fact_of(self.code, each) for each in (steps.first, steps.per_year, steps.left))
        low, high = (
            clipped(((edge - 2 * EDGE - first) * per_year).ceil(), 0.0, count) for edge in (self.begin, self.end)
        )
        return low, high

    def due(self, steps: Steps, amount: Vector) -> Vector:
        """The amount if one of these dates is the cell's start, and else zero."""
        low, high = self.dates(steps)
        return (low < high).either(amount, 0.0)

    def point(self, number: int) -> Vector:
        """The cell's start for 0, and then its nodes."""
        return self.time(number - 1) if number else self.begin

    def ripple(self, point: int) -> Number:
        """By what share a price at a point differs from its period's polynomial. Only the finer rule has the rise."""
        if not self.plan.may_ripple:
            return 0.0
        ripples = self.code.reads("ripples", "cells", 3)
        if not point:
            return ripples[self.number, 0]
        rise = (self.rule.nodes[point - 1] - 0.5) * (self.rule is FINE)
        return dot([rise], [ripples[self.number, 2]], ripples[self.number, 1])

    def figure(self, number: Whole, point: int) -> Vector:
        """What a payment at a point counts for in one of the figures. The first is its present value."""
        time = self.point(point)
        code = self.code
        knots = code.reads("knots", "periods and 1", holds="numbers")
        x = (time - knots[self.period]) * (1 / (knots[self.period + 1] - knots[self.period]))
        powers = code.reads("polynomials", "periods", "figures", POWERS, holds="numbers")
        smooth = code.vector(horner([powers[self.period, number, power] for power in range(POWERS)], x))
        return code.vector(
            dot([smooth * code.reads("is priced", "figures", holds="numbers")[number]], [self.ripple(point)], smooth)
        )


def keep_nodes(cell: Cell, system: System, backward: bool, edges: Sequence[Memory] = ()) -> None:
    """Keep a cell's solution, if the call has room for it, with any values at its start and its end."""
    code = cell.code
    plan = cell.plan
    size = cell.rule.size
    room = "cells" if plan.product.is_tariff else "kept cells"
    kept = code.writes(kept_key(plan, cell.rule, backward), room, *plan.rows.shape, size + 2)
    with code.when(code.reads(room, holds="integers").integer(0) > 0):
        for holding, rate in plan.rows.each(code):
            place = plan.rows.place(holding, rate)
            for point, value in enumerate([*system.at_nodes(holding, rate), *(each[place] for each in edges)]):
                kept[cell.number, *place, point] = value
