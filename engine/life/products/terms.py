"""An amount as a sum of scales times profiles, so that policies which differ only in the scales share a solution."""

from typing import NamedTuple

from .formula import ONE, TIME_NAMES, Formula, number

_MOST_TERMS = 8  # each costs a pass over the cells, and products of sums multiply their number


class Term(NamedTuple):
    """A factor that is fixed for the policy, times a profile in time."""

    scale: Formula
    profile: Formula


def _combined(left: Formula, operation: str, right: Formula) -> Formula:
    """A product or quotient, without factors of one."""
    if right == ONE:
        return left
    if left == ONE and operation == "*":
        return right
    return Formula(operation, (left, right))


def _expanded(formula: Formula) -> list[Term]:
    operation = formula.operation
    left, right = (split(argument) for argument in formula.arguments)
    if operation == "+":
        return left + right
    if operation == "-":
        return left + [Term(_combined(number(-1), "*", term.scale), term.profile) for term in right]
    if operation == "/" and len(right) > 1:
        right = [Term(ONE, formula.arguments[1])]
    return [
        Term(_combined(one.scale, operation, other.scale), _combined(one.profile, operation, other.profile))
        for one in left
        for other in right
    ]


def split(formula: Formula) -> list[Term]:
    """The formula as a sum of terms."""
    if formula.names.isdisjoint(TIME_NAMES):
        return [Term(formula, ONE)]
    if formula.operation in ("+", "-", "*", "/") and not formula.names <= TIME_NAMES:
        terms = _expanded(formula)
        if len(terms) <= _MOST_TERMS:
            return terms
    return [Term(ONE, formula)]
