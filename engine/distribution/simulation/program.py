"""Policies as flat tables and stack-machine code, for the simulator. It shares only the parser with the solvers."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, bare, routine
from ...life.products.formula import TIME_NAMES, Formula
from ...life.products.policies import Policies, calendar_year
from ...life.products.product import Payment, Window
from ...life.products.table import BETWEEN, BEYOND, CERTAIN, IN_LAST_WEEK, LAST_WEEK, LINEAR, UNIFORM, Listing, Table

# In order of how many arguments they take from the stack, which is how `run` tells them apart.
_OPERATIONS: tuple[str, ...] = ("number", "name", "moving", "r", "+", "*", "-", "/", "**", "min", "max", "table")
_OPERATIONS += ("exp", "log", "sqrt", "abs", "floor", "listed", "end")
NUMBER, NAME, MOVING, RATE = range(4)
ADD, TIMES, MINUS, OVER, POWER, MIN, MAX, TABLE = range(4, 12)
EXP, LOG, SQRT, ABS, FLOOR, LISTED, END = range(12, 19)
STACK = 256  # deeper than the parser lets a formula be
JUMP, CONTINUOUS, INSTALMENTS, ONCE, ON_JUMP = range(5)
_FORMS = {"continuous": CONTINUOUS, "instalments": INSTALMENTS, "once": ONCE, "transition": ON_JUMP, "arrivals": JUMP}
# The columns of a rule. FORMULA is an intensity for a JUMP, which may also be an arrival that pays its AMOUNT.
FORM, TARGET, FORMULA, AMOUNT, PER_YEAR, ARREARS, FIXED, FORMULA_USES_RATE, AMOUNT_USES_RATE = range(9)
FROM_AGE, UNTIL_AGE, FROM_TIME, UNTIL_TIME, AT_AGE, AT_TIME = range(9, 15)
NONE = -1
AGE = 0  # the first of a policy's variables


class Program(NamedTuple):
    """Policies of one product. State s has `rules[starts[s]:starts[s + 1]]`.

    A formula is given by where it starts in `code`. `term` has the two at which the contract ends, an age and a time.
    """

    code: Array
    numbers: Array
    rules: Array
    starts: Array
    term: Array
    variables: Array


def _as_numbers(table: Table | Listing) -> list[float]:
    """As `_table` and `_listed` read them."""
    if isinstance(table, Listing):
        return [len(table.keys), *table.keys, *table.values]
    origins = [table.first_age, table.first_column, table.base_year]
    rules = [BETWEEN.index(table.between), BEYOND[table.beyond], table.from_entry]
    return [*table.intensities.shape, *origins, *rules, *np.stack([table.intensities, table.trend], axis=-1).ravel()]


class _Assembler:
    def __init__(self, names: list[str]) -> None:
        self.code: list[tuple[int, int]] = []
        self.numbers: list[float] = []
        self.tables: dict[Table | Listing, int] = {}
        self.names = names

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
        elif operation in (TABLE, LISTED):
            if node.value not in self.tables:
                self.tables[node.value] = len(self.numbers)
                self.numbers += _as_numbers(node.value)
            operand = self.tables[node.value]
        self.code.append((operation, operand))

    def rule(
        self, form: int, target: int, formula: Formula | None, window: Window, payment: Payment | None
    ) -> list[int]:
        row = [NONE] * (AT_TIME + 1)
        row[FORM] = form
        row[TARGET] = target
        row[FORMULA] = self.formula(formula)
        row[FORMULA_USES_RATE] = formula is not None and "r" in formula.names
        row[FROM_AGE:AT_AGE] = map(self.formula, window)
        row[FIXED] = False
        if payment:
            row[AMOUNT] = self.formula(payment.amount, payment.sign)
            row[PER_YEAR] = payment.per_year
            row[ARREARS] = payment.arrears
            row[FIXED] = payment.amount.names.isdisjoint(TIME_NAMES)
            row[AMOUNT_USES_RATE] = "r" in payment.amount.names
            row[AT_AGE] = self.formula(payment.at_age)
            row[AT_TIME] = self.formula(payment.at_time)
        return row


def assemble(policies: Policies) -> Program:
    """The program for these policies, whose parameters must all be known."""
    product = policies.product
    assembler = _Assembler(["age", "t", "year", "sex", *product.used_parameters])
    rules = []
    starts = [0]
    for state in range(len(product.states)):
        for transition in product.transitions:
            if transition.source == state:
                rules.append(assembler.rule(JUMP, transition.target, transition.intensity, transition.window, None))
        for payment in product.payments:
            if state in payment.states:
                target = state if payment.target is None else payment.target
                rules.append(assembler.rule(_FORMS[payment.form], target, payment.chance, payment.window, payment))
        starts.append(len(rules))
    term = [assembler.formula(product.term.until_age), assembler.formula(product.term.until_time)]
    year = calendar_year(policies.date) if policies.date else math.nan
    columns = [policies.age, np.zeros(len(policies)), np.full(len(policies), year), policies.sex]
    columns += [policies.parameters[name] for name in product.used_parameters]
    return Program(
        code=np.array(assembler.code, np.int64),
        numbers=np.array(assembler.numbers, float),
        rules=np.array(rules, np.int64),
        starts=np.array(starts, np.int64),
        term=np.array(term, np.int64),
        variables=np.column_stack(columns),
    )


@bare
def _table(numbers: Array, at: int, age: float, year: float, sex: float, column: float) -> float:
    sexes = int(numbers[at])
    columns = int(numbers[at + 1])
    ages = int(numbers[at + 2])
    between = numbers[at + 6]
    past = numbers[at + 7]
    if numbers[at + 8]:
        age = np.floor(age - column + 1e-9) + column
    age -= numbers[at + 3]
    column -= numbers[at + 4]
    years = year - numbers[at + 5]
    if not (-1e-9 <= age < 1e6 and -1e-9 <= column < 1e6 and (sex == 0 or sex == sexes - 1)):
        return math.nan
    whole = int(age + 1e-9)
    at += 9 + 2 * ((int(sex) * columns + min(int(column + 1e-9), columns - 1)) * ages + min(whole, ages - 1))
    value = numbers[at] * math.exp(numbers[at + 1] * years)
    if whole >= ages:
        return value if past < 0 else past
    if between == LINEAR and whole + 1 < ages:
        return (whole + 1 - age) * value + (age - whole) * numbers[at + 2] * math.exp(numbers[at + 3] * years)
    if between == UNIFORM and numbers[at] >= CERTAIN:
        return 1 / (whole + 1 - age) if whole + 1 - age > LAST_WEEK else IN_LAST_WEEK
    if between == UNIFORM:
        return 1 / (-1 / math.expm1(-value) - (age - whole))
    return value


@bare
def _listed(numbers: Array, at: int, key: float) -> float:
    size = int(numbers[at])
    index = at + 1
    remaining = size
    while remaining > 1:
        half = remaining >> 1
        index += half if numbers[index + half] <= key + 1e-9 else 0
        remaining -= half
    return numbers[index + size] if abs(numbers[index] - key) <= 1e-9 else math.nan


@bare
def _combined(operation: int, left: float, right: float) -> float:
    if operation <= TIMES:
        return left + right if operation == ADD else left * right
    if operation <= OVER:
        return left - right if operation == MINUS else left / right
    if operation == POWER:
        return left**right
    return min(left, right) if operation == MIN else max(left, right)


@bare
def _function(operation: int, argument: float) -> float:
    if operation <= LOG:
        return math.exp(argument) if operation == EXP else np.log(argument)
    if operation == SQRT:
        return np.sqrt(argument)
    return abs(argument) if operation == ABS else np.floor(argument + 1e-9)


@routine
def _run(code: Array, numbers: Array, variables: Array, stack: Array, at: int, time: float, rate: float) -> float:
    depth = 0
    top = 0.0
    while code[at, 0] != END:
        operation = code[at, 0]
        operand = code[at, 1]
        at += 1
        if operation <= RATE:
            stack[depth] = top
            depth += 1
            if operation == NUMBER:
                top = numbers[operand]
            elif operation == RATE:
                top = rate
            else:
                top = variables[operand] + (time if operation == MOVING else 0.0)
        elif operation < TABLE:
            depth -= 1
            top = _combined(operation, stack[depth], top)
        elif operation == TABLE:
            depth -= 3
            top = _table(numbers, operand, stack[depth], stack[depth + 1], stack[depth + 2], top)
        elif operation == LISTED:
            top = _listed(numbers, operand, top)
        else:
            top = _function(operation, top)
    return top


@bare
def run(program: Program, stack: Array, at: int, policy: int, time: float, rate: float) -> float:
    """The value of the formula whose code starts at `at`."""
    return _run(program.code, program.numbers, program.variables[policy], stack, at, time, rate)
