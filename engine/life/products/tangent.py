"""A payment's formula as a straight line in the technical reserves that it uses.

A cap, as in max(technical_reserve - 1500, 0), is straight on either side. The side is decided on a given path of the
account, so that the line is known in advance. A part that is curved, such as a square root, keeps its value on that
path.
"""

from collections.abc import Callable
from typing import NamedTuple

from .algebra import either, minus, over, plus, times
from .formula import ONE, ZERO, Formula, combine


class Tangent(NamedTuple):
    """The `intercept`, plus each of `slopes` times its reserve.

    It is exact while no formula of `switches` changes sign. None stands for a curved part, which is never exact.
    """

    intercept: Formula
    slopes: dict[Formula, Formula]
    switches: tuple[Formula | None, ...] = ()

    def mapped(self, change: Callable[[Formula], Formula]) -> "Tangent":
        slopes = {reserve: change(slope) for reserve, slope in self.slopes.items()}
        return Tangent(change(self.intercept), slopes, self.switches)

    def merged(self, other: "Tangent", merge: Callable[[Formula, Formula], Formula]) -> "Tangent":
        reserves = dict.fromkeys([*self.slopes, *other.slopes])
        slopes = {each: merge(self.slopes.get(each, ZERO), other.slopes.get(each, ZERO)) for each in reserves}
        return Tangent(merge(self.intercept, other.intercept), slopes, self.switches + other.switches)


def _switches_of(condition: Formula) -> tuple[Formula | None, ...]:
    if not condition.uses_reserve:
        return ()
    if condition.operation == "<":
        return (minus(*condition.arguments),)
    if condition.operation == "if":  # and, or and not are written so
        return tuple(switch for argument in condition.arguments for switch in _switches_of(argument))
    return (None,)


def tangent(formula: Formula, on_path: Callable[[Formula], Formula]) -> Tangent:
    """`on_path` gives a formula with the reserves of the path that decides."""

    def line(part: Formula) -> Tangent:
        return tangent(part, on_path)

    def branches(condition: Formula, if_true: Formula, if_false: Formula) -> Tangent:
        decided = on_path(condition)
        chosen = line(if_true).merged(line(if_false), lambda one, other: either(decided, one, other))
        return chosen._replace(switches=chosen.switches + _switches_of(condition))

    if not formula.uses_reserve:
        return Tangent(formula, {})
    match formula.operation, formula.arguments:
        case "reserve", _:
            return Tangent(ZERO, {formula: ONE})
        case "+", (left, right):
            return line(left).merged(line(right), plus)
        case "-", (left, right):
            return line(left).merged(line(right), minus)
        case "*", (left, right) if not left.uses_reserve:
            return line(right).mapped(lambda each: times(left, each))
        case "*", (left, right) if not right.uses_reserve:
            return line(left).mapped(lambda each: times(each, right))
        case "/", (left, right) if not right.uses_reserve:
            return line(left).mapped(lambda each: over(each, right))
        case "max", (left, right):
            return branches(combine("<", left, right), right, left)
        case "min", (left, right):
            return branches(combine("<", left, right), left, right)
        case "abs", (inner,):
            return branches(combine("<", inner, ZERO), minus(ZERO, inner), inner)
        case "if", (condition, if_true, if_false):
            return branches(condition, if_true, if_false)
    return Tangent(on_path(formula), {}, _switches_of(formula))
