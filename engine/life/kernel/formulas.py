"""A formula as vector code. Only its numbers and the kinds of its nodes reach that code; a name only picks an array."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...vector import functions
from ...vector.code import Code
from ...vector.functions import clipped, maximum, minimum
from ...vector.traced import Mask, Number, Vector
from ..products.formula import CLOCK, ONE, TIE, TIME_NAMES, ZERO, Formula, named
from ..products.table import BEYOND, CERTAIN, EDGE, IN_LAST_WEEK, LAST_WEEK, Listing, Table
from ..solver.breaks import only_steps
from . import facts
from .facts import Fact

_LEAVES = {"slot", "rate slot", "setting", "live", "reserve", "chain"}  # whose values a cell supplies
_OF_THE_KERNEL = {"fact", "before", "checked", *_LEAVES}  # NumPy cannot evaluate these
_MAY_BE_UNDEFINED = {"table", "listed", "log", "sqrt", "**", "/"}
_MOST_SQUARINGS = 64  # a whole power up to this is multiplied out


class Constant(NamedTuple):
    """The key of an array that is the same for all policies: `function(owner)`."""

    function: Callable[..., Array]
    owner: Table | Listing


def _intensities(table: Table) -> Array:
    return table.intensities.ravel()


def _trends(table: Table) -> Array:
    return table.trend.ravel()


def _keys(listing: Listing) -> Array:
    return listing.keys


def _values(listing: Listing) -> Array:
    return listing.values


def fact_of(code: Code, leaf: Formula) -> Vector:
    """A fact or a number, for the pack's policies."""
    return code.vector(leaf.value) if leaf.operation == "number" else code.reads(leaf.value, "packs")[code.pack]


def _is_fixed(formula: Formula) -> bool:
    return formula.names.isdisjoint(TIME_NAMES) and not any(
        node.operation in _OF_THE_KERNEL for node in formula.nodes()
    )


class _Entries(NamedTuple):
    """A table's entries for one whole age, and for the next if it is linear between them."""

    whole: Vector
    values: list[Vector]
    trends: list[Number]
    is_listed: Mask


