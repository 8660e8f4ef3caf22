"""Where a product's formulas jump or bend, as far as their form tells: the times at which cells must have edges."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

from ..products.algebra import minus
from ..products.formula import CLOCK, TIME_NAMES, Formula, number
from ..products.product import Payment, Window
from ..solver.breaks import gap_of, only_steps, steps_of
from . import facts
from .facts import fact

_MOST_PIECES = 16  # of a formula that is straight in pieces; one with more is searched as a curved one
_IN_TIME = TIME_NAMES - {"r", CLOCK}


class UnsuitedError(Exception):
    """The kernel cannot take the product. The message completes "policies that ...", and says what would help."""


class Steps(NamedTuple):
    """Evenly spaced times: one of them, how many there are a year and, if they end, how many from that one."""

    first: Formula
    per_year: Formula
    left: Formula | None = None

    @classmethod
    def of(cls, payment: Payment) -> "Steps":
        """The dates of a dated payment, whatever the duration."""
        return cls(fact(facts.first_date, payment), number(payment.per_year), fact(facts.dates_left, payment))


def straight_pieces(formula: Formula) -> list[Formula] | None:
    """Formulas that are straight in time and duration, of which this one is always one; None if there are none such."""
    if formula.uses_reserve:
        return None
    if formula.is_affine(TIME_NAMES):
        return [formula]
    operation = formula.operation
    choices = [straight_pieces(each) for each in formula.arguments[operation == "if" :]]
    known = [each for each in choices if each is not None]
    if len(known) < len(choices):
        return None
    if operation in ("min", "max", "if"):
        pieces = list(itertools.chain(*known))
    elif operation == "abs":
        pieces = [*known[0], *(minus(number(0), each) for each in known[0])]
    else:
        pieces = [formula._replace(arguments=arguments) for arguments in itertools.product(*known)]
    is_straight = len(pieces) <= _MOST_PIECES and all(each.is_affine(TIME_NAMES) for each in pieces)
    return pieces if is_straight else None


@dataclass
class Edges:
    """Each is a set, kept in order.

    Attributes:
        points: Single times.
        steps: Evenly spaced times, and whether the value of a later stay bends much when a band's end passes them.
        durations: At which something changes within a stay.
        curved: Formulas whose sign must be searched for changes, each with the windows in which it matters.
        is_smooth_in_duration: Whether something goes on changing with the duration after the last of those.
    """

    points: dict[Formula, None] = field(default_factory=dict)
    steps: dict[Steps, bool] = field(default_factory=dict)
    durations: dict[Formula, None] = field(default_factory=dict)
    curved: dict[Formula, dict[Window, None]] = field(default_factory=dict)
    is_smooth_in_duration: bool = False

    def add_window(self, window: Window) -> None:
        if window.from_age or window.from_time:
            self.points[fact(facts.opens, window.in_time)] = None
        if window.until_age or window.until_time:
            self.points[fact(facts.closes, window.in_time)] = None
        self.durations |= dict.fromkeys(fact(facts.today, limit) for limit in window.durations)

    def add_steps(self, steps: Steps, bends_stays: bool) -> None:
        self.steps[steps] = self.steps.get(steps, False) or bends_stays

    def add_formula(self, formula: Formula, window: Window, bends_stays: bool) -> None:
        """Its steps, kinks and conditions. A formula in `r` alone changes only at the model's knots."""
        self.is_smooth_in_duration |= formula.varies_with_duration
        for node in dict.fromkeys(formula.nodes()):
            for argument in steps_of(node):
                if not only_steps(argument):
                    self._add_stepping(argument, bends_stays)
            if (gap := gap_of(node)) and not only_steps(gap):
                self._add_switch(gap, window)

    def _add_stepping(self, argument: Formula, bends_stays: bool) -> None:
        if argument.names.isdisjoint(TIME_NAMES - {"r"}):
            return
        if CLOCK in argument.names:
            raise UnsuitedError("step with the duration in a floor or a table; windows in duration are faster")
        pieces = straight_pieces(argument)
        if pieces is None or "r" in argument.names:
            raise UnsuitedError("round something that is curved in time, or look it up in a table")
        for piece in pieces:
            if piece.names & _IN_TIME:
                self.add_steps(Steps(fact(facts.first_step, piece), fact(facts.steps_a_year, piece)), bends_stays)

    def _add_switch(self, switch: Formula, window: Window) -> None:
        kinds = [names for names in (_IN_TIME, {CLOCK}, {"r"}) if switch.names & names]
        if len(kinds) > 1:
            raise UnsuitedError("have a condition, a min or a max in more than one of time, duration and r")
        if "r" in switch.names:
            return
        pieces = straight_pieces(switch)
        if pieces is None and CLOCK in switch.names:
            raise UnsuitedError("have a condition, a min or a max that is curved in the duration")
        inner = filter(None, map(gap_of, switch.nodes()))
        if not switch.uses_reserve and any(not only_steps(each) and straight_pieces(each) is None for each in inner):
            raise UnsuitedError("have a condition, a min or a max on another that is curved in time")
        if pieces is None:
            self.curved.setdefault(switch, {})[window.in_time] = None
        for piece in pieces or ():
            if piece.names & TIME_NAMES:
                (self.durations if CLOCK in piece.names else self.points)[fact(facts.root, piece)] = None
