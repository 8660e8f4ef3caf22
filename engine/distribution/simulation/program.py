"""Policies as flat tables and stack-machine code, for the simulator.

It shares with the solvers only the parser and the tabulated technical reserves.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, bare
from ...life.products.formula import CLOCK, TIME_NAMES, Formula, Reserve, combine, named, number
from ...life.products.policies import Policies, calendar_year
from ...life.products.product import Longevity, Payment, Product, Transition, Window
from ...life.products.reserve_tables import ReserveTables
from ...life.products.table import BETWEEN, BEYOND, Listing, Table
from ...life.technical import with_reserves
from .account import Account
from .machine import AMOUNT as LEVEL
from .machine import END, LISTED, MOVING, NAME, NUMBER, OPERATIONS, RESERVE, TABLE, execute

JUMP, CONTINUOUS, INSTALMENTS, ONCE, ON_JUMP = range(5)
_FORMS = {"continuous": CONTINUOUS, "instalments": INSTALMENTS, "once": ONCE, "transition": ON_JUMP, "arrivals": JUMP}
# The columns of a rule. FORMULA is an intensity for a JUMP, which may also be an arrival that pays its AMOUNT.
FORM, TARGET, FORMULA, AMOUNT, PER_YEAR, ARREARS, FIXED, FORMULA_USES_RATE, FORMULA_USES_DURATION = range(9)
# An amount is multiplied by the levels that it follows. Going paid-up has formulas for the new levels.
FOLLOWS_ORIGINAL, FOLLOWS_BOUGHT, IS_DELAYED, KEEPS_DURATION, NEW_ORIGINAL, NEW_BOUGHT = range(9, 15)
FROM_AGE, UNTIL_AGE, FROM_TIME, UNTIL_TIME, FROM_DURATION, UNTIL_DURATION, AT_AGE, AT_TIME = range(15, 23)
# A death's FORMULA is its intensity with longevity's walk at its worst. LOADING is the logarithm's slope in the walk.
LOADING = 23
FARTHEST_WALK = 5.0  # standard deviations; it is beyond them less than once in a million years
NONE = -1


class Program(NamedTuple):
    """Policies of one product. State s has `rules[starts[s]:starts[s + 1]]`.

    A formula is given by where it starts in `code`. `term` has the two at which the contract ends, an age and a time.
    `growth` has the three of `Account.growth`, by state.
    """

    code: Array
    numbers: Array
    rules: Array
    starts: Array
    term: Array
    growth: Array
    variables: Array


def _as_numbers(table: Table | Listing) -> Array:
    """As the machine reads them."""
    if isinstance(table, Listing):
        return np.concatenate([[len(table.keys)], table.keys, table.values])
    origins = [table.first_age, table.first_column, table.base_year]
    rules = [BETWEEN.index(table.between), BEYOND[table.beyond], table.from_entry]
    values = np.stack([table.intensities, table.trend], axis=-1)
    return np.append([*table.intensities.shape, *origins, *rules], values)


class _Assembler:
    def __init__(self, names: list[str], reserves: ReserveTables | None) -> None:
        self.code: list[tuple[int, int]] = []
        self.numbers = [np.empty(0)]
        self._count = 0
        self._tables: dict[Table | Listing | Reserve, int] = {}
        self._names = names
        self._reserves = reserves

    def _stored(self, numbers: Array) -> int:
        self.numbers.append(numbers)
        self._count += len(numbers)
        return self._count - len(numbers)

    def _tabulated(self, reserve: Reserve) -> Array:
        assert self._reserves is not None
        ends = self._reserves.ends
        return np.append(ends.shape[1], np.concatenate([ends[..., None], self._reserves.of(reserve)], axis=-1))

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
        operation = OPERATIONS.index(node.operation)
        operand = 0
        if operation == NUMBER:
            operand = self._stored(np.array([node.value]))
        elif operation == LEVEL:
            operand = node.value
        elif operation == NAME and node.value in ("r", CLOCK):
            operation = OPERATIONS.index(node.value)
        elif operation == NAME:
            operation = MOVING if node.value in TIME_NAMES else NAME
            operand = self._names.index(node.value)
        elif operation in (TABLE, LISTED, RESERVE):
            if node.value not in self._tables:
                numbers = self._tabulated(node.value) if operation == RESERVE else _as_numbers(node.value)
                self._tables[node.value] = self._stored(numbers)
            operand = self._tables[node.value]
        self.code.append((operation, operand))

    def _rule(self, form: int, target: int, formula: Formula | None, window: Window) -> list[int]:
        row = [NONE] * (LOADING + 1)
        row[FORM] = form
        row[TARGET] = target
        row[FORMULA] = self.formula(formula)
        row[FORMULA_USES_RATE] = formula is not None and "r" in formula.names
        row[FORMULA_USES_DURATION] = formula is not None and CLOCK in formula.names
        row[FROM_AGE:AT_AGE] = map(self.formula, window)
        return row

    def transition(self, transition: Transition, account: Account, longevity: Longevity | None) -> list[int]:
        intensity = transition.intensity
        loading = None
        if longevity and transition.risk == "mortality":
            loading = combine("*", number(longevity.step), longevity.loading)
            farthest = combine("*", number(FARTHEST_WALK), combine("sqrt", combine("floor", named("t"))))
            intensity = combine("*", intensity, combine("exp", combine("*", combine("abs", loading), farthest)))
        row = self._rule(JUMP, transition.target, intensity, transition.window)
        row[LOADING] = self.formula(loading)
        row[FIXED] = False
        row[KEEPS_DURATION] = transition.keeps_duration
        row[NEW_ORIGINAL], row[NEW_BOUGHT] = map(self.formula, account.after(transition))
        return row

    def payment(self, payment: Payment, state: int, account: Account) -> list[int]:
        target = state if payment.target is None else payment.target
        row = self._rule(_FORMS[payment.form], target, payment.chance, payment.window)
        row[AMOUNT] = self.formula(account.amount(payment), payment.sign)
        row[PER_YEAR] = payment.per_year
        row[ARREARS] = payment.arrears
        row[FIXED] = payment.amount.names.isdisjoint(TIME_NAMES)
        row[FOLLOWS_ORIGINAL] = payment.kind == "benefit" and not payment.amount.uses_reserve
        row[FOLLOWS_BOUGHT] = row[FOLLOWS_ORIGINAL] and account.is_bought(payment)
        row[IS_DELAYED] = payment.is_delayed
        row[KEEPS_DURATION] = True
        row[AT_AGE] = self.formula(payment.at_age)
        row[AT_TIME] = self.formula(payment.at_time)
        return row

    def rules(self, product: Product, state: int) -> list[list[int]]:
        account = Account(product, state)
        moves = [
            self.transition(each, account, product.longevity) for each in product.transitions if each.source == state
        ]
        return moves + [self.payment(each, state, account) for each in product.payments if state in each.states]


def _variables(policies: Policies) -> dict[str, Array]:
    """Today's, by name. No parameter can have a name with a space."""
    zeros = np.zeros(len(policies))
    return {
        "age": policies.age,
        "entered the state": policies.entered if policies.product.clocked_states else zeros,
        "row of the reserves": policies.reserves.rows if policies.reserves else zeros,
        "t": zeros,
        "year": zeros + (calendar_year(policies.date) if policies.date else math.nan),
        "sex": policies.sex,
        **{name: policies.parameters[name] for name in policies.product.used_parameters},
    }


def assemble(policies: Policies) -> Program:
    """The program for these policies, whose parameters must all be known."""
    product = policies.product
    if product.needs_technical_values:
        policies = with_reserves(policies)[0]
    variables = _variables(policies)
    assembler = _Assembler(list(variables), policies.reserves)
    states = range(len(product.states))
    rules = [assembler.rules(product, state) for state in states]
    term = [assembler.formula(product.term.until_age), assembler.formula(product.term.until_time)]
    growth = [list(map(assembler.formula, Account(product, state).growth())) for state in states]
    return Program(
        code=np.array(assembler.code, np.int64),
        numbers=np.concatenate(assembler.numbers),
        rules=np.array([rule for some in rules for rule in some], np.int64),
        starts=np.cumsum([0, *map(len, rules)]),
        term=np.array(term, np.int64),
        growth=np.array(growth, np.int64),
        variables=np.column_stack(list(variables.values())),
    )


@bare
def run(program: Program, stack: Array, at: int, policy: int, time: float, rate: float, entered: float) -> float:
    """The value of the formula whose code starts at `at`, in a state that was `entered` at that time."""
    return execute(program.code, program.numbers, program.variables[policy], stack, at, time, rate, entered)
