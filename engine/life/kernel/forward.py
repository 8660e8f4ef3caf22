"""Writes Kolmogorov's forward equations for the expected amounts q, and the payments that follow from them.

Where nothing uses `r`, q has no interest in it, and each payment is multiplied by its price. Otherwise the chain
discounts, as `rows` describes. Either way, each *figure* multiplies the payments by a polynomial on each period.
"""

from contextlib import nullcontext
from itertools import product

from ...vector.code import Code, Memory
from ...vector.functions import maximum
from ...vector.traced import Number, Vector, dot
from ..products.amounts import FIXED, TODAY, Holding
from . import facts
from .cells import Cell, keep_nodes
from .collocation import System
from .facts import fact
from .formulas import fact_of
from .mesh import give_up
from .plan import Channel, Plan, Term, acting_at
from .ripples import SHORTEST_SPREAD
from .rows import Rate, Rows, column_of
from .rules import COARSE, Rule
from .settling import Settling
from .stays import Piece, Stays, links_of, new_stays, older_stays, place_in_ring
from .year_starts import Snapshots, year_start

_BRIEF = 1e-4  # years: what a shorter cell pays counts as spread over this


def _initial(code: Code, rate: Rate) -> Number:
    """Today's chance of a state of the rate, or of any."""
    return 1.0 if rate is None else code.reads("initial", "rates", holds="numbers")[rate]


class _Scattered:
    """Of some stays, at the nodes of a cell: the years that each amount is held, and what each differing term moves."""

    def __init__(self, code: Code, rule: Rule, stays: Stays) -> None:
        self._stays = stays
        self.exposure = code.scratch(*stays.rows.shape, rule.size)
        self.moved = code.scratch(max(len(stays.differing), 1), stays.rows.width, rule.size)

    def _held(self, rate: Rate) -> dict[Holding, int]:
        """The holdings that the differing terms take from, with their rows."""
        return {term.of: self._stays.rows.holdings.index(term.of) for _, term in self._stays.differing_at(rate)}

    def clear(self, cell: Cell) -> None:
        for rate in cell.each_rate():
            for node in range(cell.rule.size):
                for row in self._held(rate).values():
                    self.exposure[row, column_of(rate), node] = 0.0
                for number, _ in self._stays.differing_at(rate):
                    self.moved[number, column_of(rate), node] = 0.0

    def add(self, cell: Cell, piece: Piece) -> None:
        nodes = range(cell.rule.size)
        for rate in cell.each_rate():
            years = dict[Holding, list[Vector]]()
            for holding, row in self._held(rate).items():
                held = self._stays.system.at_nodes(holding, rate)
                years[holding] = [held[node] * (piece.h * cell.rule.weights[node]) for node in nodes]
                for node in nodes:
                    self.exposure[row, column_of(rate), node] += piece.scattered(node, years[holding])
            for number, term in self._stays.differing_at(rate):
                moved = [piece.coefficient(term.formula, node, rate) * years[term.of][node] for node in nodes]
                for node in nodes:
                    self.moved[number, column_of(rate), node] += piece.scattered(node, moved)

    def difference(self, cell: Cell, number: int, node: int, rate: Rate) -> Vector:
        """How much more a differing term moves in these stays than the main system has it move."""
        term = self._stays.differing[number]
        exposure = self.exposure[self._held(rate)[term.of], column_of(rate), node]
        return self.moved[number, column_of(rate), node] - cell.coefficient(term.formula, node, rate) * exposure


