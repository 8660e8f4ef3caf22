"""Users' formulas as trees, evaluated with NumPy. Nothing is ever executed."""

from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from .table import EDGE

TIME_NAMES = frozenset({"age", "t", "year", "r"})
VARIABLES = TIME_NAMES | {"sex"}
FUNCTIONS = ("abs", "exp", "floor", "log", "max", "min", "sqrt")

OPERATIONS: dict[str, Callable[..., Any]] = {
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
    """A node of the tree: an operator or function, a `number`, a `name`, a `table` or a `listed` value.

    A table is called on age, year, sex and column, and a listing on one key.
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
                self._known[formula] = self._apply(formula, arguments)
        return self._known[formula]

    def _apply(self, formula: Formula, arguments: list[Any]) -> Any:
        if formula.operation == "name":
            return self._variable(formula.value)
        if formula.operation == "table":
            return formula.value.intensity(*arguments)
        if formula.operation == "listed":
            return formula.value.at(*arguments)
        if formula.operation == "**" and np.all(np.greater(arguments[0], 0)):
            return np.exp(np.log(arguments[0]) * arguments[1])  # several times faster than a power
        return OPERATIONS[formula.operation](*arguments)
