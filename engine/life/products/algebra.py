"""Sums and products of formulas that leave out what is plainly zero or one."""

from .formula import CLOCK, ONE, ZERO, Formula, combine, number


def _are_numbers(left: Formula, right: Formula) -> bool:
    return left.operation == right.operation == "number"


def plus(left: Formula, right: Formula) -> Formula:
    if _are_numbers(left, right):
        return number(left.value + right.value)
    if ZERO in (left, right):
        return left if right == ZERO else right
    return combine("+", left, right)


def minus(left: Formula, right: Formula) -> Formula:
    if left == right:
        return ZERO
    if _are_numbers(left, right):
        return number(left.value - right.value)
    return left if right == ZERO else combine("-", left, right)


def times(left: Formula, right: Formula) -> Formula:
    if _are_numbers(left, right):
        return number(left.value * right.value)
    if ZERO in (left, right):
        return ZERO
    if ONE in (left, right):
        return left if right == ONE else right
    return combine("*", left, right)


def over(left: Formula, right: Formula) -> Formula:
    return left if left == ZERO or right == ONE else combine("/", left, right)


def either(condition: Formula, if_true: Formula, if_false: Formula) -> Formula:
    return if_true if if_true == if_false else combine("if", condition, if_true, if_false)


def is_positive(formula: Formula) -> Formula:
    return combine("<", ZERO, formula)


def with_zero_for(name: str, formula: Formula) -> Formula:
    """The formula if a parameter were 0, without the terms that are multiples of it."""
    if name not in formula.names:
        return formula
    if formula.operation == "name":
        return ZERO
    arguments = [with_zero_for(name, argument) for argument in formula.arguments]
    if formula.operation == "if":
        return either(*arguments)
    if simplified := {"+": plus, "-": minus, "*": times, "/": over}.get(formula.operation):
        return simplified(*arguments)
    return formula._replace(arguments=tuple(arguments))


def duration_limits(formula: Formula) -> list[Formula]:
    """The durations at which its conditions on the duration change, as in `duration > 0.25`."""
    limits = []
    for condition in (node for node in formula.nodes() if node.is_duration_limit):
        at_zero, at_one = (minus(*condition.replacing(CLOCK, each).arguments) for each in (ZERO, ONE))
        slope = minus(at_one, at_zero)
        limits.append(either(slope, combine("max", over(minus(ZERO, at_zero), slope), ZERO), ZERO))
    return limits