class _Forward:
    def __init__(self, code: Code, plan: Plan, rule: Rule) -> None:
        self._code = code
        self._plan = plan
        self._rule = rule
        self._place = plan.rows.place
        self.held = code.scratch(*plan.rows.shape)
        self.paid = code.scratch(len(plan.channels), rule.size + 1)  # in a cell: at its start, and at each node
        self.unpriced = code.scratch(len(plan.channels))  # what to add to that in a figure that has no ripple
        self.peak = code.variable(0.0)  # the most that a channel has paid continuously, a year
        self.system = System(code, rule, plan.rows, links_of(plan.terms, backward=False), backward=False)
        self.stays = Stays(code, plan, rule, backward=False) if plan.has_stays else None
        self._scattered = [_Scattered(code, rule, self.stays) for _ in ("older", "new")] if self.stays else []
        for holding, rate in plan.rows.each(code):
            is_there = fact_of(code, fact(facts.is_in, (holding.state,)))
            self.held[self._place(holding, rate)] = dot([TODAY[holding.amount]], [is_there * _initial(code, rate)])

    def _held(self, holding: Holding, rate: Rate) -> Vector:
        return self.held[self._place(holding, rate)]

    def _difference(self, cell: Cell, terms: list[Term], node: int, rate: Rate) -> Number:
        """What later stays add to the amounts that these terms move, at a node."""
        differing = self.stays.differing if self.stays else []
        numbers = [number for number, term in enumerate(differing) if term in terms]
        return sum(each.difference(cell, number, node, rate) for number in numbers for each in self._scattered)

    def _moved(self, cell: Cell, terms: list[Term], node: int, rate: Rate) -> Number:
        """The amount that these terms move in the cell, as it falls to a node."""
        coefficients = [cell.coefficient(term.formula, node, rate) for term in terms]
        a_year = dot(coefficients, [self.system.nodes[*self._place(term.of, rate), node] for term in terms])
        return dot([cell.h * self._rule.weights[node]], [a_year], self._difference(cell, terms, node, rate))

    def _leading_to(self, target: Holding | Channel, rate: Rate) -> list[Term]:
        return [term for term in self._plan.terms if term.to == target and term.acts_at(rate)]

    def _cross_main(self, cell: Cell) -> None:
        def source(holding: Holding, node: int, rate: Rate) -> Number:
            return self._difference(cell, self._leading_to(holding, rate), node, rate) / self._rule.weights[node]

        self.system.cross(cell.h, self._held, cell.coefficient, cell.chain(backward=False), source)

    def _follow_older(self, cell: Cell, stays: Stays) -> None:
        older = self._scattered[0]
        older.clear(cell)
        for stay in older_stays(cell):
            for rate in cell.each_rate():
                for term, dates in acting_at(rate, stays.on_dates):
                    more = stays.difference_on_date(cell, stay, term, dates, rate)
                    self._pay(term.to, 0, more * stays.values[*stay.place, *stays.rows.place(term.of, rate)])
            for piece in stays.followed(cell, stay, True, (stays.values, stay.place)):
                older.add(cell, piece)

    def _follow_new(self, cell: Cell, stays: Stays) -> None:
        code = self._code
        new = self._scattered[1]
        for holding, rate in stays.rows.each(code):
            entering = [term for term in stays.entering if term.to == holding]
            for node in range(self._rule.size):
                place = *place_in_ring(code, cell.number, node), *stays.rows.place(holding, rate)
                stays.values[place] = self._moved(cell, entering, node, rate)
        new.clear(cell)
        for stay in new_stays(cell):
            for piece in stays.followed(cell, stay, False, (stays.values, stay.place)):
                new.add(cell, piece)

    def _cross_with_stays(self, cell: Cell, stays: Stays) -> None:
        code = self._code
        self._follow_older(cell, stays)
        new = self._scattered[1]
        new.clear(cell)
        last = self._rule.size - 1
        feeding = [(number, term) for number, term in enumerate(stays.differing) if isinstance(term.to, Holding)]
        with Settling(code) if feeding else nullcontext() as settling:
            self._cross_main(cell)
            before = code.scratch(max(len(stays.differing), 1), stays.rows.width)
            for number, term in feeding:
                for rate in filter(term.acts_at, cell.each_rate()):
                    before[number, column_of(rate)] = new.difference(cell, number, last, rate)
            self._follow_new(cell, stays)
            for number, term in feeding:
                assert settling is not None
                watch = settling.watch()
                for rate in filter(term.acts_at, cell.each_rate()):
                    held = self.system.end[self._place(term.of, rate)]
                    watch(held + before[number, column_of(rate)], held + new.difference(cell, number, last, rate))
        if settling:
            self.paid[0, 1] += settling.failure[0]

    def _pay(self, channel: object, point: int, amount: Number) -> None:
        assert isinstance(channel, Channel)
        self.paid[self._plan.channels.index(channel), point] += amount

    def _add_payments(self, cell: Cell, rate: Rate) -> None:
        plan = self._plan
        nodes = range(self._rule.size)
        for channel, node in product(plan.channels, nodes):
            moved = self._moved(cell, self._leading_to(channel, rate), node, rate)
            self._pay(channel, node + 1, moved)
            if plan.may_ripple and self._rule is COARSE and isinstance(moved, Vector):
                self.peak[0] = maximum(
                    self.peak[0], abs(moved) * (1 / self._rule.weights[node]) * (1 / maximum(cell.h, _BRIEF))
                )
        for number, each in enumerate(plan.sums):
            holdings = [holding for holding in each.holdings if holding in plan.rows.solved_at(rate)]
            held = [[self._held(holding, rate), *self.system.at_nodes(holding, rate)] for holding in holdings]
            for point, amounts in enumerate(zip(*held, strict=True)):
                amount = cell.price(holdings[0], point) * sum(amounts)
                self._pay(each.channel, point, cell.spread(number, point) * amount)
                if cell.has_plain_sums:
                    more = cell.spread(number, point, is_plain=True) - cell.spread(number, point)
                    self.unpriced[plan.channels.index(each.channel)] += more * amount
        for term, dates in acting_at(rate, plan.on_dates):
            amount = cell.due(dates, cell.at_start(rate)(term.formula))
            self._pay(term.to, 0, amount * self._held(term.of, rate))

    def cross(self, cell: Cell) -> None:
        """Take `held` to the cell's end, and leave its payments in `paid`."""
        for place in product(range(len(self._plan.channels)), range(self._rule.size + 1)):
            self.paid[place] = 0.0
        for channel in range(len(self._plan.channels)):
            self.unpriced[channel] = 0.0
        if self.stays:
            self._cross_with_stays(cell, self.stays)
        else:
            self._cross_main(cell)
        for rate in cell.each_rate():
            self._add_payments(cell, rate)
        for unknown in self._plan.rows.each(self._code):
            self.held[self._place(*unknown)] = self.system.end[self._place(*unknown)]


