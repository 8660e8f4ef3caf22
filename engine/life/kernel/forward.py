"""Writes Kolmogorov's forward equations for the expected amounts q, and the payments that follow from them.

Where nothing uses `r`, q has no interest in it, and each payment is multiplied by its price. Otherwise the chain
discounts, as `rows` describes. Either way, each *figure* multiplies the payments by a polynomial on each period.
"""

from collections.abc import Hashable, Iterator
from functools import reduce
from itertools import product

from ...vector.code import Code, Memory
from ...vector.functions import maximum
from ...vector.traced import Condition, Number, Vector, dot
from ..products.amounts import TODAY, Holding
from ..products.product import Window
from . import facts
from .cells import Cell, constants, keep_nodes
from .chances import initial_chance
from .cohorts import clear_new_stays, has_new_stays, new_stays, place_in_ring, regroup
from .collocation import System
from .facts import fact
from .formulas import fact_of
from .mesh import give_up
from .plan import Channel, Plan, Term, acting_at
from .ripples import SHORTEST_SPREAD
from .rows import Rate, column_of
from .rules import COARSE, Rule
from .settling import Settling
from .stays import Piece, Stays, links_of
from .year_starts import Snapshots, year_start

_BRIEF = 1e-4  # years: what a shorter cell pays counts as spread over this


class _Excess:
    """At a cell's nodes, how much more the differing terms move in some stays than the main system has them move.

    Terms that lead to the same place are summed, in `groups`.
    """

    def __init__(self, code: Code, rule: Rule, stays: Stays) -> None:
        self._stays = stays
        by_target = dict[Hashable, list[Term]]()
        for term in stays.differing:
            by_target.setdefault((term.to, term.starts_stay, term.is_by_rate), []).append(term)
        self.groups = list(by_target.values())
        self.moved = code.scratch(max(len(self.groups), 1), stays.rows.width, rule.size)

    def acting_at(self, rate: Rate) -> list[tuple[int, list[Term]]]:
        return [(number, terms) for number, terms in enumerate(self.groups) if terms[0].acts_at(rate)]

    def of(self, terms: list[Term], node: int, rate: Rate) -> Number:
        return sum(self.moved[number, column_of(rate), node] for number, own in self.acting_at(rate) if own[0] in terms)

    def clear(self, cell: Cell) -> None:
        for rate in cell.each_rate():
            for (number, _), node in product(self.acting_at(rate), range(cell.rule.size)):
                self.moved[number, column_of(rate), node] = 0.0

    def add(self, cell: Cell, piece: Piece) -> None:
        for rate in cell.each_rate():
            for number, terms in self.acting_at(rate):
                held = [self._stays.system.at_nodes(term.of, rate) for term in terms]
                moved = []
                for node, weight in enumerate(cell.rule.weights):
                    excesses = [piece.excess(term.formula, node, rate) for term in terms]
                    moved.append(piece.h * weight * dot(excesses, [each[node] for each in held]))
                for node in range(cell.rule.size):
                    self.moved[number, column_of(rate), node] += piece.scattered(node, moved)


