"""The stays that begin later in a duration-dependent state. There is one for each node at which one can begin.

The main system treats every life in such a state as if it had been there since today's stay began. A later stay is
followed beside it, in pieces that end where its duration passes from one band to the next, for as long as its own
duration makes a difference. Only that difference is handed to the main system.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ...vector.code import Code, Memory
from ...vector.functions import clipped
from ...vector.traced import Number, Vector, Whole, dot
from ..products.amounts import Holding
from ..products.formula import Formula
from .cells import Cell, constants
from .collocation import Link, Source, System
from .edges import Steps
from .formulas import fact_of
from .plan import Plan, Term
from .rows import Rate
from .rules import Rule


class Stay(NamedTuple):
    """One that begins at the `entry` time, which is a `node` of its cell, and has this `place_in_ring`."""

    node: Whole
    place: tuple[Whole, Whole]
    entry: Vector
    forgotten: Vector


class Piece:
    """A part of a cell, with its own nodes. Values pass between the two sets of nodes by the cell's polynomials."""

    def __init__(self, cell: Cell, entry: Vector, span: tuple[Vector, Vector] | None) -> None:
        self._cell = cell
        self._entry = entry
        low, high = span or (cell.begin, cell.end)
        self.h = high - low
        nodes = range(cell.rule.size)
        self._times = [low + self.h * share for share in cell.rule.nodes]
        self._shares: list[list[Number]] = [[float(node == other) for other in nodes] for node in nodes]
        if span:
            self._shares = [cell.rule.shares(cell.share_passed(time)) for time in self._times]

    def gathered(self, node: int, at_cell_nodes: Sequence[Number]) -> Number:
        return dot(self._shares[node], at_cell_nodes)

    def scattered(self, cell_node: int, amounts: list[Vector]) -> Number:
        return dot([shares[cell_node] for shares in self._shares], amounts)

    def coefficient(self, formula: Formula, node: int, rate: Rate) -> Vector:
        def reading(at: Callable[[Whole], Vector]) -> Number:
            return self.gathered(node, [at(other) for other in range(self._cell.rule.size)])

        return self._cell.formulas(self._times[node], rate, self._entry, reading)(formula)


def stays_shape(plan: Plan, rule: Rule) -> tuple[int | str, ...]:
    """The shape of an array with a value for each stay that is being followed. Their cells take turns in a ring."""
    return "ring", rule.size, *plan.stay_rows.shape


def begun_in(cell: Cell, first: Whole, stop: Whole) -> Iterator[Stay]:
    """The stays from these cells that must still be followed in this one."""
    code = cell.code
    shares = constants(code, cell.rule.nodes)
    for number in code.loop(first, stop):
        forgotten = code.reads(("forgotten", cell.plan), "cells")[number]
        with code.when((cell.begin < forgotten).any()):
            earlier = Cell(code, cell.plan, cell.rule, cell.period, number)
            for node in code.loop(0, cell.rule.size):
                yield Stay(node, place_in_ring(code, number, node), earlier.begin + earlier.h * shares[node], forgotten)


def older_stays(cell: Cell) -> Iterator[Stay]:
    return begun_in(
        cell, cell.code.reads(("oldest", cell.plan), "cells", holds="integers").integer(cell.number), cell.number
    )


def new_stays(cell: Cell) -> Iterator[Stay]:
    return begun_in(cell, cell.number, cell.number + 1)


def place_in_ring(code: Code, number: Whole, node: Whole) -> tuple[Whole, Whole]:
    """The first two indices, in an array of `stays_shape`, of the stay that begins at a node of a cell."""
    return number % code.size("ring"), node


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
        self.system = System(code, rule, self.rows, links_of(inner, backward), backward, plan.product.is_tariff)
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
            chain = cell.chain(self._backward)
            self.system.cross(piece.h, start, piece.coefficient, chain, source and source(piece), force)
            for unknown in self.rows.each(cell.code):
                values[*place, *self.rows.place(*unknown)] = self.system.end[self.rows.place(*unknown)]
            yield piece

    def differing_at(self, rate: Rate) -> list[tuple[int, Term]]:
        """The differing terms that act at a state of the rate, with their numbers."""
        return [(number, term) for number, term in enumerate(self.differing) if term.acts_at(rate)]

    def difference_on_date(self, cell: Cell, stay: Stay, term: Term, dates: Steps, rate: Rate) -> Vector:
        """How much more a dated term pays in this stay than in today's, at the start of the cell."""
        more = cell.at_start(rate, stay.entry)(term.formula) - cell.at_start(rate)(term.formula)
        return cell.due(dates, (cell.begin < stay.forgotten).either(more, 0.0))


def links_of(terms: list[Term], backward: bool) -> list[Link]:
    """The terms between holdings as entries of a matrix, which is transposed for the backward equations."""
    moving = [(term.to, term) for term in terms if isinstance(term.to, Holding)]
    return [Link(*((term.of, to) if backward else (to, term.of)), term.formula, term.is_by_rate) for to, term in moving]
