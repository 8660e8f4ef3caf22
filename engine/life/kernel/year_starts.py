"""What the stresses need at the start of each year: the solutions there, their expectation, and a mass lapse's cost."""

import math
from collections.abc import Callable, Iterator
from functools import reduce

from ...vector import functions
from ...vector.code import Code, Memory
from ...vector.traced import Mask, Number, Vector, Whole, dot
from ..products.algebra import times
from ..products.formula import ONE, number
from ..products.policy_model import Move
from ..products.table import EDGE
from . import facts
from .cells import Cell, first_cell
from .cohorts import older_stays, stays_shape
from .facts import fact
from .formulas import fact_of
from .plan import Channel, Plan, Term
from .rules import Rule
from .stays import Stays
from .windows import while_open

_JUST_AFTER = 2 * EDGE  # inside a window that opens on the day


def worth(cell: Cell, channel: Channel, point: int) -> Number:
    """What a unit that is paid at a point adds to the reserve, under the call's "weights" and extra "inflation"."""
    code = cell.code
    if cell.plan.product.is_tariff:
        return -1.0 if channel.kind == "premium" else 1.0
    weight = code.reads("weights", len(cell.plan.channels), holds="numbers")[cell.plan.channels.index(channel)]
    if channel.kind == "expense":
        weight = weight * functions.exp(code.reads("inflation", "packs")[code.pack] * cell.point(point))
    return weight * cell.figure(0, point)


def year_start(code: Code, plan: Plan, rule: Rule, period: Whole) -> Iterator[tuple[Whole, Cell]]:
    """The year and its first cell, if the period starts one in which some policy still runs."""
    year = code.reads("year starts", "periods", holds="integers").integer(period)
    with code.when(
        (year > -1) & (year < code.size("years")) & (first_cell(code, period) < first_cell(code, period + 1))
    ):
        yield year, Cell(code, plan, rule, period, first_cell(code, period))


class Snapshots:
    """A solution at the start of each year, under a name: that of the main system, and that of each later stay."""

    def __init__(self, cell: Cell, name: str, declare: Callable[..., Memory]) -> None:
        self._cell = cell
        self.main = declare((name, "main"), "years", *cell.plan.rows.shape)
        if cell.plan.has_stays:
            self.stays = declare((name, "stays"), "years", *stays_shape(cell.plan, cell.rule))

    def _places(self) -> Iterator[tuple[bool, tuple[Whole, ...]]]:
        """Each value: whether it is a stay's, and its place."""
        cell = self._cell
        for unknown in cell.plan.rows.each(cell.code):
            yield False, cell.plan.rows.place(*unknown)
        if cell.plan.has_stays:
            for stay in older_stays(cell):
                for unknown in cell.plan.stay_rows.each(cell.code):
                    yield True, (*stay.place, *cell.plan.stay_rows.place(*unknown))

    def _part(self, of_stays: bool) -> Memory:
        return self.stays if of_stays else self.main

    def take(self, year: Whole, main: Memory, stays: Stays | None) -> None:
        for is_stay, place in self._places():
            self._part(is_stay)[year, *place] = (stays.values if is_stay and stays else main)[place]

    def restore(self, year: Whole, main: Memory, stays: Stays | None) -> None:
        for is_stay, place in self._places():
            (stays.values if is_stay and stays else main)[place] = self._part(is_stay)[year, *place]

    def copy(self, year: Whole, other: "Snapshots") -> None:
        for is_stay, place in self._places():
            self._part(is_stay)[year, *place] = other._part(is_stay)[year, *place]


def _is_in_force(cell: Cell) -> Mask:
    """A policy that ends on the day has left, unless that day is today."""
    horizon = fact_of(cell.code, fact(facts.horizon))
    start = cell.code.reads("knots", "periods and 1", holds="numbers")[cell.period]
    return start < functions.maximum(horizon - 2 * EDGE, EDGE)


