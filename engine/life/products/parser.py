"""Parses a user's formula against a whitelist."""

import ast
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ...errors import InputError, suggest
from .formula import COMPARISONS, FUNCTIONS, ONE, OPERATIONS, ZERO, Formula, combine, named, number
from .table import Lookup, Table

# These keep a formula from exhausting the stack or the range of a double. Real ones are far within them.
MAX_LENGTH = 1000
MAX_DEPTH = 40
MAX_POWER = 200
_MOST_DIGITS = 12  # to round to
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
# Each comparison as one of ours: which, whether its sides change places, and whether it is negated.
_COMPARED: dict[type, tuple[str, bool, bool]] = {
    ast.Lt: ("<", False, False),
    ast.Gt: ("<", True, False),
    ast.GtE: ("<", False, True),
    ast.LtE: ("<", True, True),
    ast.Eq: ("==", False, False),
    ast.NotEq: ("==", False, True),
}
_OF_A_LIFE = ("age", "year", "sex")  # the arguments of a life table, and of a named formula
Tables = Mapping[str, Table | Lookup]


@dataclass(frozen=True)
class Vocabulary:
    """What a formula may use.

    Attributes:
        names: Variables and parameters.
        tables: By name.
        formulas: The text of the named ones, which is expanded where they are used.
        meanings: What further names stand for, unless one of the above has taken them. Where such a name cannot be
            used, it has the reason.
    """

    names: Collection[str]
    tables: Tables
    formulas: Mapping[str, str | float] = field(default_factory=dict)
    meanings: Mapping[str, Formula | str] = field(default_factory=dict)


class _Place(NamedTuple):
    """How deep a node is, in which named formulas, and the arguments that those were called with."""

    depth: int
    within: tuple[str, ...]
    arguments: Mapping[str, tuple[ast.expr, "_Place"]]

    @property
    def below(self) -> "_Place":
        return self._replace(depth=self.depth + 1)


def parse(text: str | float, vocabulary: Vocabulary) -> Formula:
    """The tree of a formula, with its named formulas expanded."""
    return _Parser(vocabulary).read(text, _Place(1, (), {}))


def _constant(value: float) -> Formula:
    if not abs(value) < 1e300:
        raise InputError("A number in the formula is infinite or undefined.")
    return number(value)


def _apply(operation: str, *arguments: Formula) -> Formula:
    if operation == "**" and arguments[1].operation == "number" and abs(arguments[1].value) > MAX_POWER:
        raise InputError(f"The power {arguments[1].value:g} is too large; the limit is {MAX_POWER}.")
    if operation == "if" and arguments[0].operation == "number":
        return arguments[1] if arguments[0].value else arguments[2]
    if any(argument.operation != "number" for argument in arguments):
        return Formula(operation, arguments)
    with np.errstate(all="ignore"):
        return _constant(OPERATIONS[operation](*(argument.value for argument in arguments)))


def _truth(condition: Formula) -> Formula:
    """1 or 0."""
    return condition if condition.operation in COMPARISONS else _apply("if", condition, ONE, ZERO)


def _not(condition: Formula) -> Formula:
    return _apply("if", condition, ZERO, ONE)


def _and(left: Formula, right: Formula) -> Formula:
    return _apply("if", left, _truth(right), ZERO)


def _or(left: Formula, right: Formula) -> Formula:
    return _apply("if", left, ONE, _truth(right))


def _rounded(arguments: list[Formula]) -> Formula:
    """The argument rounded to the nearest, with halves going up."""
    digits = arguments[1] if len(arguments) == 2 else ZERO
    if len(arguments) not in (1, 2) or digits.operation != "number" or digits.value % 1:
        raise InputError("round takes a value, and optionally a fixed whole number of decimals, as in round(x, 2).")
    if abs(digits.value) > _MOST_DIGITS:
        raise InputError(f"round goes to at most {_MOST_DIGITS} decimals.")
    scale = number(10.0**digits.value)
    return _apply("/", _apply("floor", _apply("+", _apply("*", arguments[0], scale), number(0.5))), scale)


