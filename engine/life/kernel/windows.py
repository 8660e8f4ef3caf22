"""Windows in time and in duration, as formulas that are 1 while they are open."""

from ..products.algebra import either, plus
from ..products.formula import CLOCK, ONE, ZERO, Formula, combine, named, number
from ..products.product import Payment, Window
from ..products.table import EDGE
from . import facts
from .facts import fact

_TIME = named("t")
_DURATION = named(CLOCK)
_IS_LIVE = Formula("live")  # 1 in a cell that has a length


def _before(earlier: Formula, later: Formula) -> Formula:
    return combine("before", earlier, later)


def within(condition: Formula, formula: Formula) -> Formula:
    """The formula while the condition holds, and else zero."""
    return formula if condition == ONE else either(condition, formula, ZERO)


def in_time(window: Window) -> Formula:
    """1 while a window is open in time, and the contract runs."""
    condition = within(_IS_LIVE, _before(_TIME, fact(facts.closes, window.in_time)))
    if window.from_age or window.from_time:
        condition = within(_before(fact(facts.opens, window.in_time), _TIME), condition)
    return condition


def is_window(condition: Formula) -> bool:
    """Whether it is one that `in_time` gives."""
    if condition.operation == "if":
        return condition.arguments[2] == ZERO and all(map(is_window, condition.arguments[:2]))
    return condition == _IS_LIVE or (condition.operation == "before" and _TIME in condition.arguments)


def _in_duration(window: Window, early: float = 0.0, late: float = 0.0) -> Formula:
    """1 while a window is open in duration, with its start and its end moved by so many years.

    Its limits are facts, since `age` in a limit is today's.
    """
    condition = ONE
    if window.from_duration:
        condition = _before(plus(fact(facts.today, window.from_duration), number(early)), _DURATION)
    if window.until_duration:
        condition = within(condition, _before(_DURATION, plus(fact(facts.today, window.until_duration), number(late))))
    return condition


def is_due_in_duration(payment: Payment) -> Formula:
    """An instalment in advance is due on a window's first day, one in arrears on its last, and a single sum on both."""
    is_in_advance = payment.form == "instalments" and not payment.arrears
    return _in_duration(payment.window, EDGE if payment.arrears else -EDGE, -EDGE if is_in_advance else EDGE)


def while_open(window: Window, formula: Formula) -> Formula:
    """The formula while a window is open in both time and duration, and else zero."""
    return within(_in_duration(window), within(in_time(window), formula))
