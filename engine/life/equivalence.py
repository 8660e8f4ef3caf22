"""The equivalence principle: the value of one parameter that makes a policy's reserve zero."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggest
from .product import PREMIUM, Product


def unknown_of(product: Product, solve: str) -> str | None:
    """What is solved for where a policy leaves it empty: `solve` if the product has it, or else the premium."""
    return next((name for name in (solve, PREMIUM) if name in product.used_parameters), None)


def check_solvable(products: list[Product], solve: str) -> None:
    """Refuse a name that no product's payments use."""
    names = {
        name for each in products for payment in each.payments for name in payment.amount.names & each.parameters.keys()
    }
    if solve not in names | {PREMIUM}:
        raise InputError(f"--solve: no payment has a parameter {solve!r}. {suggest(solve, sorted(names))}")


def newton(reserve: Callable[[Array, Array], tuple[Array, Array]], start: Array) -> tuple[Array, Array]:
    """Roots, NaN where none is found, and where the reserve does not depend on the unknown at all.

    `reserve(rows, values)` gives the reserves of those policies, and the size of their payments. The slope is a
    difference quotient, widened where the reserve is flat. A step that does not reduce the reserve is halved.
    """
    rows, roots, flat = np.arange(len(start)), np.full(len(start), np.nan), np.zeros(len(start), bool)
    x = start.copy()
    value, size = reserve(rows, x)
    for _ in range(60):
        step, slope = 1e-6 * np.maximum(np.abs(x), 1e-3), np.zeros(len(rows))
        for widen in (1.0, 1e6, -1e6, 1e8, 1e10, 1e12, 1e14, 1e16):
            if len(level := np.flatnonzero(~(np.abs(slope) > 0))):
                change = reserve(rows[level], x[level] + widen * step[level])[0] - value[level]
                slope[level] = np.where(np.abs(change) > 1e-13 * size[level], change, 0) / (widen * step[level])
        flat[rows] = (slope == 0) & (x == start[rows])
        done = np.abs(value) <= 1e-11 * size
        roots[rows[done]] = x[done]
        going = ~done & (np.abs(slope) > 0) & np.isfinite(value)
        rows, x, value, size, step = rows[going], x[going], value[going], size[going], -value[going] / slope[going]
        waiting = np.arange(len(rows))
        for _ in range(40):
            if not len(waiting):
                break
            trial, trial_size = reserve(rows[waiting], x[waiting] + step[waiting])
            better = np.abs(trial) < np.abs(value[waiting])
            moved, waiting = waiting[better], waiting[~better]
            x[moved], value[moved], size[moved] = x[moved] + step[moved], trial[better], trial_size[better]
            step[waiting] /= 2
        rows, x, value, size = (np.delete(each, waiting) for each in (rows, x, value, size))
        if not len(rows):
            break
    return roots, flat
