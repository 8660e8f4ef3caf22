"""A stack machine that evaluates one formula at one time, apart from the solvers' evaluation with NumPy."""

import math

import numpy as np

from ...arrays import Array, bare, routine
from ...life.products.formula import CLOCK, TIE
from ...life.products.reserve_tables import COEFFICIENTS, SAME_TIME
from ...life.products.table import CERTAIN, IN_LAST_WEEK, LAST_WEEK, LINEAR, UNIFORM

# In order of how many arguments they take from the stack, which is how `execute` tells them apart.
OPERATIONS: tuple[str, ...] = ("number", "name", "moving", "r", "amount", CLOCK, "+", "*", "-", "/", "**", "min", "max")
OPERATIONS += ("<", "==", "if", "table", "exp", "log", "sqrt", "abs", "floor", "listed", "reserve", "end")
NUMBER, NAME, MOVING, RATE, AMOUNT, DURATION = range(6)
ADD, TIMES, MINUS, OVER, POWER, MIN, MAX, LESS, EQUAL, IF, TABLE = range(6, 17)
EXP, LOG, SQRT, ABS, FLOOR, LISTED, RESERVE, END = range(17, 25)
STACK = 256  # deeper than the parser lets a formula be
ORIGINAL_LEVEL, BOUGHT_LEVEL, _BOTTOM = range(3)  # the life's amounts are kept under the stack
AGE, ENTERED, RESERVE_ROW = range(3)  # the first of a policy's variables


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
def _reserve(numbers: Array, at: int, row: int, time: float) -> float:
    """Each cell has its end, and then the powers of its quartic."""
    cells = int(numbers[at])
    size = 1 + COEFFICIENTS
    first = at + 1 + row * cells * size
    at = first
    remaining = cells
    while remaining > 1:
        half = remaining >> 1
        at += half * size if numbers[at + (half - 1) * size] + SAME_TIME < time else 0
        remaining -= half
    if numbers[at] + SAME_TIME < time:
        return 0.0
    passed = min((time - numbers[at - size]) / (numbers[at] - numbers[at - size]), 1.0) if at > first else 1.0
    value = 0.0
    for power in range(COEFFICIENTS, 0, -1):
        value = value * passed + numbers[at + power]
    return value


@bare
def _either(condition: float, if_true: float, if_false: float) -> float:
    if math.isnan(condition):
        return math.nan
    return if_true if condition else if_false


@bare
def _compared(operation: int, left: float, right: float) -> float:
    if math.isnan(left - right):
        return math.nan
    is_tie = abs(left - right) <= TIE * max(abs(left), abs(right), 1.0)
    return 1.0 * (is_tie if operation == EQUAL else left < right and not is_tie)


@bare
def _combined(operation: int, left: float, right: float) -> float:
    if operation <= TIMES:
        return left + right if operation == ADD else left * right
    if operation <= OVER:
        return left - right if operation == MINUS else left / right
    if operation == POWER:
        return left**right
    if operation <= MAX:
        return min(left, right) if operation == MIN else max(left, right)
    return _compared(operation, left, right)


@bare
def _function(operation: int, argument: float) -> float:
    if operation <= LOG:
        return math.exp(argument) if operation == EXP else np.log(argument)
    if operation == SQRT:
        return np.sqrt(argument)
    return abs(argument) if operation == ABS else np.floor(argument + 1e-9)


@routine
def execute(
    code: Array, numbers: Array, variables: Array, stack: Array, at: int, time: float, rate: float, entered: float
) -> float:
    """The value of the formula whose code starts at `at`, for a policy with these variables."""
    depth = _BOTTOM
    top = 0.0
    while code[at, 0] != END:
        operation = code[at, 0]
        operand = code[at, 1]
        at += 1
        if operation <= DURATION:
            stack[depth] = top
            depth += 1
            if operation == NUMBER:
                top = numbers[operand]
            elif operation == RATE:
                top = rate
            elif operation == AMOUNT:
                top = stack[operand]
            elif operation == DURATION:
                top = time - entered
            else:
                top = variables[operand] + (time if operation == MOVING else 0.0)
        elif operation < IF:
            depth -= 1
            top = _combined(operation, stack[depth], top)
        elif operation == IF:
            depth -= 2
            top = _either(stack[depth], stack[depth + 1], top)
        elif operation == RESERVE:
            top = _reserve(numbers, operand, int(variables[RESERVE_ROW]), top)
        elif operation == TABLE:
            depth -= 3
            top = _table(numbers, operand, stack[depth], stack[depth + 1], stack[depth + 2], top)
        elif operation == LISTED:
            top = _listed(numbers, operand, top)
        else:
            top = _function(operation, top)
    return top
