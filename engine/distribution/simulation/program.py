"""Policies as flat tables and stack-machine code, for the simulator. It shares only the parser with the solvers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, bare
from ...life.products.formula import TIME_NAMES, Formula
from ...life.products.policies import Policies, calendar_year
from ...life.products.product import Payment, Window
from ...life.products.table import BETWEEN, CERTAIN, Table

_OPERATIONS: tuple[str, ...] = ("number", "name", "moving", "r", "+", "*", "-", "/", "**", "min", "max", "table")
_OPERATIONS += ("exp", "log", "sqrt", "abs", "floor", "end")
(NUMBER, NAME, MOVING, RATE, ADD, TIMES, MINUS, OVER, POWER, MIN, MAX, TABLE, EXP, LOG, SQRT, ABS, FLOOR, END) = range(
    18
)
JUMP, CONTINUOUS, INSTALMENTS, ONCE, ON_JUMP = range(5)
# The columns of a rule. FORMULA is an intensity for a JUMP, which may also be an arrival that pays its AMOUNT.
FORM, TARGET, FORMULA, AMOUNT, PER_YEAR, ARREARS, FIXED, USES_RATE, LIMITS = range(9)
NONE = -1


class Program(NamedTuple):
    """The products' states are numbered one after the other. State s has `rules[starts[s]:starts[s + 1]]`.

    A rule ends in eight formulas: its window, the product's two ends, and its date as an age and a time. `lives` has
    for each policy its state, count, and its product's first state and number of states.
    """

    code: Array
    numbers: Array
    rules: Array
    starts: Array
    lives: Array
    variables: Array


class _Assembler:
    def __init__(self) -> None:
        self.code: list[tuple[int, int]] = []
        self.numbers: list[float] = []
        self.tables: dict[Table, int] = {}
        self.names: list[str] = []

    def formula(self, formula: Formula | None, sign: float = 1.0) -> int:
        if formula is None:
            return NONE
        start = len(self.code)
        self._emit(formula if sign > 0 else Formula("*", (formula, Formula("number", value=sign))))
        self.code.append((END, 0))
        return start

    def _emit(self, node: Formula) -> None:
        for argument in node.arguments:
            self._emit(argument)
        operation = _OPERATIONS.index(node.operation)
        operand = 0
        if operation == NUMBER:
            operand = len(self.numbers)
            self.numbers.append(node.value)
        elif operation == NAME and node.value == "r":
            operation = RATE
        elif operation == NAME:
            operation = MOVING if node.value in TIME_NAMES else NAME
            operand = self.names.index(node.value)
        elif operation == TABLE:
            table = node.value
            if table not in self.tables:
                self.tables[table] = len(self.numbers)
                past = {"hold": -1.0, "die": CERTAIN, "refuse": math.nan}[table.beyond]
                self.numbers += [table.first_age, *table.intensities.shape, BETWEEN.index(table.between), past]
                self.numbers += [table.base_year, *np.stack([table.intensities, table.trend], axis=-1).ravel()]
            operand = self.tables[table]
        self.code.append((operation, operand))

    def rule(
        self, form: int, target: int, formula: Formula | None, window: Window, term: Window, payment: Payment | None
    ) -> list[int]:
        amount, dates = (payment.amount, (payment.at_age, payment.at_time)) if payment else (None, (None, None))
        return [
            *(form, target, self.formula(formula), self.formula(amount, payment.sign if payment else 1.0)),
            *((payment.per_year, payment.arrears) if payment else (1, 0)),
            amount is not None and amount.names.isdisjoint(TIME_NAMES),
            formula is not None and "r" in formula.names,
            *(self.formula(limit) for limit in (*window, term.until_age, term.until_time, *dates)),
        ]


def assemble(batches: Sequence[Policies]) -> Program:
    """The program for these policies, whose parameters must all be known."""
    assembler = _Assembler()
    rules = list[list[int]]()
    starts = [0]
    lives = []
    variables = []
    width = 4 + max(len(batch.product.used_parameters) for batch in batches)
    forms = {
        "continuous": CONTINUOUS,
        "instalments": INSTALMENTS,
        "once": ONCE,
        "transition": ON_JUMP,
        "arrivals": JUMP,
    }
    for batch in batches:
        product = batch.product
        first = len(starts) - 1
        zeros = np.zeros(len(batch))
        assembler.names = ["age", "t", "year", "sex", *product.used_parameters]
        for state in range(len(product.states)):
            for each in (each for each in product.transitions if each.source == state):
                rules.append(assembler.rule(JUMP, first + each.target, each.intensity, each.window, product.term, None))
            for payment in (payment for payment in product.payments if state in payment.states):
                target = first + (state if payment.target is None else payment.target)
                rules.append(
                    assembler.rule(forms[payment.form], target, payment.chance, payment.window, product.term, payment)
                )
            starts.append(len(rules))
        columns = [batch.age, zeros, zeros + (calendar_year(batch.date) if batch.date else math.nan), batch.sex]
        columns += [batch.parameters[name] for name in product.used_parameters]
        variables.append(np.column_stack(columns + [zeros] * (width - len(columns))))
        lives.append(np.column_stack([first + batch.state, batch.count, zeros + first, zeros + len(product.states)]))
    return Program(
        np.array(assembler.code, np.int64),
        np.array(assembler.numbers, float),
        np.array(rules, np.int64),
        np.array(starts, np.int64),
        np.concatenate(lives).astype(np.int64),
        np.concatenate(variables),
    )


@bare
def _table(numbers: Array, at: int, age: float, year: float, sex: float) -> float:
    rows = int(numbers[at + 1])
    ages = int(numbers[at + 2])
    between = numbers[at + 3]
    past = numbers[at + 4]
    age -= numbers[at]
    if not (-1e-9 <= age < 1e6 and (sex == 0 or sex == rows - 1)):
        return math.nan
    whole = int(age + 1e-9)
    years = year - numbers[at + 5]
    at += 6 + 2 * (int(sex) * ages + min(whole, ages - 1))
    value = numbers[at] * math.exp(numbers[at + 1] * years)
    if whole >= ages:
        return value if past < 0 else past
    if between == 1 and whole + 1 < ages:
        return (whole + 1 - age) * value + (age - whole) * numbers[at + 2] * math.exp(numbers[at + 3] * years)
    if between == 2 and value < CERTAIN:
        return 1 / (-1 / math.expm1(-value) - (age - whole))
    return value


@bare
def run(
    code: Array, numbers: Array, variables: Array, stack: Array, at: int, policy: int, time: float, rate: float
) -> float:
    """The value of the formula whose code starts at `at`."""
    depth = 0
    top = 0.0
    while code[at, 0] != END:
        operation = code[at, 0]
        operand = code[at, 1]
        at += 1
        if operation <= RATE:
            stack[depth] = top
            depth = depth + 1
            if operation == NUMBER:
                top = numbers[operand]
            else:
                top = rate if operation == RATE else variables[policy, operand] + (time if operation == MOVING else 0.0)
        elif operation < TABLE:
            depth -= 1
            left = stack[depth]
            if operation <= TIMES:
                top = left + top if operation == ADD else left * top
            elif operation <= OVER:
                top = left - top if operation == MINUS else left / top
            else:
                top = left**top if operation == POWER else min(left, top) if operation == MIN else max(left, top)
        elif operation == TABLE:
            depth -= 2
            top = _table(numbers, operand, stack[depth], stack[depth + 1], top)
        elif operation <= LOG:
            top = math.exp(top) if operation == EXP else np.log(top)
        else:
            top = np.sqrt(top) if operation == SQRT else abs(top) if operation == ABS else np.floor(top + 1e-9)
    return top
