"""An amount as a sum of scales times profiles, so that policies which differ only in the scales share a solution."""

from typing import NamedTuple

from .algebra import over, times
from .formula import ONE, TIME_NAMES, Formula, number

_MOST_TERMS = 8  # each costs a pass over the cells, and products of sums multiply their number


class Term(NamedTuple):
    """A factor that is fixed for the policy, times a profile in time."""

    scale: Formula
    profile: Formula


def _expanded(formula: Formula) -> list[Term]:
    operation = formula.operation
    left, right = (split(argument) for argument in formula.arguments)
    if operation == "+":
        return left + right
    if operation == "-":
        return left + [Term(times(number(-1), term.scale), term.profile) for term in right]
    if operation == "/" and len(right) > 1:
        right = [Term(ONE, formula.arguments[1])]
    apply = times if operation == "*" else over
    return [Term(apply(one.scale, other.scale), apply(one.profile, other.profile)) for one in left for other in right]


def split(formula: Formula) -> list[Term]:
    """The formula as a sum of terms."""
    if formula.names.isdisjoint(TIME_NAMES):
        return [Term(formula, ONE)]
    if formula.operation in ("+", "-", "*", "/") and not formula.names <= TIME_NAMES:
        terms = _expanded(formula)
        # A sum with no parameter to take out stays whole: the parts of 1 - exp(-x) would cancel each other's digits.
        is_of_use = len(terms) == 1 or any(term.scale.names for term in terms)
        if is_of_use and len(terms) <= _MOST_TERMS:
            return terms
    return [Term(ONE, formula)]
