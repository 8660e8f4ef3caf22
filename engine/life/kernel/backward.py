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
from ..products.formula import Formula
from . import facts
from .cells import Cell, keep_nodes
from .collocation import Source, System
from .facts import fact
from .formulas import fact_of
from .mesh import give_up
from .plan import Channel, Plan, Term, acting_at
from .rows import Rate, column_of
from .rules import Rule
from .settling import Settling
from .stays import Piece, Stays, links_of, new_stays, older_stays, place_in_ring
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
        self.system = System(code, rule, plan.rows, links, backward=True, needs_all=plan.product.is_tariff)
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

        chain = cell.chain(backward=True)
        self.system.cross(
            cell.h, lambda *at: self.reserves[self._place(*at)], cell.coefficient, chain, source, self._force
        )

    def _sums(self, cell: Cell, holding: Holding, point: int) -> Number:
        paying = [
            (number, each) for number, each in enumerate(self._plan.sums) for held in each.holdings if held == holding
        ]
        amounts = [cell.spread(number, point) for number, _ in paying]
        paid = dot(amounts, [self._worth[each.channel, point] for _, each in paying])
        return dot([cell.price(holding, point)], [paid])

    def _stay_source(self, cell: Cell, stays: Stays) -> Callable[[Piece], Source]:
        """A stay gains what each differing term leads to at its own duration, and loses that at today's stay's."""
        code = self._code
        nodes = range(self._rule.size)
        targets = code.scratch(max(len(stays.differing), 1), stays.rows.width, len(nodes))
        assumed = code.scratch(*stays.rows.shape, len(nodes))

        def terms_of(holding: Holding, rate: Rate) -> list[tuple[int, Formula]]:
            return [(number, term.formula) for number, term in stays.differing_at(rate) if term.of == holding]

        for rate in cell.each_rate():
            column = column_of(rate)
            for (number, term), node in product(stays.differing_at(rate), nodes):
                in_system = self.system.at_nodes(term.to, rate)[node] if isinstance(term.to, Holding) else 0.0
                targets[number, column, node] = in_system + self._beyond_system(term, node, rate)
            for (row, holding), node in product(enumerate(stays.rows.holdings), nodes):
                if own := terms_of(holding, rate):
                    coefficients = [cell.coefficient(formula, node, rate) for _, formula in own]
                    assumed[row, column, node] = dot(coefficients, [targets[number, column, node] for number, _ in own])

        def source(piece: Piece, holding: Holding, node: int, rate: Rate) -> Number:
            own = terms_of(holding, rate)
            if not own:
                return 0.0
            row = stays.rows.holdings.index(holding)
            column = column_of(rate)
            coefficients = [piece.coefficient(formula, node, rate) for _, formula in own]
            gains = [piece.gathered(node, [targets[number, column, at] for at in nodes]) for number, _ in own]
            loss = piece.gathered(node, [assumed[row, column, at] for at in nodes])
            return piece.h * (dot(coefficients, gains) - loss)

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
        for stay in older_stays(cell):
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
        for unknown in stays.rows.each(code):  # the cell's place in the ring is free, and its next stays start from 0
            for node in nodes:
                stays.values[*place_in_ring(code, cell.number, node), *stays.rows.place(*unknown)] = 0.0

    def _settle(self, cell: Cell, stays: Stays) -> Callable[[Piece], Source]:
        """Solve the main system and the stays that begin in the cell by turns."""
        code = self._code
        before = code.scratch(*stays.rows.shape)
        with Settling(code) as settling:
            self._cross_main(cell)
            for unknown in stays.rows.each(code):
                before[stays.rows.place(*unknown)] = self._on_entry[0, *stays.rows.place(*unknown)]
            source = self._stay_source(cell, stays)
            self._follow_new(cell, stays, source)
            watches = {holding: settling.watch() for holding in stays.rows.holdings}
            for holding, rate in stays.rows.each(code):
                place = stays.rows.place(holding, rate)
                size = abs(self.system.end[self._place(holding, rate)]) + abs(before[place])
                watches[holding](size, size + self._on_entry[0, *place] - before[place])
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

    If the call "restarts", each year is solved from the "later reserves" of another call. So one pass gives, for every
    year, the effect of a shock that lasts for that year alone.
    """
    backward = _Backward(code, plan, rule)
    for period in code.loop(0, code.size("periods"), backward=True):
        for cell in Cell.of_period(code, plan, rule, period, backward=True):
            backward.cross(cell)
        for year, cell in year_start(code, plan, rule, period):
            Snapshots(cell, "reserves", code.writes).take(year, backward.reserves, backward.stays)
            with code.when(code.reads("restarts", holds="integers").integer(0) > 0):
                Snapshots(cell, "later reserves", code.reads).restore(year, backward.reserves, backward.stays)
    total = code.variable(0.0)
    for unknown in plan.rows.each(code):
        total[0] += backward.reserves[plan.rows.place(*unknown)]
    give_up(code, total[0].is_nan())