class _Parser:
    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._length = 0

    def _count(self, text: str) -> None:
        """Every text that is read counts towards the limit, as often as it is read."""
        if self._length and self._length + len(text) > MAX_LENGTH:
            raise InputError(
                f"Written out, the formula has over {MAX_LENGTH:,} characters. Split it into entries that add up."
            )
        if len(text) > MAX_LENGTH:
            raise InputError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Use a table.")
        self._length += len(text)

    def read(self, text: str | float, place: _Place) -> Formula:
        if not isinstance(text, str):
            return _constant(text)
        self._count(text)
        if "#" in text:
            raise InputError("A formula cannot hold '#'. Put the comment outside the quotes.")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.split()), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"{text[:80]!r} is not a formula. Check its brackets, operators and decimal points."
            ) from None
        return self._convert(tree.body, place)

    def _again(self, node: ast.expr, place: _Place) -> Formula:
        """A part of the text that is used more than once. It has been read, so it is not too deep to write out."""
        self._count(ast.unparse(node))
        return self._convert(node, place)

    def _convert(self, node: ast.expr, place: _Place) -> Formula:
        if place.depth > MAX_DEPTH:
            raise InputError(f"The formula is nested more than {MAX_DEPTH} deep. Split it into entries that add up.")
        inner = partial(self._convert, place=place.below)
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _constant(value)
            case ast.Name(id=name):
                return self._name(name, place)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return _apply("*", number(-1 if isinstance(sign, ast.USub) else 1), inner(operand))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _not(inner(operand))
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("Write a power with ** in place of ^.")
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return _apply(_OPERATORS[type(operator)], inner(left), inner(right))
            case ast.Compare(ops=operators) if all(type(operator) in _COMPARED for operator in operators):
                return self._comparison(node, place.below)
            case ast.BoolOp(op=operator, values=conditions):
                return reduce(_and if isinstance(operator, ast.And) else _or, map(inner, conditions))
            case ast.IfExp(test=condition, body=if_true, orelse=if_false):
                return _apply("if", inner(condition), inner(if_true), inner(if_false))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, place)
            case ast.Tuple():
                raise InputError("The formula has a stray comma. Write decimals with a point.")
        raise InputError(
            f"That kind of expression ({type(node).__name__}) is not allowed. A formula has numbers, names, "
            f"+ - * / **, {', '.join(FUNCTIONS)}, round, tables, and conditions such as 2 if age < 65 else 1."
        )

    def _name(self, name: str, place: _Place) -> Formula:
        vocabulary = self._vocabulary
        if name in place.arguments:
            argument, called_from = place.arguments[name]
            return self._again(argument, called_from._replace(depth=place.depth))
        if name in vocabulary.tables:
            raise InputError(f"{name!r} is a table. Call it, as in {name}(age).")
        if name in vocabulary.names:
            return named(name)
        if name in vocabulary.formulas:
            return self._expanded(name, place)
        meaning = vocabulary.meanings.get(name)
        if isinstance(meaning, Formula):
            return meaning
        known = sorted({*vocabulary.names, *vocabulary.formulas, *vocabulary.meanings})
        raise InputError(meaning or f"{name!r} is not known here. {suggest(name, known)}")

    def _expanded(self, name: str, place: _Place) -> Formula:
        if name in place.within:
            cycle = " uses ".join((*place.within[place.within.index(name) :], name))
            raise InputError(f"The formulas go round in a circle: {cycle}. Write one of them out.")
        return self.read(self._vocabulary.formulas[name], place.below._replace(within=(*place.within, name)))

    def _comparison(self, node: ast.Compare, place: _Place) -> Formula:
        conditions = []
        for position, operator in enumerate(node.ops):
            left = self._again(node.comparators[position - 1], place) if position else self._convert(node.left, place)
            right = self._convert(node.comparators[position], place)
            operation, swapped, negated = _COMPARED[type(operator)]
            condition = _apply(operation, right, left) if swapped else _apply(operation, left, right)
            conditions.append(_not(condition) if negated else condition)
        return reduce(_and, conditions)

    def _call(self, name: str, nodes: list[ast.expr], place: _Place) -> Formula:
        vocabulary = self._vocabulary
        known = [*FUNCTIONS, "round", *vocabulary.tables, *vocabulary.formulas]
        if name not in known:
            raise InputError(f"{name!r} is not a function or table. {suggest(name, known)}")
        arguments = [self._convert(node, place.below) for node in nodes]
        if name in vocabulary.tables:
            return self._look_up(name, arguments, place.below)
        if name in vocabulary.formulas:
            if not 1 <= len(nodes) <= len(_OF_A_LIFE):
                raise InputError(f"{name} takes an age, and optionally a year and a sex.")
            given = {variable: (node, place) for variable, node in zip(_OF_A_LIFE, nodes, strict=False)}
            return self._expanded(name, place._replace(arguments={**place.arguments, **given}))
        if name == "round":
            return _rounded(arguments)
        if name not in ("min", "max"):
            if len(arguments) != 1:
                raise InputError(f"{name} takes one argument.")
        elif len(arguments) < 2:
            raise InputError(f"{name} takes two or more arguments.")
        while len(arguments) > 2:  # in pairs, so that many arguments do not make a deep tree
            arguments = [*arguments[2:], _apply(name, *arguments[:2])]
        return _apply(name, *arguments)

    def _implied(self, variable: str, place: _Place) -> Formula:
        """An argument of a table that was left out."""
        return self._name(variable, place) if variable in place.arguments else named(variable)

    def _look_up(self, name: str, arguments: list[Formula], place: _Place) -> Formula:
        table = self._vocabulary.tables[name]
        if isinstance(table, Lookup):
            if len(arguments) != len(table.axes):
                raise InputError(f"{name} takes {len(table.axes)} keys: {', '.join(table.names)}.")
            codes = [Formula("listed", (key,), axis) for key, axis in zip(arguments, table.axes, strict=True)]
            return Formula("listed", (reduce(partial(combine, "+"), codes),), table.cells)
        column = ZERO
        if table.by == "duration":
            if not 2 <= len(arguments) <= 4:
                raise InputError(
                    f"{name} is a select table. It takes an age and the years since entry, as in "
                    f"{name}(age, age - entry_age), and optionally a year and a sex."
                )
            column = arguments.pop(1)
        if not 1 <= len(arguments) <= 3:
            raise InputError(f"{name} takes an age, and optionally a year and a sex.")
        age, year, sex = arguments + [self._implied(variable, place) for variable in _OF_A_LIFE[len(arguments) :]]
        column = {"year": year, "cohort": _apply("-", year, age)}.get(table.by, column)
        if table.improvements is None:
            year = ZERO
        if not table.by_sex:
            sex = ZERO
        return Formula("table", (age, year, sex, column), table)
