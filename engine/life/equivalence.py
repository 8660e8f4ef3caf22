"""The equivalence principle: the value of one parameter that balances a policy's reserve.

The paper's section 5.4 solves V(theta) = 0 by Newton's method. Where V is affine in theta, one step is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggest
from .products.policies import Policies
from .products.product import PREMIUM, Product

_SOLVED = 1e-11  # the reserve over the size of the payments: just above the solver's own noise
_NOISE = 1e-13  # likewise: a smaller change in the reserve is rounding
# A premium that is expected to be paid for under a second counts as not due. The kernel could not tell it from none.
_NO_EFFECT = 3e-8
_MOST_STEPS = 60  # enough to double a guess of 1 up to any amount
_MOST_HALVINGS = 40  # by then a step is lost in rounding
_WIDENINGS = (1.0, 1e6, -1e6, 1e8, 1e10, 1e12, 1e14, 1e16)  # of a difference quotient, where the reserve is flat
_Reserve = Callable[[Array, Array], tuple[Array, Array]]


class Balance(NamedTuple):
    """By policy: what equivalence makes zero, the size of the payments behind it, and why it could not be found."""

    values: Array
    sizes: Array
    problems: dict[int, str]


class Solved(NamedTuple):
    """The unknown of some policies, where it was `found` by equivalence, and the problems by position."""

    values: Array
    found: Array
    problems: dict[int, str]


class _Roots(NamedTuple):
    """`values` is NaN where none was found. The reserve is `flat` where it does not depend on the unknown at all."""

    values: Array
    flat: Array


class _Guesses(NamedTuple):
    """For the policies in `rows`: the unknown, the reserve there, and the size of the payments."""

    rows: Array
    x: Array
    reserve: Array
    size: Array

    def take(self, chosen: Array) -> "_Guesses":
        return _Guesses(*(column[chosen] for column in self))


def unknown_of(product: Product, solve: str) -> str | None:
    """What is solved for where a policy leaves it empty: `solve` if the product has it, or else the premium."""
    return next((name for name in (solve, PREMIUM) if name in product.used_parameters), None)


def check_solvable(products: list[Product], solve: str) -> None:
    """Refuse a name that no product's payments use."""
    names = set[str]()
    for product in products:
        for payment in product.payments:
            names |= payment.amount.names & product.parameters.keys()
    if solve not in names | {PREMIUM}:
        raise InputError(f"--solve: no payment has a parameter {solve!r}. {suggest(solve, sorted(names))}")


def _slopes(reserve: _Reserve, guesses: _Guesses) -> Array:
    step = 1e-6 * np.maximum(np.abs(guesses.x), 1e-3)
    slopes = np.zeros(len(step))
    for widening in _WIDENINGS:
        level = np.flatnonzero(~(np.abs(slopes) > 0))
        if not len(level):
            break
        change = reserve(guesses.rows[level], guesses.x[level] + widening * step[level])[0] - guesses.reserve[level]
        change = np.where(np.abs(change) > _NOISE * guesses.size[level], change, 0)
        slopes[level] = change / (widening * step[level])
    return slopes


def _improved(reserve: _Reserve, guesses: _Guesses, steps: Array) -> _Guesses:
    """Halve each step until it reduces the reserve. A policy for which it never does is left out."""
    rows, x, values, sizes = (column.copy() for column in guesses)
    waiting = np.arange(len(rows))
    for halvings in range(_MOST_HALVINGS):
        if not len(waiting):
            break
        trial_x = x[waiting] + steps[waiting] / 2**halvings
        trial, trial_sizes = reserve(rows[waiting], trial_x)
        better = np.abs(trial) < np.abs(values[waiting])
        moved = waiting[better]
        x[moved] = trial_x[better]
        values[moved] = trial[better]
        sizes[moved] = trial_sizes[better]
        waiting = waiting[~better]
    return _Guesses(rows, x, values, sizes).take(np.delete(np.arange(len(rows)), waiting))


def _newton(reserve: _Reserve, start: Array) -> _Roots:
    """`reserve(rows, values)` gives the reserves of those policies, and the size of their payments."""
    roots = _Roots(np.full(len(start), np.nan), np.zeros(len(start), bool))
    rows = np.arange(len(start))
    guesses = _Guesses(rows, start, *reserve(rows, start))
    for _ in range(_MOST_STEPS):
        slopes = _slopes(reserve, guesses)
        roots.flat[guesses.rows] = (slopes == 0) & (guesses.x == start[guesses.rows])
        done = np.abs(guesses.reserve) <= _SOLVED * guesses.size
        roots.values[guesses.rows[done]] = guesses.x[done]
        going = ~done & (np.abs(slopes) > 0) & np.isfinite(guesses.reserve)
        guesses = _improved(reserve, guesses.take(going), -guesses.reserve[going] / slopes[going])
        if not len(guesses.rows):
            break
    return roots


def _no_effect(unknown: str) -> str:
    return f"no remaining payment depends on {unknown}, so it cannot be solved for; give it"


def solve_explicitly(policies: Policies, unknown: str, balance: Callable[[Policies], Balance]) -> Solved:
    """Where the balance is affine in the unknown. A policy with no premiums left needs none."""
    given = policies.parameters[unknown]
    empty = np.isnan(given)
    base = balance(policies.having(unknown, np.zeros(len(policies))))
    probe = np.maximum(base.sizes, 1.0)  # as large as the other payments, so that the difference has digits
    change = balance(policies.having(unknown, probe)).values - base.values
    slope = np.where(np.abs(change) <= _NO_EFFECT * base.sizes, 0.0, change) / probe
    roots = np.where(slope != 0, -base.values / slope, 0.0) + 0.0
    stuck = np.flatnonzero(empty & (slope == 0) & (unknown != PREMIUM)).tolist()
    problems = dict.fromkeys(stuck, _no_effect(unknown)) | base.problems
    return Solved(np.where(empty, roots, given), empty & (slope != 0), problems)


def solve_by_newton(policies: Policies, unknown: str, balance: Callable[[Policies], Balance]) -> Solved:
    """For policies that all leave the unknown empty."""
    met_on_the_way = dict[int, str]()

    def reserve(rows: Array, values: Array) -> tuple[Array, Array]:
        trial = balance(policies.take(rows).having(unknown, values))
        trial.values[list(trial.problems)] = np.nan
        met_on_the_way.update({int(rows[row]): reason for row, reason in trial.problems.items()})
        return trial.values, trial.sizes

    roots = _newton(reserve, np.full(len(policies), policies.product.parameters[unknown] or 1.0))
    problems = {}
    for row in np.flatnonzero(np.where(roots.flat, unknown != PREMIUM, np.isnan(roots.values))).tolist():
        problems[row] = f"no value of {unknown} was found that balances the reserve; give it"
        if roots.flat[row]:
            problems[row] = _no_effect(unknown)
        if row in met_on_the_way:
            problems[row] += f" (on the way, {met_on_the_way[row]})"
    return Solved(np.where(roots.flat, 0.0, roots.values), ~roots.flat, problems)
