"""Writes Thiele's equation, the transpose of the forward equations:

    -v' = (G - r) v + b + v A + sum_j mu_j (c_j + v_j J_j - v)

On the technical basis, r is each policy's own force of interest. On the market basis, where nothing uses `r`, each
payment is multiplied by its price instead, so that v is in today's money. So it is for a holding that is not rated.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

from ...vector.code import Code
from ...vector.traced import Number, dot
from ..products.amounts import Amount, Holding
from ..products.table import EDGE
from . import facts
from .cells import Cell, keep_nodes
from .cohorts import clear_new_stays, has_new_stays, new_stays, regroup
from .collocation import Source, System
from .facts import fact
from .formulas import fact_of
from .mesh import give_up
from .plan import Channel, Plan, Term, acting_at
from .rows import Rate, column_of
from .rules import Rule
from .settling import Settling
from .stays import Piece, Stays, links_of
from .year_starts import Snapshots, worth, year_start


class _Backward:
    def __init__(self, code: Code, plan: Plan, rule: Rule) -> None:
        self._code = code
        self._plan = plan
        self._rule = rule
        self._place = plan.rows.place
        self._force: Number = code.reads("force", "packs")[code.pack] if plan.product.is_tariff else 0.0
        self._worth = dict[tuple[Channel, int], Number]()  # of a unit paid at the cell's start, or at one of its nodes
        self.reserves = code.scratch(*plan.rows.shape)
        links = links_of(plan.terms, backward=True)
        self.system = System(code, rule, plan.rows, links, backward=True)
        self.stays = Stays(code, plan, rule, backward=True) if plan.has_stays else None
        # How much more a stay that begins at each node is worth than the main system says.
        self._on_entry = code.scratch(rule.size, *plan.stay_rows.shape)
        for unknown in plan.rows.each(code):
            self.reserves[self._place(*unknown)] = 0.0

    def _beyond_system(self, term: Term, node: int, rate: Rate) -> Number:
        """The worth of a unit of what a term leads to, but for the part that is an unknown of the main system."""
        if isinstance(term.to, Channel):
            return self._worth[term.to, node + 1]
        return self._on_entry[node, *self._plan.stay_rows.place(term.to, rate)] if term.starts_stay else 0.0

    def _cross_main(self, cell: Cell) -> None:
        def source(holding: Holding, node: int, rate: Rate) -> Number:
            terms = [term for term in self._plan.terms if term.of == holding and term.acts_at(rate)]
            terms = [term for term in terms if term.starts_stay or isinstance(term.to, Channel)]
            coefficients = [cell.coefficient(term.formula, node, rate) for term in terms]
            a_year = dot(coefficients, [self._beyond_system(term, node, rate) for term in terms])
            sums = self._sums(cell, holding, node + 1) if rate is None else 0.0
            return dot([cell.h, 1 / self._rule.weights[node]], [a_year, sums])

        self.system.cross(cell, lambda *at: self.reserves[self._place(*at)], source, self._force)

    def _sums(self, cell: Cell, holding: Holding, point: int) -> Number:
        paying = [
            (number, each) for number, each in enumerate(self._plan.sums) for held in each.holdings if held == holding
        ]
        amounts = [cell.spread(number, point) for number, _ in paying]
        paid = dot(amounts, [self._worth[each.channel, point] for _, each in paying])
        return dot([cell.price(holding, point)], [paid])

    def _stay_source(self, cell: Cell, stays: Stays) -> Callable[[Piece], Source]:
        """A stay gains the excess of each differing term, times the worth of what that term leads to."""
        nodes = range(self._rule.size)
        targets = self._code.scratch(max(len(stays.differing), 1), stays.rows.width, len(nodes))
        for rate in cell.each_rate():
            for term, node in product(stays.differing_at(rate), nodes):
                in_system = self.system.at_nodes(term.to, rate)[node] if isinstance(term.to, Holding) else 0.0
                place = stays.differing.index(term), column_of(rate), node
                targets[place] = in_system + self._beyond_system(term, node, rate)

        def source(piece: Piece, holding: Holding, node: int, rate: Rate) -> Number:
            own = [term for term in stays.differing_at(rate) if term.of == holding]
            worths = [[targets[stays.differing.index(term), column_of(rate), at] for at in nodes] for term in own]
            excesses = [piece.excess(term.formula, node, rate) for term in own]
            return dot([piece.h], [dot(excesses, [piece.gathered(node, each) for each in worths])])

        return lambda piece: partial(source, piece)

    def _follow_new(self, cell: Cell, stays: Stays, source: Callable[[Piece], Source]) -> None:
        """From each one's value at the cell's end, which stays as it is, back to its entry."""
        for stay in new_stays(cell):
            for unknown in stays.rows.each(self._code):
                place = stays.rows.place(*unknown)
                self._on_entry[stay.node, *place] = stays.values[*stay.place, *place]
            for _ in stays.followed(cell, stay, False, (self._on_entry, (stay.node,)), source, self._force):
                pass

    def _follow_older(self, cell: Cell, stays: Stays, source: Callable[[Piece], Source]) -> None:
        for stay in stays.older(cell):
            for _ in stays.followed(cell, stay, True, (stays.values, stay.place), source, self._force):
                pass
            for rate in cell.each_rate():
                for term, dates in acting_at(rate, stays.on_dates):
                    more = stays.difference_on_date(cell, stay, term, dates, rate) * self._worth_at_start(term)
                    stays.values[*stay.place, *stays.rows.place(term.of, rate)] += more

    def _worth_at_start(self, term: Term) -> Number:
        assert isinstance(term.to, Channel)
        return self._worth[term.to, 0]

    def _cross_with_stays(self, cell: Cell, stays: Stays) -> None:
        code = self._code
        nodes = range(self._rule.size)
        regroup(cell, stays.values, backward=True)
        for unknown in stays.rows.each(code):
            for node in nodes:
                self._on_entry[node, *stays.rows.place(*unknown)] = 0.0
        if stays.feeds_back:
            source = self._settle(cell, stays)
        else:
            source = self._stay_source(cell, stays)
            self._follow_new(cell, stays, source)
            self._cross_main(cell)
        self._follow_older(cell, stays, source)
        clear_new_stays(cell, stays.values)  # that place is free, and its next stays start from zero

    def _settle(self, cell: Cell, stays: Stays) -> Callable[[Piece], Source]:
        """Solve the main system and the stays that begin in the cell by turns."""
        code = self._code
        before, changes = (code.scratch(*stays.rows.shape) for _ in range(2))
        for unknown in stays.rows.each(code):
            changes[stays.rows.place(*unknown)] = 0.0
        settling = Settling(code)
        with settling.rounds(is_needed=has_new_stays(cell)) as leave_if_settled:
            self._cross_main(cell)
            source = self._stay_source(cell, stays)
            leave_if_settled()
            for unknown in stays.rows.each(code):
                before[stays.rows.place(*unknown)] = self._on_entry[0, *stays.rows.place(*unknown)]
            self._follow_new(cell, stays, source)
            for holding, rate in stays.rows.each(code):
                place = stays.rows.place(holding, rate)
                size = abs(self.system.end[self._place(holding, rate)]) + abs(before[place])
                settling.extrapolate(change := abs(self._on_entry[0, *place] - before[place]), changes[place], size)
                changes[place] = change
        give_up(code, settling.failure[0].is_nan())
        return source

    def cross(self, cell: Cell) -> None:
        """Take `reserves` from the cell's end to its start, where they include what is then due."""
        plan = self._plan
        self._worth = {each: worth(cell, *each) for each in product(plan.channels, range(self._rule.size + 1))}
        if self.stays:
            self._cross_with_stays(cell, self.stays)
        else:
            self._cross_main(cell)
        due = {holding: self._sums(cell, holding, 0) for holding in plan.holdings}
        for rate in cell.each_rate():
            for holding in plan.rows.solved_at(rate):
                self.system.end[self._place(holding, rate)] += due[holding]
            for term, dates in acting_at(rate, plan.on_dates):
                amount = cell.due(dates, cell.at_start(rate)(term.formula))
                self.system.end[self._place(term.of, rate)] += amount * self._worth_at_start(term)
        keep_nodes(cell, self.system, backward=True, edges=(self.system.end, self.reserves))
        for unknown in plan.rows.each(self._code):
            self.reserves[self._place(*unknown)] = self.system.end[self._place(*unknown)]