def _each_year(code: Code, plan: Plan, rule: Rule) -> Iterator[tuple[Whole, Cell, Snapshots, Snapshots]]:
    for period in code.loop(0, code.size("periods")):
        for year, cell in year_start(code, plan, rule, period):
            with code.when(year < code.size("wanted years")):
                yield year, cell, Snapshots(cell, "held", code.reads), Snapshots(cell, "reserves", code.reads)


def write_expected_reserves(code: Code, plan: Plan, rule: Rule) -> None:
    """Fill "by state" [live state, year, pack] with each state's reserve times the chance of being there."""
    states = plan.product.live_states
    by_state = code.writes("by state", len(states), "wanted years", "packs")
    for year, cell, held, reserves in _each_year(code, plan, rule):
        totals = {state: code.variable(0.0) for state in states}
        for holding, rate in plan.rows.each(code):
            place = year, *plan.rows.place(holding, rate)
            totals[holding.state][0] += held.main[*place] * reserves.main[*place]
        if plan.has_stays:
            for stay in older_stays(cell):
                for holding, rate in plan.stay_rows.each(code):
                    in_stay = year, *stay.place, *plan.stay_rows.place(holding, rate)
                    totals[holding.state][0] += held.stays[in_stay] * reserves.stays[in_stay]
        for position, state in enumerate(states):
            by_state[position, year, code.pack] = _is_in_force(cell).either(totals[state][0], 0.0)


def lapses(plan: Plan) -> list[Move]:
    return list(dict.fromkeys((each.source, each.target) for each in plan.product.transitions if each.risk == "lapse"))


def _terms_of_lapse(plan: Plan, move: Move) -> list[Term]:
    """What a policy leaves, what it becomes, and what it is paid, if it makes this move."""
    terms = [Term(each, each, number(-1)) for each in plan.holdings if each.state == move[0]]
    terms += [Term(entry.to, entry.of, entry.formula) for entry in plan.model.jumps[move]]
    for stream in plan.model.streams:
        payment = stream.payment
        if (*payment.states, payment.target) == move:
            amount = times(fact(facts.today, stream.scale), times(stream.profile, payment.chance or ONE))
            terms += [
                Term(plan.channel_of(stream), each, while_open(payment.window, amount)) for each in stream.holdings
            ]
    return list(map(plan.on_chain, terms))


def _cost(cell: Cell, move: Move, year: Whole, held: Snapshots, reserves: Snapshots) -> Vector:
    """(c + v_after J - v_before) . q, summed over the states of the rate in which the option has an intensity.

    It is -infinity if there is none.
    """
    plan = cell.plan
    place = plan.rows.place
    entries = [each for each in plan.product.transitions_of(*move) if each.risk == "lapse"]
    total = cell.code.variable(0.0)
    open_states = cell.code.variable(0.0)
    for rate in cell.each_rate():
        terms = [term for term in _terms_of_lapse(plan, move) if term.acts_at(rate)]
        if not terms:
            continue
        formulas = cell.at_start(rate, delay=_JUST_AFTER)
        gains = [
            worth(cell, term.to, 0) if isinstance(term.to, Channel) else reserves.main[year, *place(term.to, rate)]
            for term in terms
        ]
        moved = [formulas(term.formula) * held.main[year, *place(term.of, rate)] for term in terms]
        is_open = reduce(Mask.__or__, (formulas(while_open(each.window, each.intensity)) > 0.0 for each in entries))
        cost = dot(gains, moved)
        total[0] += is_open.either(cost, 0.0)
        open_states[0] += is_open.either(1.0, 0.0)
    return (open_states[0] > 0.0).either(total[0], -math.inf)


def write_option_costs(code: Code, plan: Plan, rule: Rule) -> None:
    """Fill "by option" [option, year, pack] with the cost if all used it then, or -infinity where it is closed."""
    by_option = code.writes("by option", len(lapses(plan)), "wanted years", "packs")
    for year, cell, held, reserves in _each_year(code, plan, rule):
        for option, move in enumerate(lapses(plan)):
            cost = _cost(cell, move, year, held, reserves)
            by_option[option, year, code.pack] = _is_in_force(cell).either(cost, -math.inf)
