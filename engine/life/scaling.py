"""From the present value of each term at a scale of 1, to the values of policies with their own amounts."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .equivalence import Balance, Solved, solve_explicitly
from .products.policies import Policies
from .products.product import KINDS


class Scaled(NamedTuple):
    """`values` is [kind, policy] and `scales` [term, policy], both for one life."""

    values: Array
    scales: Array
    solved: Solved | None
    problems: dict[int, str]


def scales_of(policies: Policies) -> Array:
    """[term, policy]."""
    return np.array([np.broadcast_to(policies.fixed(scale), len(policies)) for _, scale in policies.product.scales])


def _balance(policies: Policies, units: Array) -> Balance:
    signs = np.array([payment.sign for payment, _ in policies.product.scales])
    values = signs[:, None] * scales_of(policies) * units
    return Balance(values.sum(axis=0), np.abs(values).sum(axis=0), {})


def scaled(policies: Policies, units: Array, unknown: str | None) -> Scaled:
    """From `units` [term, policy]. Where the `unknown` is empty, it must only scale payments."""
    solved = None
    problems = dict[int, str]()
    if unknown and np.isnan(policies.parameters[unknown]).any():
        solved = solve_explicitly(policies, unknown, partial(_balance, units=units))
        policies = policies.having(unknown, solved.values)
        problems |= solved.problems

    scales = scales_of(policies)
    values = np.zeros((len(KINDS), len(policies)))
    for (payment, _), value in zip(policies.product.scales, scales * units, strict=True):
        values[KINDS.index(payment.kind)] += value
        for row in np.flatnonzero(~np.isfinite(value)).tolist():
            problems.setdefault(row, f"the amount of {payment.name!r} is undefined; check its parameters")
    return Scaled(values, scales, solved, problems)
