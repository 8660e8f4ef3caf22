"""Users' formulas: parsed against a whitelist into a tree, and evaluated with NumPy. Nothing is ever executed."""

import ast
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, suggest
from .table import EDGE, Table

MAX_LENGTH = 1000
MAX_DEPTH = 40
MAX_POWER = 200
TIME_NAMES = frozenset({"age", "t", "year", "r"})
VARIABLES = TIME_NAMES | {"sex"}
FUNCTIONS = ("abs", "exp", "floor", "log", "max", "min", "sqrt")

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_NUMPY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "abs": np.abs,
    "exp": np.exp,
    "floor": lambda value: np.floor(value + EDGE),
    "log": np.log,
    "max": np.maximum,
    "min": np.minimum,
    "sqrt": np.sqrt,
}


class Formula(NamedTuple):
    """A node of the tree: an operator or function, a `number`, a `name`, or a `table` called on age, year and sex."""

    operation: str
    arguments: tuple["Formula", ...] = ()
    value: Any = None

    def nodes(self) -> Iterator["Formula"]:
        """This node and all below it."""
        yield self
        for argument in self.arguments:
            yield from argument.nodes()

    @property
    def names(self) -> frozenset[str]:
        """The variables and parameters that it uses."""
        return frozenset(node.value for node in self.nodes() if node.operation == "name")

    def is_affine(self, names: Collection[str]) -> bool:
        """Whether its form is a + b x in these names."""
        varying = [not argument.names.isdisjoint(names) for argument in self.arguments]
        linear = self.operation in "+-" or (self.operation == "*" and not all(varying))
        linear = linear or (self.operation == "/" and not varying[1])
        return not any(varying) or (linear and all(argument.is_affine(names) for argument in self.arguments))


def number(value: float) -> Formula:
    """A constant."""
    return Formula("number", value=float(value))


ONE = number(1)


class Evaluator:
    """Evaluates formulas on one set of arrays, each distinct node once. Undefined results are NaN or infinite."""

    def __init__(self, variable: Callable[[str], Any]) -> None:
        self._variable = variable
        self._known: dict[Formula, Any] = {}

    def __call__(self, formula: Formula) -> Any:
        if formula.operation == "number":
            return formula.value
        if formula not in self._known:
            arguments = [self(argument) for argument in formula.arguments]
            with np.errstate(all="ignore"):
                if formula.operation == "name":
                    value = self._variable(formula.value)
                elif formula.operation == "table":
                    value = formula.value.intensity(*arguments)
                elif formula.operation == "**" and np.all(np.greater(arguments[0], 0)):
                    value = np.exp(np.log(arguments[0]) * arguments[1])  # several times faster than a power
                else:
                    value = _NUMPY[formula.operation](*arguments)
            self._known[formula] = value
        return self._known[formula]


def parse(text: str | float, names: Collection[str], tables: Mapping[str, Table]) -> Formula:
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
        return _constant(_NUMPY[operation](*(argument.value for argument in arguments)))


class _Parser(NamedTuple):
    names: Collection[str]
    tables: Mapping[str, Table]

    def convert(self, node: ast.expr, depth: int) -> Formula:
        if depth > MAX_DEPTH:
            raise InputError(f"The formula is nested more than {MAX_DEPTH} deep. Split it into entries that add up.")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _constant(value)
            case ast.Name(id=name) if name in self.tables:
                raise InputError(f"{name!r} is a table. Call it with an age: {name}(age).")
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
        least, most = (1, 3) if name in self.tables else (2, math.inf) if name in ("min", "max") else (1, 1)
        if not least <= len(arguments) <= most:
            wanted = {3: "an age, and optionally a year and a sex", 1: "one argument"}.get(int(min(most, 4)))
            raise InputError(f"{name} takes {wanted or 'two or more arguments'}.")
        if name in self.tables:
            table = self.tables[name]
            age, year, sex = arguments + [Formula("name", value=each) for each in ("year", "sex")[len(arguments) - 1 :]]
            return Formula(
                "table", (age, year if table.by_year else number(0), sex if table.by_sex else number(0)), table
            )
        while len(arguments) > 2:  # in pairs, so that many arguments do not make a deep tree
            arguments = [*arguments[2:], _apply(name, *arguments[:2])]
        return _apply(name, *arguments)


class Term(NamedTuple):
    """A factor that is fixed for the policy, times a profile in time."""

    scale: Formula
    profile: Formula


def _times(left: Formula, operation: str, right: Formula) -> Formula:
    return left if right == ONE else right if left == ONE and operation == "*" else Formula(operation, (left, right))


def split(formula: Formula) -> list[Term]:
    """The formula as a sum of terms, so that policies which differ only in the scales can share a solution."""
    if formula.names.isdisjoint(TIME_NAMES):
        return [Term(formula, ONE)]
    operation = formula.operation
    if operation in ("+", "-", "*", "/") and not formula.names <= TIME_NAMES:
        left, right = (split(argument) for argument in formula.arguments)
        if operation == "-":
            right = [Term(_times(number(-1), "*", term.scale), term.profile) for term in right]
        if operation == "/" and len(right) > 1:
            right = [Term(ONE, formula.arguments[1])]
        terms = left + right
        if operation in "*/":
            terms = [
                Term(_times(one.scale, operation, other.scale), _times(one.profile, operation, other.profile))
                for one in left
                for other in right
            ]
        if len(terms) <= 8:
            return terms
    return [Term(ONE, formula)]