def _add_figures(cell: Cell, paid: Memory, unpriced: Memory, by_period: Memory) -> None:
    points = range(not cell.plan.has_dates, cell.rule.size + 1)
    for figure in cell.code.loop(0, cell.code.size("figures")):
        factors = [cell.figure(figure, point) for point in points]
        for channel in range(len(cell.plan.channels)):
            place = cell.period, figure, channel
            by_period[place] = dot(factors, [paid[channel, point] for point in points], by_period[place])
            if cell.has_plain_sums and cell.plan.sums:
                is_priced = cell.code.reads("is priced", "figures", holds="numbers")[figure]
                by_period[place] += unpriced[channel] * (1 - is_priced)


def write_chances(code: Code, plan: Plan, rule: Rule) -> None:
    """Fill `Cell.chances` with pi, where pi' = pi (G - r): a rated holding that nothing but the chain changes."""
    unit = Holding(0, FIXED)
    rows = Rows((unit,), frozenset([unit]), uses_rate=True)
    system = System(code, rule, rows, [], backward=False, needs_all=True)
    chances = code.scratch(rows.width)
    for _, rate in rows.each(code):
        chances[column_of(rate)] = _initial(code, rate)
    for cell in Cell.each(code, plan, rule):
        system.cross(cell.h, lambda _, rate: chances[column_of(rate)], cell.coefficient, cell.chain(backward=False))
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


def write_forward(code: Code, plan: Plan, rule: Rule, keeps: bool) -> None:
    """Fill "by period" [period, figure, channel], and "values" [pack, channel] with the present values.

    If it `keeps` its solution, that is for the stresses at the start of each year, and for `guides` at the nodes.
    """
    forward = _Forward(code, plan, rule)
    channels = range(len(plan.channels))
    by_period = code.writes("by period", "periods", "figures", len(channels))
    values = [code.variable(0.0) for _ in channels]
    for period in code.loop(0, code.size("periods")):
        for figure in code.loop(0, code.size("figures")):
            for channel in channels:
                by_period[period, figure, channel] = 0.0
        if keeps:
            for year, cell in year_start(code, plan, rule, period):
                Snapshots(cell, "held", code.writes).take(year, forward.held, forward.stays)
        for cell in Cell.of_period(code, plan, rule, period):
            forward.cross(cell)
            _add_figures(cell, forward.paid, forward.unpriced, by_period)
            if keeps:
                keep_nodes(cell, forward.system, backward=False)
        for channel in channels:
            values[channel][0] += by_period[period, 0, channel]
    for channel in channels:
        code.writes("values", "packs", len(channels))[code.pack, channel] = values[channel][0]
    if plan.may_ripple and rule is COARSE:
        with code.when(code.reads("is rippled", holds="integers").integer(0) > 0):
            give_up(code, forward.peak[0] * SHORTEST_SPREAD > sum(abs(each[0]) for each in values))
