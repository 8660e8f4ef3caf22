"""Writes Thiele's equation, the transpose of the forward equations:

    -v' = (G - r) v + b + v A + sum_j mu_j (c_j + v_j J_j - v)

On the technical basis, r is each policy's own force of interest. On the market basis, where nothing uses `r`, each
payment is multiplied by its price instead, so that v is in today's money.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

from ...vector.code import Code
from ...vector.traced import Number, Whole, dot
from ..products.amounts import Amount, Holding
from . import facts
from .cells import Cell, keep_nodes
from .collocation import Source, System
from .facts import fact
from .formulas import fact_of
from .mesh import give_up
from .plan import Channel, Plan, Term
from .rules import Rule
from .settling import Settling
from .stays import Piece, Stays, links_of, new_stays, older_stays, place_of
from .year_starts import Snapshots, worth, year_start


class _Backward:
    def __init__(self, code: Code, plan: Plan, rule: Rule) -> None:
        self._code = code
        self._plan = plan
        self._rule = rule
        self._row = plan.holdings.index
        self._force: Number = code.reads("force", "packs")[code.pack] if plan.product.is_tariff else 0.0
        self._worth = dict[tuple[Channel, int], Number]()  # of a unit paid at the cell's start, or at one of its nodes
        self.reserves = code.scratch(len(plan.holdings), plan.rates)
        self.system = System(
            code, rule, len(plan.holdings), links_of(plan.terms, plan.holdings, True), plan.rates, True
        )
        self.stays = Stays(code, plan, rule, backward=True) if plan.stay_holdings else None
        # How much more a stay that begins at each node is worth than the main system says.
        self._on_entry = code.scratch(rule.size, max(len(plan.stay_holdings), 1), plan.rates)
        for rate in code.loop(0, code.size(plan.rates)):
            for row in range(len(plan.holdings)):
                self.reserves[row, rate] = 0.0

    def _entry_gain(self, term: Term, node: int, rate: Whole) -> Number:
        is_entry = term.starts_stay and isinstance(term.to, Holding)
        return self._on_entry[node, self._plan.stay_holdings.index(term.to), rate] if is_entry else 0.0  # type: ignore[arg-type]

    def _beyond_system(self, term: Term, node: int, rate: Whole) -> Number:
        """The worth of a unit of what a term leads to, but for the part that is an unknown of the main system."""
        return self._worth[term.to, node + 1] if isinstance(term.to, Channel) else self._entry_gain(term, node, rate)

    def _cross_main(self, cell: Cell) -> None:
        def source(row: int, node: int, rate: Whole) -> Number:
            holding = self._plan.holdings[row]
            terms = [term for term in self._plan.terms if term.of == holding]
            terms = [term for term in terms if term.starts_stay or isinstance(term.to, Channel)]
            coefficients = [cell.coefficient(term.formula, node, rate) for term in terms]
            a_year = dot(coefficients, [self._beyond_system(term, node, rate) for term in terms])
            return dot([cell.h, 1 / self._rule.weights[node]], [a_year, self._sums(cell, holding, node + 1)])

        chain = cell.chain(backward=True)
        self.system.cross(cell.h, lambda *at: self.reserves[at], cell.coefficient, chain, source, self._force)

    def _sums(self, cell: Cell, holding: Holding, point: int) -> Number:
        paying = [
            (number, each) for number, each in enumerate(self._plan.sums) for held in each.holdings if held == holding
        ]
        amounts = [cell.spread(number, point) for number, _ in paying]
        return dot(amounts, [self._worth[each.channel, point] for _, each in paying])

    def _stay_source(self, cell: Cell, stays: Stays) -> Callable[[Piece], Source]:
        """A stay gains what each differing term leads to at its own duration, and loses that at today's stay's."""
        code = self._code
        nodes = range(self._rule.size)
        targets = code.scratch(max(len(stays.differing), 1), self._plan.rates, len(nodes))
        assumed = code.scratch(len(stays.holdings), self._plan.rates, len(nodes))
        numbers = [
            [number for number, term in enumerate(stays.differing) if term.of == each] for each in stays.holdings
        ]
        for rate in cell.each_rate():
            for (number, term), node in product(enumerate(stays.differing), nodes):
                in_system = self.system.nodes[self._row(term.to), rate, node] if isinstance(term.to, Holding) else 0.0
                targets[number, rate, node] = in_system + self._beyond_system(term, node, rate)
            for (row, own), node in product(enumerate(numbers), nodes):
                coefficients = [cell.coefficient(stays.differing[number].formula, node, rate) for number in own]
                assumed[row, rate, node] = dot(coefficients, [targets[number, rate, node] for number in own])

        def source(piece: Piece, row: int, node: int, rate: Whole) -> Number:
            if not numbers[row]:
                return 0.0
            coefficients = [piece.coefficient(stays.differing[number].formula, node, rate) for number in numbers[row]]
            gains = [piece.gathered(node, [targets[number, rate, at] for at in nodes]) for number in numbers[row]]
            return piece.h * (dot(coefficients, gains) - piece.gathered(node, [assumed[row, rate, at] for at in nodes]))

        return lambda piece: partial(source, piece)

    def _follow_new(self, cell: Cell, stays: Stays, source: Callable[[Piece], Source]) -> None:
        """From each one's value at the cell's end, which stays as it is, back to its entry."""
        for stay in new_stays(cell):
            for rate in cell.each_rate():
                for row in range(len(stays.holdings)):
                    self._on_entry[stay.node, row, rate] = stays.values[place_of(self._code, stay, row, rate)]
            state = self._on_entry, partial(lambda node, row, rate: (node, row, rate), stay.node)
            for _ in stays.followed(cell, stay, False, state, source, self._force):
                pass

    def _follow_older(self, cell: Cell, stays: Stays, source: Callable[[Piece], Source]) -> None:
        for stay in older_stays(cell):
            place = partial(place_of, self._code, stay)
            for _ in stays.followed(cell, stay, True, (stays.values, place), source, self._force):
                pass
            if stays.on_dates:
                for rate in cell.each_rate():
                    for term, dates in stays.on_dates:
                        more = stays.difference_on_date(cell, stay, term, dates, rate) * self._worth_at_start(term)
                        stays.values[place(stays.holdings.index(term.of), rate)] += more

    def _worth_at_start(self, term: Term) -> Number:
        assert isinstance(term.to, Channel)
        return self._worth[term.to, 0]

    def _cross_with_stays(self, cell: Cell, stays: Stays) -> None:
        code = self._code
        places = list(product(range(self._rule.size), range(len(stays.holdings))))
        for rate in cell.each_rate():
            for node, row in places:
                self._on_entry[node, row, rate] = 0.0
        if stays.feeds_back:
            source = self._settle(cell, stays)
        else:
            source = self._stay_source(cell, stays)
            self._follow_new(cell, stays, source)
            self._cross_main(cell)
        self._follow_older(cell, stays, source)
        for rate in cell.each_rate():  # the cell's place in the ring is free again, and its next stays start from zero
            for node, row in places:
                stays.values[cell.number % code.size("ring"), node, row, rate] = 0.0

    def _settle(self, cell: Cell, stays: Stays) -> Callable[[Piece], Source]:
        """Solve the main system and the stays that begin in the cell by turns."""
        before = self._code.scratch(len(stays.holdings), self._plan.rates)
        with Settling(self._code) as settling:
            self._cross_main(cell)
            for rate in cell.each_rate():
                for row in range(len(stays.holdings)):
                    before[row, rate] = self._on_entry[0, row, rate]
            source = self._stay_source(cell, stays)
            self._follow_new(cell, stays, source)
            for row, holding in enumerate(stays.holdings):
                watch = settling.watch()
                for rate in cell.each_rate():
                    size = abs(self.system.end[self._row(holding), rate]) + abs(before[row, rate])
                    watch(size, size + self._on_entry[0, row, rate] - before[row, rate])
        self.system.end[0, 0] += settling.failure[0]
        return source

    def cross(self, cell: Cell) -> None:
        """Take `reserves` from the cell's end to its start, where they include what is then due."""
        plan = self._plan
        self._worth = {each: worth(cell, *each) for each in product(plan.channels, range(self._rule.size + 1))}
        if self.stays:
            self._cross_with_stays(cell, self.stays)
        else:
            self._cross_main(cell)
        for rate in cell.each_rate():
            for row, holding in enumerate(plan.holdings):
                self.system.end[row, rate] += self._sums(cell, holding, 0)
            for term, dates in plan.on_dates:
                amount = cell.due(dates, cell.at_start(rate)(term.formula))
                self.system.end[self._row(term.of), rate] += amount * self._worth_at_start(term)
        keep_nodes(cell, self.system, backward=True, edges=(self.system.end, self.reserves))
        for rate in cell.each_rate():
            for row in range(len(plan.holdings)):
                self.reserves[row, rate] = self.system.end[row, rate]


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
    for rate in code.loop(0, code.size(plan.rates)):
        give_up(code, code.vector(sum(backward.reserves[row, rate] for row in range(len(plan.holdings)))).is_nan())