def write_technical(code: Code, plan: Plan, rule: Rule) -> None:
    """Keep the reserves at every point, and give today's in "values" [pack, amount], in each policy's own state."""
    backward = _Backward(code, plan, rule)
    for period in code.loop(0, code.size("periods"), backward=True):
        for cell in Cell.of_period(code, plan, rule, period, backward=True):
            backward.cross(cell)
    for amount in Amount:
        own = [(row, state) for row, (state, each) in enumerate(plan.holdings) if each == amount]
        is_there = [fact_of(code, fact(facts.is_in, (state,))) for _, state in own]
        today = dot(is_there, [backward.reserves[row, 0] for row, _ in own])
        code.writes("values", "packs", len(Amount))[code.pack, amount] = today


def write_backward(code: Code, plan: Plan, rule: Rule) -> None:
    """Keep the reserves at the start of each year, as "reserves".

    Its shock acts "until" some time. In later years they are the "later reserves" of another call. If the call
    "restarts", every year is solved from those. So one pass gives, for each year, the effect of a shock that lasts for
    that year alone.
    """
    backward = _Backward(code, plan, rule)
    acts_until = code.reads("until", "packs")[code.pack]
    restarts = code.reads("restarts", holds="integers").integer(0) > 0
    for period in code.loop(0, code.size("periods"), backward=True):
        start = (code.reads("knots", "periods and 1", holds="numbers")[period] + EDGE).floor()
        is_shocked = (start < acts_until).any()
        with code.when(is_shocked):
            for cell in Cell.of_period(code, plan, rule, period, backward=True):
                backward.cross(cell)
        for year, cell in year_start(code, plan, rule, period):
            own = Snapshots(cell, "reserves", code.writes)
            later = Snapshots(cell, "later reserves", code.reads)
            with code.when(is_shocked):
                own.take(year, backward.reserves, backward.stays)
            with code.when(~is_shocked):
                own.copy(year, later)
            with code.when((restarts | ~is_shocked) & (start - 1 < acts_until).any()):
                later.restore(year, backward.reserves, backward.stays)
    total = code.variable(0.0)
    for unknown in plan.rows.each(code):
        total[0] += backward.reserves[plan.rows.place(*unknown)]
    give_up(code, total[0].is_nan())
