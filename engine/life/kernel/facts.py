"""What a kernel is told of each policy. NumPy works these out once; they appear in formulas as leaves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ..products.formula import CLOCK, Evaluator, Formula
from ..products.policies import Policies
from ..products.product import Payment, Window
from ..products.table import EDGE
from ..technical import on_basis

NEVER = 1e6  # years: it stands for an infinite time, so that arithmetic on it stays finite


class Fact(NamedTuple):
    """`function(policies, *arguments)` gives it. It is also the key of its array."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()

    def of(self, policies: Policies) -> Array:
        return np.broadcast_to(self.function(policies, *self.arguments), len(policies))


def fact(function: Callable[..., Any], *arguments: Any) -> Formula:
    return Formula("fact", value=Fact(function, arguments))


def on_tariff(policies: Policies, inner: Fact) -> Array:
    """A fact of the same policies on their technical basis."""
    return inner.of(on_basis(policies))


def today(policies: Policies, formula: Formula) -> Any:
    return policies.fixed(formula)


def start(policies: Policies) -> Array:
    return policies.start


def horizon(policies: Policies) -> Array:
    return policies.horizon


def entered(policies: Policies) -> Array:
    return policies.entered


def lives(policies: Policies) -> Array:
    return policies.count


def is_in(policies: Policies, states: tuple[int, ...]) -> Array:
    return np.isin(policies.state, states)


def may_reach(policies: Policies, states: frozenset[int], has_options: bool = True) -> Array:
    """Whether transitions whose windows have not yet closed lead from a policy's own state to one of these."""
    transitions = [each for each in policies.product.transitions if has_options or not each.is_option]
    windows = dict.fromkeys(each.window.in_time for each in transitions)
    is_open = {window: closes(policies, window) > policies.start - EDGE for window in windows}
    leads = np.zeros((len(policies.product.states), len(policies)), bool)
    leads[list(states)] = True
    count = 0
    while count < (count := int(leads.sum())):
        for each in transitions:
            leads[each.source] |= leads[each.target] & is_open[each.window.in_time]
    return leads[policies.state, np.arange(len(policies))]


def opens(policies: Policies, window: Window) -> Array:
    return np.maximum(policies.window(window)[0], -NEVER)


def closes(policies: Policies, window: Window) -> Array:
    return policies.window(window)[1]


def last_closing(policies: Policies, windows: tuple[Window, ...]) -> Array:
    return np.max([closes(policies, window) for window in windows], axis=0)


def first_date(policies: Policies, payment: Payment) -> Array:
    return policies.dates_left(replace(payment, window=payment.window.in_time))[0]


def dates_left(policies: Policies, payment: Payment) -> Array:
    return policies.dates_left(replace(payment, window=payment.window.in_time))[1]


def line(policies: Policies, formula: Formula) -> tuple[Array, Array]:
    """The value at 0 and the slope of a formula that is straight in time, or else in the duration."""

    def at(value: float) -> Array:
        evaluate = Evaluator(lambda name: value if name == CLOCK else policies.variable(name, value))
        return np.broadcast_to(evaluate(formula), len(policies))

    return at(0.0), at(1.0) - at(0.0)


def root(policies: Policies, formula: Formula) -> Array:
    """Where such a formula is zero."""
    value, slope = line(policies, formula)
    return np.clip(np.nan_to_num(-value / slope, nan=NEVER), -NEVER, NEVER)


def first_step(policies: Policies, formula: Formula) -> Array:
    """A time at which such a formula is a whole number."""
    value, slope = line(policies, formula)
    return np.where(np.abs(slope) > 1 / NEVER, (np.round(value) - value) / slope, NEVER)


def steps_a_year(policies: Policies, formula: Formula) -> Array:
    return np.maximum(np.nan_to_num(np.abs(line(policies, formula)[1])), 0.1 / NEVER)


def band_edge(policies: Policies, durations: tuple[Formula, ...], number: int) -> Array:
    """The durations, given as facts, in rising order for each policy: the one with this number."""
    values = [np.clip(each.value.of(policies), 0, NEVER) for each in durations]
    return np.sort(values, axis=0)[number]


def logarithm(policies: Policies, formula: Formula) -> Array:
    """It is NaN unless the formula is positive."""
    value = policies.fixed(formula)
    return np.log(np.where(value > 0, value, np.nan))
