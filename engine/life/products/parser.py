"""Parses a user's formula against a whitelist."""

import ast
import warnings
from collections.abc import Collection, Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ...errors import InputError, suggest
from .formula import FUNCTIONS, OPERATIONS, Formula, number
from .table import Lookup, Table

# These keep a formula from exhausting the stack or the range of a double. Real ones are far within them.
MAX_LENGTH = 1000
MAX_DEPTH = 40
MAX_POWER = 200
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
Tables = Mapping[str, Table | Lookup]


def parse(text: str | float, names: Collection[str], tables: Tables) -> Formula:
    """The tree of a formula that may use these names and tables."""
    if not isinstance(text, str):
        return _constant(text)
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Use a table.")
    if "#" in text:
        raise InputError("A formula cannot hold '#'. Put the comment outside the quotes.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.split()), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{text[:80]!r} is not a formula. Check its brackets, operators and decimal points.") from None
    return _Parser(names, tables).convert(tree.body, 1)


def _constant(value: float) -> Formula:
    if not abs(value) < 1e300:
        raise InputError("A number in the formula is infinite or undefined.")
    return number(value)


def _apply(operation: str, *arguments: Formula) -> Formula:
    if operation == "**" and arguments[1].operation == "number" and abs(arguments[1].value) > MAX_POWER:
        raise InputError(f"The power {arguments[1].value:g} is too large; the limit is {MAX_POWER}.")
    if any(argument.operation != "number" for argument in arguments):
        return Formula(operation, arguments)
    with np.errstate(all="ignore"):
        return _constant(OPERATIONS[operation](*(argument.value for argument in arguments)))


class _Parser(NamedTuple):
    names: Collection[str]
    tables: Tables

    def convert(self, node: ast.expr, depth: int) -> Formula:
        if depth > MAX_DEPTH:
            raise InputError(f"The formula is nested more than {MAX_DEPTH} deep. Split it into entries that add up.")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _constant(value)
            case ast.Name(id=name) if name in self.tables:
                raise InputError(f"{name!r} is a table. Call it, as in {name}(age).")
            case ast.Name(id=name):
                if name not in self.names:
                    raise InputError(f"{name!r} is not known here. {suggest(name, sorted(self.names))}")
                return Formula("name", value=name)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return _apply("*", number(-1 if isinstance(sign, ast.USub) else 1), self.convert(operand, depth + 1))
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("Write a power with ** in place of ^.")
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return _apply(_OPERATORS[type(operator)], self.convert(left, depth + 1), self.convert(right, depth + 1))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in (*FUNCTIONS, *self.tables):
                    raise InputError(
                        f"{name!r} is not a function or table. {suggest(name, [*FUNCTIONS, *self.tables])}"
                    )
                return self._call(name, [self.convert(argument, depth + 1) for argument in arguments])
            case ast.Tuple():
                raise InputError("The formula has a stray comma. Write decimals with a point.")
        raise InputError(
            f"That kind of expression ({type(node).__name__}) is not allowed. A formula has numbers, names, "
            f"+ - * / **, {', '.join(FUNCTIONS)} and tables. For a condition on age or time, use a window."
        )

    def _call(self, name: str, arguments: list[Formula]) -> Formula:
        if name in self.tables:
            return self._look_up(name, arguments)
        if name not in ("min", "max"):
            if len(arguments) != 1:
                raise InputError(f"{name} takes one argument.")
        elif len(arguments) < 2:
            raise InputError(f"{name} takes two or more arguments.")
        while len(arguments) > 2:  # in pairs, so that many arguments do not make a deep tree
            arguments = [*arguments[2:], _apply(name, *arguments[:2])]
        return _apply(name, *arguments)

    def _look_up(self, name: str, arguments: list[Formula]) -> Formula:
        table = self.tables[name]
        if isinstance(table, Lookup):
            if len(arguments) != len(table.axes):
                raise InputError(f"{name} takes {len(table.axes)} keys: {', '.join(table.names)}.")
            codes = [Formula("listed", (key,), axis) for key, axis in zip(arguments, table.axes, strict=True)]
            return Formula("listed", (reduce(partial(_apply, "+"), codes),), table.cells)
        column = number(0)
        if table.by == "duration":
            if not 2 <= len(arguments) <= 4:
                raise InputError(
                    f"{name} is a select table. It takes an age and the years since entry, as in "
                    f"{name}(age, age - entry_age), and optionally a year and a sex."
                )
            column = arguments.pop(1)
        if not 1 <= len(arguments) <= 3:
            raise InputError(f"{name} takes an age, and optionally a year and a sex.")
        defaults = [Formula("name", value=variable) for variable in ("age", "year", "sex")]
        age, year, sex = arguments + defaults[len(arguments) :]
        column = {"year": year, "cohort": _apply("-", year, age)}.get(table.by, column)
        if table.improvements is None:
            year = number(0)
        if not table.by_sex:
            sex = number(0)
        return Formula("table", (age, year, sex, column), table)