class _Forward:
    def __init__(self, code: Code, plan: Plan, rule: Rule) -> None:
        self._code = code
        self._plan = plan
        self._rule = rule
        self._place = plan.rows.place
        self.held = code.scratch(*plan.rows.shape)
        self._due_in_stays = constants(code, [0.0] * len(plan.channels))  # beyond what the main system has due
        self.peak = code.variable(0.0)  # the most that a channel has paid continuously, a year
        self.system = System(code, rule, plan.rows, links_of(plan.terms, backward=False), backward=False)
        self.stays = Stays(code, plan, rule, backward=False) if plan.has_stays else None
        self._excesses = [_Excess(code, rule, self.stays) for _ in ("older", "new")] if self.stays else []
        for holding, rate in plan.rows.each(code):
            is_there = fact_of(code, fact(facts.is_in, (holding.state,)))
            self.held[self._place(holding, rate)] = dot(
                [TODAY[holding.amount]], [is_there * initial_chance(code, rate)]
            )

    def _held(self, holding: Holding, rate: Rate) -> Vector:
        return self.held[self._place(holding, rate)]

    def _excess(self, terms: list[Term], node: int, rate: Rate) -> Number:
        """What later stays add to the amounts that these terms move, at a node."""
        return sum(each.of(terms, node, rate) for each in self._excesses)

    def _moved(self, cell: Cell, terms: list[Term], node: int, rate: Rate) -> Number:
        """The amount that these terms move in the cell, as it falls to a node."""
        coefficients = [cell.coefficient(term.formula, node, rate) for term in terms]
        a_year = dot(coefficients, [self.system.nodes[*self._place(term.of, rate), node] for term in terms])
        return dot([cell.h * self._rule.weights[node]], [a_year], self._excess(terms, node, rate))

    def _leading_to(self, target: Holding | Channel, rate: Rate) -> list[Term]:
        return [term for term in self._plan.terms if term.to == target and term.acts_at(rate)]

    def _cross_main(self, cell: Cell) -> None:
        def source(holding: Holding, node: int, rate: Rate) -> Number:
            return self._excess(self._leading_to(holding, rate), node, rate) / self._rule.weights[node]

        self.system.cross(cell, self._held, source)

    def _follow_older(self, cell: Cell, stays: Stays) -> None:
        older = self._excesses[0]
        older.clear(cell)
        for stay in stays.older(cell):
            for rate in cell.each_rate():
                for term, dates in acting_at(rate, stays.on_dates):
                    more = stays.difference_on_date(cell, stay, term, dates, rate)
                    held = stays.values[*stay.place, *stays.rows.place(term.of, rate)]
                    assert isinstance(term.to, Channel)
                    self._due_in_stays[self._plan.channels.index(term.to)] += more * held
            for piece in stays.followed(cell, stay, True, (stays.values, stay.place)):
                older.add(cell, piece)

    def _follow_new(self, cell: Cell, stays: Stays) -> None:
        code = self._code
        new = self._excesses[1]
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
        new = self._excesses[1]
        new.clear(cell)
        if self._plan.edges.is_smooth_in_duration:
            clear_new_stays(cell, stays.values)  # they may be merged, though none begins
        settling = Settling(code)
        before, changes = (code.scratch(max(len(new.groups), 1), stays.rows.width) for _ in range(2))
        for number, _, rate in self._feeding(cell):
            changes[number, column_of(rate)] = 0.0
        with settling.rounds(is_needed=stays.feeds_back and has_new_stays(cell)) as leave_if_settled:
            self._cross_main(cell)
            leave_if_settled()
            for number, _, rate in self._feeding(cell):
                before[number, column_of(rate)] = new.moved[number, column_of(rate), self._rule.size - 1]
            with code.when(has_new_stays(cell).any()):
                self._follow_new(cell, stays)
            for number, terms, rate in self._feeding(cell):
                place = number, column_of(rate)
                moved = new.moved[*place, self._rule.size - 1]
                size = abs(moved) + sum(abs(self.system.end[self._place(term.of, rate)]) for term in terms)
                settling.extrapolate(change := abs(moved - before[place]), changes[place], size)
                changes[place] = change
        give_up(code, settling.failure[0].is_nan())
        regroup(cell, stays.values, backward=False)

    def _feeding(self, cell: Cell) -> Iterator[tuple[int, list[Term], Rate]]:
        """The groups of differing terms that lead back into the main system."""
        for rate in cell.each_rate():
            for number, terms in self._excesses[1].acting_at(rate):
                if isinstance(terms[0].to, Holding):
                    yield number, terms, rate

    def _may_pay(self, cell: Cell, channel: Channel) -> Condition | bool:
        windows = self._plan.paid_in[channel]
        if Window() in windows:
            return True
        are_due = [(low < high).any() for low, high in map(cell.dates, self._plan.dates_of(channel))]
        return reduce(Condition.__or__, [*map(cell.is_open, windows), *are_due], (cell.h < 0.0).any())

    def _add_continuous(self, cell: Cell, channel: Channel, rate: Rate, paid: Memory) -> None:
        for node, weight in enumerate(self._rule.weights):
            moved = self._moved(cell, self._leading_to(channel, rate), node, rate)
            paid[node + 1] += moved
            if self._plan.may_ripple and self._rule is COARSE and isinstance(moved, Vector):
                self.peak[0] = maximum(self.peak[0], abs(moved) * (1 / weight) * (1 / maximum(cell.h, _BRIEF)))

    def _add_dated(self, cell: Cell, channel: Channel, rate: Rate, paid: Memory, unpriced: Memory) -> None:
        plan = self._plan
        for number, each in enumerate(plan.sums):
            holdings = [one for one in each.holdings if each.channel == channel and one in plan.rows.solved_at(rate)]
            held = [[self._held(holding, rate), *self.system.at_nodes(holding, rate)] for holding in holdings]
            for point, amounts in enumerate(zip(*held, strict=True)):
                amount = cell.price(holdings[0], point) * sum(amounts)
                paid[point] += cell.spread(number, point) * amount
                if cell.has_plain_sums:
                    unpriced[0] += (cell.spread(number, point, is_plain=True) - cell.spread(number, point)) * amount
        for term, dates in acting_at(rate, plan.on_dates):
            if term.to == channel:
                paid[0] += cell.due(dates, cell.at_start(rate)(term.formula)) * self._held(term.of, rate)

    def _add_payments(self, cell: Cell, channel: Channel, factors: Memory, by_period: Memory) -> None:
        """`factors` [figure, point] say what a payment counts for at the cell's start, and at each node."""
        code = self._code
        number = self._plan.channels.index(channel)
        has_dates = bool(self._plan.dates_of(channel))
        paid = constants(code, [self._due_in_stays[number], *[0.0] * self._rule.size])
        self._due_in_stays[number] = 0.0
        unpriced = code.variable(0.0)  # what to add in a figure that has no ripple
        for rate in cell.each_rate():
            self._add_continuous(cell, channel, rate, paid)
            self._add_dated(cell, channel, rate, paid, unpriced)
        points = range(not has_dates, self._rule.size + 1)
        for figure in code.loop(0, code.size("figures")):
            place = cell.period, figure, number
            counted = dot([factors[figure, point] for point in points], [paid[point] for point in points])
            if cell.has_plain_sums and has_dates:
                counted += unpriced[0] * (1 - code.reads("is priced", "figures", holds="numbers")[figure])
            by_period[place] += counted

    def cross(self, cell: Cell, by_period: Memory) -> None:
        """Take `held` to the cell's end, and add its payments to the figures `by_period`."""
        code = self._code
        if self.stays:
            self._cross_with_stays(cell, self.stays)
        else:
            self._cross_main(cell)
        factors = code.scratch("figures", self._rule.size + 1)
        for figure in code.loop(0, code.size("figures")):
            for point in range(not self._plan.has_dates, self._rule.size + 1):
                factors[figure, point] = cell.figure(figure, point)
        for channel in self._plan.channels:
            with code.when(self._may_pay(cell, channel)):
                self._add_payments(cell, channel, factors, by_period)
        for unknown in self._plan.rows.each(code):
            self.held[self._place(*unknown)] = self.system.end[self._place(*unknown)]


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
            forward.cross(cell, by_period)
            if keeps:
                keep_nodes(cell, forward.system, backward=False)
        for channel in channels:
            values[channel][0] += by_period[period, 0, channel]
    for channel in channels:
        code.writes("values", "packs", len(channels))[code.pack, channel] = values[channel][0]
    if plan.may_ripple and rule is COARSE:
        with code.when(code.reads("is rippled", holds="integers").integer(0) > 0):
            give_up(code, forward.peak[0] * SHORTEST_SPREAD > sum(abs(each[0]) for each in values))
