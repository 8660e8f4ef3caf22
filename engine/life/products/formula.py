"""Users' formulas as trees, evaluated with NumPy. Nothing is ever executed."""

from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from .powers import exp, power
from .table import EDGE

CLOCK = "years in the state"  # what users call `duration`, under a name that no parameter can have
TIME_NAMES = frozenset({"age", "t", "year", "r", CLOCK})
VARIABLES = TIME_NAMES | {"sex"}
FUNCTIONS = ("abs", "exp", "floor", "log", "max", "min", "sqrt")
COMPARISONS = ("<", "==")
TIE = 1e-12  # numbers that differ by less than this, or this share of the larger, are equal


def _gap(left: Any, right: Any) -> Any:
    """How far `right` is above `left`, in ties."""
    return np.subtract(right, left) / (TIE * np.maximum(np.maximum(np.abs(left), np.abs(right)), 1))


def _either(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": power,
    "<": lambda left, right: np.heaviside(_gap(left, right) - 1, 0),
    "==": lambda left, right: np.heaviside(1 - np.abs(_gap(left, right)), 1),
    "if": _either,
    "abs": np.abs,
    "exp": exp,
    "floor": lambda value: np.floor(value + EDGE),
    "log": np.log,
    "max": np.maximum,
    "min": np.minimum,
    "sqrt": np.sqrt,
}


class Reserve(NamedTuple):
    """The technical reserve in a state of the technical product, for one unit of each of these `amounts.Amount`s."""

    state: int
    amounts: tuple[int, ...]


class Formula(NamedTuple):
    """A node of the tree: an operator or function, a `number`, a `name`, a `table`, a `listed` value or a `reserve`.

    A table is called on age, year, sex and column, a listing on one key, and a reserve on the time.
    """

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

    @property
    def uses_reserve(self) -> bool:
        """Whether a technical reserve is among its nodes."""
        return any(node.operation == "reserve" for node in self.nodes())

    @property
    def varies_with_duration(self) -> bool:
        """Whether it uses the duration other than in a condition that is straight in that alone."""
        if self.operation == "name":
            return self.value == CLOCK
        return not self.is_duration_limit and any(argument.varies_with_duration for argument in self.arguments)

    @property
    def is_duration_limit(self) -> bool:
        """Whether it is a condition that changes at one duration, as a window does."""
        is_on_duration = self.operation in COMPARISONS and self.names & TIME_NAMES == {CLOCK}
        return is_on_duration and all(argument.is_affine({CLOCK}) for argument in self.arguments)

    def replacing(self, name: str, formula: "Formula") -> "Formula":
        """With `formula` wherever it has this name."""
        if self.operation == "name" and self.value == name:
            return formula
        return self._replace(arguments=tuple(argument.replacing(name, formula) for argument in self.arguments))

    def is_affine(self, names: Collection[str]) -> bool:
        """Whether its form is a + b x in these names."""
        varying = [not argument.names.isdisjoint(names) for argument in self.arguments]
        if not any(varying):
            return True
        match self.operation:
            case "+" | "-":
                keeps_form = True
            case "*":
                keeps_form = not all(varying)
            case "/":
                keeps_form = not varying[1]
            case _:
                keeps_form = False
        return keeps_form and all(argument.is_affine(names) for argument in self.arguments)


def number(value: float) -> Formula:
    """A constant."""
    return Formula("number", value=float(value))


def named(name: str) -> Formula:
    """A variable or a parameter."""
    return Formula("name", value=name)


def combine(operation: str, *arguments: Formula) -> Formula:
    """An operation on some formulas."""
    return Formula(operation, arguments)


ZERO = number(0)
ONE = number(1)


class Evaluator:
    """Evaluates formulas on one set of arrays, each distinct node once. Undefined results are NaN or infinite."""

    def __init__(self, variable: Callable[[str], Any], reserve: Callable[[Reserve, Any], Any] | None = None) -> None:
        self._variable = variable
        self._reserve = reserve
        self._known: dict[Formula, Any] = {}

    def __call__(self, formula: Formula) -> Any:
        if formula.operation == "number":
            return formula.value
        if formula not in self._known:
            arguments = [self(argument) for argument in formula.arguments]
            with np.errstate(all="ignore"):
                self._known[formula] = self._apply(formula, arguments)
        return self._known[formula]

    def _apply(self, formula: Formula, arguments: list[Any]) -> Any:
        if formula.operation == "name":
            return self._variable(formula.value)
        if formula.operation == "table":
            return formula.value.intensity(*arguments)
        if formula.operation == "listed":
            return formula.value.at(*arguments)
        if formula.operation == "reserve" and self._reserve:
            return self._reserve(formula.value, *arguments)
        return OPERATIONS[formula.operation](*arguments)
