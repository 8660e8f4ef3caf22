"""From the present value of each stream at a scale of 1, to the values of policies with their own amounts."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .equivalence import Balance, Solved, solve_explicitly
from .products.policies import Policies
from .products.policy_model import policy_model
from .products.product import KINDS


class Scaled(NamedTuple):
    """For one life: `values` [kind, policy], the `discretionary` part of the reserve, and `scales` [stream, policy]."""

    values: Array
    discretionary: Array
    scales: Array
    solved: Solved | None
    problems: dict[int, str]


def scales_of(policies: Policies) -> Array:
    """[stream, policy]."""
    streams = policy_model(policies.product).streams
    return np.array([np.broadcast_to(policies.fixed(stream.scale), len(policies)) for stream in streams])


def _balance(policies: Policies, units: Array) -> Balance:
    signs = np.array([stream.payment.sign for stream in policy_model(policies.product).streams])
    values = signs[:, None] * scales_of(policies) * units
    return Balance(values.sum(axis=0), np.abs(values).sum(axis=0), {})


def scaled(policies: Policies, units: Array, unknown: str | None) -> Scaled:
    """From `units` [stream, policy]. Where the `unknown` is empty, it must only scale payments."""
    solved = None
    problems = dict[int, str]()
    if unknown and np.isnan(policies.parameters[unknown]).any():
        solved = solve_explicitly(policies, unknown, partial(_balance, units=units))
        policies = policies.having(unknown, solved.values)
        problems |= solved.problems

    scales = scales_of(policies)
    values = np.zeros((len(KINDS), len(policies)))
    discretionary = np.zeros(len(policies))
    for stream, value in zip(policy_model(policies.product).streams, scales * units, strict=True):
        payment = stream.payment
        if stream.is_discretionary:
            discretionary += payment.sign * value
        values[KINDS.index(payment.kind)] += value
        for row in np.flatnonzero(~np.isfinite(value)).tolist():
            problems.setdefault(row, f"the amount of {payment.name!r} is undefined; check its parameters")
    return Scaled(values, discretionary, scales, solved, problems)