class Formulas:
    """Evaluates formulas at one time, rate and duration.

    `leaf` gives the value of each of `_LEAVES`. Within a cell nothing steps, so floors and the rows
    of tables are found once, at its `middle`.
    """

    def __init__(
        self,
        code: Code,
        leaf: Callable[[Formula], Vector],
        moving: dict[str, Number],
        middle: "Formulas | None" = None,
    ) -> None:
        self._code = code
        self._leaf = leaf
        self._moving = moving
        self._middle = middle or self
        self._known = dict[Formula, Vector]()
        self._entries = dict[Formula, _Entries]()

    def __call__(self, formula: Formula) -> Vector:
        if formula not in self._known:
            self._known[formula] = self._evaluated(formula)
        return self._known[formula]

    @staticmethod
    def _is_taken_at_middle(formula: Formula) -> bool:
        """Whether it changes with time, but only at the edges of cells."""
        if not formula.names.isdisjoint({"r", CLOCK}) or any(each.operation == "slot" for each in formula.nodes()):
            return False
        return bool(formula.names & TIME_NAMES) and (formula.operation == "before" or only_steps(formula))

    def _fact(self, function: Callable[..., Array], formula: Formula) -> Vector:
        return self._code.reads(Fact(function, (formula,)), "packs")[self._code.pack]

    def _evaluated(self, formula: Formula) -> Vector:
        code = self._code
        if formula.operation in ("number", "fact"):
            return fact_of(code, formula)
        if _is_fixed(formula):
            return self._fact(facts.today, formula)
        if self._middle is not self and self._is_taken_at_middle(formula):
            return self._middle(formula)
        match formula.operation, formula.arguments:
            case "name", _ if formula.value in ("age", "year"):
                return self._fact(facts.today, formula) + self(named("t"))
            case "name", _:
                return code.vector(self._moving[formula.value])
            case operation, _ if operation in _LEAVES:
                return self._leaf(formula)
            case "table", _:
                return self._table(formula)
            case "listed", (key,):
                return self._listed(formula.value, self(key))
            case "**", _:
                return self._power(formula)
            case "exp", (argument,):
                return functions.exp(self(argument))
            case "-", (left, right) if left == ONE and right.operation == "exp":  # a probability from an intensity
                return 0.0 - functions.expm1(self(right.arguments[0]))
            case "checked", (argument,):
                value = self(argument)
                return ((value >= formula.value[0]) & (value <= formula.value[1])).either(value, math.nan)
            case "if", (condition, if_true, if_false):
                return self._unless_undefined(self._truth(condition).either(self(if_true), self(if_false)), condition)
            case "before" | "<" | "==", _:
                return self._unless_undefined(self._truth(formula).either(1.0, 0.0), *formula.arguments)
            case "min" | "max", (left, right):
                chosen = (minimum if formula.operation == "min" else maximum)(self(left), self(right))
                return self._unless_undefined(chosen, right)
        return self._arithmetic(formula.operation, *map(self, formula.arguments))

    @staticmethod
    def _arithmetic(operation: str, left: Vector, right: Number = 0.0) -> Vector:
        results: dict[str, Callable[[], Vector]] = {
            "+": lambda: left + right,
            "-": lambda: left - right,
            "*": lambda: left * right,
            "/": lambda: left / right,
            "abs": lambda: abs(left),
            "sqrt": left.sqrt,
            "log": lambda: functions.log(left),
            "floor": lambda: (left + EDGE).floor(),
        }
        return results[operation]()

    def _unless_undefined(self, value: Vector, *sources: Formula) -> Vector:
        """NaN where a source is, which a choice between two values would otherwise hide."""
        for source in sources:
            if any(node.operation in _MAY_BE_UNDEFINED for node in source.nodes()):
                value = self(source).is_nan().either(math.nan, value)
        return value

    def _truth(self, condition: Formula) -> Mask:
        if condition.operation == "if" and condition.arguments[2] == ZERO and not _is_fixed(condition):
            return self._truth(condition.arguments[0]) & self._truth(condition.arguments[1])
        if self._middle is not self and self._is_taken_at_middle(condition):
            return self._middle._truth(condition)
        if condition.operation not in ("before", "<", "==") or _is_fixed(condition):
            return self(condition).is_nonzero()
        left, right = map(self, condition.arguments)
        if condition.operation == "before":
            return left < right
        tie = TIE * maximum(maximum(abs(left), abs(right)), 1.0)
        return right - left > tie if condition.operation == "<" else abs(right - left) <= tie

    def _power(self, formula: Formula) -> Vector:
        base, exponent = formula.arguments
        if exponent.operation == "number" and exponent.value % 1 == 0 and abs(exponent.value) <= _MOST_SQUARINGS:
            return functions.whole_power(self(base), int(exponent.value))
        logarithm = self._fact(facts.logarithm, base) if _is_fixed(base) else functions.log(self(base))
        power = functions.exp(logarithm * self(exponent))
        if _is_fixed(base):
            return power
        return (~self(base).is_nonzero() & (self(exponent) > 0.0)).either(0.0, power)

    def _age_in(self, node: Formula) -> Vector:
        """Years since the table's first age. In a select table from entry, a life keeps its whole age at entry."""
        age = self(node.arguments[0])
        column = self(node.arguments[3])
        if node.value.from_entry:
            age = (self._middle(node.arguments[0]) - self._middle(node.arguments[3]) + EDGE).floor() + column
        return age - float(node.value.first_age)

    def _entries_of(self, node: Formula) -> _Entries:
        if node not in self._entries:
            table: Table = node.value
            sexes, columns, ages = map(float, table.intensities.shape)
            age = self._age_in(node)
            sex = self(node.arguments[2])
            column = self(node.arguments[3]) - float(table.first_column)
            is_listed = (age >= -EDGE) & (column >= -EDGE) & ~(sex * (sex - (sexes - 1))).is_nonzero()
            whole = (age + EDGE).floor()
            row = clipped(sex, 0.0, sexes - 1).floor() * columns + clipped((column + EDGE).floor(), 0.0, columns - 1)
            places = [
                row * ages + clipped(whole + step, 0.0, ages - 1) for step in range(1 + (table.between == "linear"))
            ]
            values, trends = (
                self._code.reads(Constant(part, table), table.intensities.size, holds="numbers")
                for part in (_intensities, _trends)
            )
            found: list[Number] = [0.0 if table.improvements is None else trends.gathered(each) for each in places]
            self._entries[node] = _Entries(whole, [values.gathered(each) for each in places], found, is_listed)
        return self._entries[node]

    def _table(self, node: Formula) -> Vector:
        """The rules are those of `Table.intensity`."""
        table: Table = node.value
        uses_late = not node.names.isdisjoint({"r", CLOCK})
        whole, values, trends, is_listed = (self if uses_late else self._middle)._entries_of(node)
        years = self(node.arguments[1]) - float(table.base_year)
        improved = [
            value * functions.exp(trend * years) if isinstance(trend, Vector) else value
            for value, trend in zip(values, trends, strict=True)
        ]
        part = self._age_in(node) - whole
        intensity = improved[0]
        if table.between == "linear":
            intensity = intensity + part * (improved[1] - intensity)
        if table.between == "uniform":
            dying = 1 - functions.exp(-intensity)
            if_certain = (part < 1 - LAST_WEEK).either(1 / (1 - part), IN_LAST_WEEK)
            intensity = (values[0] >= CERTAIN).either(if_certain, dying / (1 - part * dying))
        past = improved[0] if table.beyond == "hold" else BEYOND[table.beyond]
        return is_listed.either((whole > float(table.intensities.shape[2] - 1)).either(past, intensity), math.nan)

    def _listed(self, listing: Listing, key: Vector) -> Vector:
        """The listing's value at the key, found by bisection."""
        size = len(listing.keys)
        keys, values = (self._code.reads(Constant(part, listing), size, holds="numbers") for part in (_keys, _values))

        def onward(place: Vector, stride: float) -> Vector:
            tried = minimum(place + stride, size - 1.0)
            return (keys.gathered(tried) <= key + EDGE).either(tried, place)

        place = reduce(onward, (2.0 ** np.arange(size.bit_length())[::-1]).tolist(), self._code.vector(0.0))
        return (abs(keys.gathered(place) - key) <= EDGE).either(values.gathered(place), math.nan)
