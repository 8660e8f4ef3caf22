"""The stays that begin later in a duration-dependent state. There is one for each node at which one can begin.

The main system treats every life in such a state as if it had been there since today's stay began. A later stay is
followed beside it, in pieces that end where its duration passes from one band to the next, for as long as its own
duration makes a difference. Only that difference is handed to the main system.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

from ...vector.code import Code, Memory
from ...vector.functions import clipped
from ...vector.traced import Number, Vector, Whole, dot
from ..products.amounts import Holding
from ..products.formula import CLOCK, Formula
from .cells import Cell, constants
from .cohorts import Stay, has_older_stays, older_stays, stays_shape
from .collocation import Link, Source, System
from .edges import Steps
from .formulas import Formulas, fact_of
from .plan import Plan, Term
from .rows import Rate
from .rules import Rule


class Piece:
    """A part of a cell, with its own nodes. Values pass between the two sets of nodes by the cell's polynomials."""

    def __init__(self, cell: Cell, entry: Vector, span: tuple[Vector, Vector] | None) -> None:
        self._cell = cell
        self._entry = entry
        self.period = cell.period
        low, high = span or (cell.begin, cell.end)
        self.h = high - low
        self._nodes = range(cell.rule.size)
        self._times = [low + self.h * share for share in cell.rule.nodes]
        self._shares: list[list[Number]] = [[float(node == other) for other in self._nodes] for node in self._nodes]
        if span:
            self._shares = [cell.rule.shares(cell.share_passed(time)) for time in self._times]

    def needs(self, states: frozenset[int]) -> bool:
        """A stay's few rows are solved together, so that those with the same decay share the work."""
        return True

    def gathered(self, node: int, at_cell_nodes: Sequence[Number]) -> Number:
        return dot(self._shares[node], at_cell_nodes)

    def scattered(self, cell_node: int, amounts: Sequence[Number]) -> Number:
        return dot([shares[cell_node] for shares in self._shares], amounts)

    def _formulas(self, node: int, rate: Rate, entry: Vector | None) -> Formulas:
        def reading(at: Callable[[Whole], Vector]) -> Number:
            return self.gathered(node, [at(other) for other in self._nodes])

        return self._cell.formulas(self._times[node], rate, entry, reading)

    def coefficient(self, formula: Formula, node: int, rate: Rate) -> Vector:
        """A term's coefficient at a node, in this stay."""
        if CLOCK in formula.names:
            return self._formulas(node, rate, self._entry)(formula)
        in_cell = [self._cell.coefficient(formula, other, rate) for other in self._nodes]
        return self._cell.code.vector(self.gathered(node, in_cell))

    def excess(self, formula: Formula, node: int, rate: Rate) -> Vector:
        """How much larger it is in this stay than in today's, which is what the main system takes it to be."""
        return self.coefficient(formula, node, rate) - self._formulas(node, rate, None)(formula)


class Stays:
    """What the forward and the backward equations share in following later stays.

    Attributes:
        rows: The holdings of a stay.
        differing: The terms from those that depend on the duration.
        on_dates: The dated terms that do.
        entering: The terms that begin a stay.
        feeds_back: Whether the duration changes more than the payments, so that stays and main system need each other.
        values: For each stay, its expected amounts or, if `backward`, its reserve less that of the main system.
    """

    def __init__(self, code: Code, plan: Plan, rule: Rule, backward: bool) -> None:
        self.rows = plan.stay_rows
        holdings = self.rows.holdings
        own = [term for term in plan.terms if term.of in holdings]
        self.differing = [term for term in own if term.uses_duration]
        self.on_dates: list[tuple[Term, Steps]] = [
            (term, dates) for term, dates in plan.on_dates if term.of in holdings and term.uses_duration
        ]
        self.entering = [term for term in plan.terms if term.starts_stay]
        self.feeds_back = any(isinstance(term.to, Holding) for term in self.differing)
        self.values = code.writes(("stays", plan, rule, backward), *stays_shape(plan, rule))
        inner = [term for term in own if term.to in holdings and not term.starts_stay]
        self.system = System(code, rule, self.rows, links_of(inner, backward), backward)
        self._bands = constants(code, [fact_of(code, edge) for edge in plan.bands])
        self._backward = backward

    def _pieces(self, cell: Cell, stay: Stay, is_older: bool) -> Iterator[Piece]:
        """Where something goes on changing with the duration, most pieces are whole cells, which cost half as much."""
        code = cell.code
        is_followed = cell.begin < stay.forgotten
        for band in code.loop(0, len(cell.plan.bands) - 1, self._backward):
            low = clipped(stay.entry + self._bands[band], cell.begin, cell.end)
            high = is_followed.either(clipped(stay.entry + self._bands[band + 1], cell.begin, cell.end), low)
            is_partial = (high > low).any()
            if is_older and cell.plan.edges.is_smooth_in_duration:
                is_whole = ~(is_followed & (high - low < cell.h)).any()
                with code.when(is_partial & is_whole):
                    yield Piece(cell, stay.entry, None)
                is_partial = is_partial & ~is_whole
            with code.when(is_partial):
                yield Piece(cell, stay.entry, (low, high))

    def followed(
        self,
        cell: Cell,
        stay: Stay,
        is_older: bool,
        state: tuple[Memory, tuple[Whole, ...]],
        source: Callable[[Piece], Source] | None = None,
        force: Number = 0.0,
    ) -> Iterator[Piece]:
        """Take a stay across a cell, and give each piece once solved. `state` is an array and its place there."""
        values, place = state

        def start(holding: Holding, rate: Rate) -> Vector:
            return values[*place, *self.rows.place(holding, rate)]

        for piece in self._pieces(cell, stay, is_older):
            self.system.cross(piece, start, source and source(piece), force)
            for unknown in self.rows.each(cell.code):
                values[*place, *self.rows.place(*unknown)] = self.system.end[self.rows.place(*unknown)]
            yield piece

    def older(self, cell: Cell) -> Iterator[Stay]:
        """The stays that began before a cell. Today's coefficients, which they all need, are worked out once."""
        with cell.code.when(has_older_stays(cell)):
            for term, node in product(self.differing_at(None), range(cell.rule.size)):
                cell.coefficient(term.formula, node, None)
            yield from older_stays(cell)

    def differing_at(self, rate: Rate) -> list[Term]:
        return [term for term in self.differing if term.acts_at(rate)]

    def difference_on_date(self, cell: Cell, stay: Stay, term: Term, dates: Steps, rate: Rate) -> Vector:
        """How much more a dated term pays in this stay than in today's, at the start of the cell."""
        more = cell.at_start(rate, stay.entry)(term.formula) - cell.at_start(rate)(term.formula)
        return cell.due(dates, (cell.begin < stay.forgotten).either(more, 0.0))


def links_of(terms: list[Term], backward: bool) -> list[Link]:
    """The terms between holdings as entries of a matrix, which is transposed for the backward equations."""
    moving = [(term.to, term) for term in terms if isinstance(term.to, Holding)]
    return [Link(*((term.of, to) if backward else (to, term.of)), term.formula, term.is_by_rate) for to, term in moving]
