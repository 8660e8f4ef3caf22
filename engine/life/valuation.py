"""Reserves, premiums and cash flows of many policies of one product.

A reserve is the sum, over the terms of every payment, of the policy's scale times the present value of the term's
profile (the paper's reserve theorem, section 5.2, summed over final states).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..rates import RateModel
from .equivalence import newton, unknown_of
from .products.policies import Policies
from .products.product import KINDS, PREMIUM
from .solver.projection import Flow, bumped, project
from .solver.sampling import chunks, sample
from .tally import SIGNS, CashFlows
from .timeline import DATES, add_to_timeline


class Tally(Enum):
    """Which sums over all policies are wanted."""

    NONE = auto()
    YEARLY = auto()
    TIMELINE = auto()


@dataclass(eq=False)
class Valuation:
    """`values` [kind, policy] holds present values for one life. `policies` has the solved parameters filled in.

    `yearly` and `timeline` count every life, and leave out the policies with `problems`. `timeline` has present values
    net of premiums, on `timeline.DATES`.
    """

    policies: Policies
    values: Array
    solved: Array
    problems: dict[int, str]
    yearly: CashFlows = field(default_factory=CashFlows)
    timeline: Array = field(default_factory=lambda: np.zeros(len(DATES)))

    @property
    def reserves(self) -> Array:
        """Benefits plus expenses less premiums, for one life of each policy."""
        return SIGNS @ self.values

    @property
    def valid(self) -> Array:
        """The rows without a problem."""
        return np.delete(np.arange(len(self.policies)), list(self.problems))


class _Solved(NamedTuple):
    """The unknown of some policies, where it was found by equivalence, and the problems by position."""

    values: Array
    found: Array
    problems: dict[int, str]


class _Chunk(NamedTuple):
    """Some policies, valued. `weights` has for each flow the summed scales of each lane."""

    values: Array
    solved: _Solved | None
    problems: dict[int, str]
    flows: list[Flow]
    weights: Iterator[Array]


def alike(policies: Policies, rows: Array, names: frozenset[str]) -> tuple[Array, Array]:
    """`rows` sorted by horizon, and where each run of policies that agree in age, state and `names` starts."""
    facts = [policies.variable(name) for name in sorted(names - {"t", "year", "r", "age"})]
    columns = [column[rows] for column in (*facts, policies.state, policies.age, policies.horizon)]
    varying = [column for column in columns if len(rows) and np.any(column != column[0])] or [np.zeros(len(rows))]
    order = np.lexsort(varying)
    changes = np.any([np.diff(column[order], prepend=np.nan) != 0 for column in varying], axis=0)
    return rows[order], np.flatnonzero(changes)


def _no_effect(unknown: str) -> str:
    return f"no remaining payment depends on {unknown}, so it cannot be solved for; give it"


def _solve_explicitly(policies: Policies, unknown: str, flows: list[Flow], unit_values: list[Array]) -> _Solved:
    """Where the reserve is affine in the unknown. A policy with no premiums left needs none."""

    def reserve(values: Array) -> Array:
        trial = policies.having(unknown, values)
        terms = zip(flows, unit_values, strict=True)
        return np.sum([flow.payment.sign * trial.fixed(flow.scale) * unit for flow, unit in terms], axis=0)

    given = policies.parameters[unknown]
    empty = np.isnan(given)
    base = reserve(np.zeros(len(policies)))
    probe = np.maximum(np.abs(base), 1.0)  # as large as the other payments, so that the difference keeps its digits
    slope = (reserve(probe) - base) / probe
    roots = np.where(slope != 0, -base / slope, 0.0) + 0.0
    stuck = np.flatnonzero(empty & (slope == 0) & (unknown != PREMIUM)).tolist()
    return _Solved(np.where(empty, roots, given), empty & (slope != 0), dict.fromkeys(stuck, _no_effect(unknown)))


def _solve_by_newton(policies: Policies, model: RateModel, unknown: str) -> _Solved:
    met_on_the_way = dict[int, str]()

    def reserve(rows: Array, values: Array) -> tuple[Array, Array]:
        trial = value_policies(policies.take(rows).having(unknown, values), model, tally=Tally.NONE)
        trial.values[:, list(trial.problems)] = np.nan
        met_on_the_way.update({int(rows[row]): reason for row, reason in trial.problems.items()})
        return trial.reserves, np.abs(trial.values).sum(axis=0)

    roots = newton(reserve, np.full(len(policies), policies.product.parameters[unknown] or 1.0))
    problems = {}
    for row in np.flatnonzero(np.where(roots.flat, unknown != PREMIUM, np.isnan(roots.values))).tolist():
        problems[row] = f"no value of {unknown} was found that makes the reserve zero; give it"
        if roots.flat[row]:
            problems[row] = _no_effect(unknown)
        if row in met_on_the_way:
            problems[row] += f" (on the way, {met_on_the_way[row]})"
    return _Solved(np.where(roots.flat, 0.0, roots.values), ~roots.flat, problems)


def _value_chunk(policies: Policies, lanes: Array, model: RateModel, unknown: str | None, tally: Tally) -> _Chunk:
    """Policies with the same entry in `lanes` share a solution."""
    sampled = sample(policies.take(np.flatnonzero(np.diff(lanes, prepend=-1))), model)
    flows = project(sampled, expected_too=tally is Tally.YEARLY)
    unit_values = [flow.discounted.sum(axis=(0, 1))[lanes] for flow in flows]
    problems = {int(row): reason for lane, reason in sampled.problems.items() for row in np.flatnonzero(lanes == lane)}
    solved = None
    if unknown and np.isnan(policies.parameters[unknown]).any():
        solved = _solve_explicitly(policies, unknown, flows, unit_values)
        policies = policies.having(unknown, solved.values)
        problems = solved.problems | problems
    scales = [np.broadcast_to(policies.fixed(flow.scale), len(policies)) for flow in flows]
    values = np.zeros((len(KINDS), len(policies)))
    for flow, scale, unit in zip(flows, scales, unit_values, strict=True):
        values[KINDS.index(flow.payment.kind)] += scale * unit
        for row in np.flatnonzero(~np.isfinite(scale * unit)).tolist():
            problems.setdefault(row, f"the amount of {flow.payment.name!r} is undefined; check its parameters")
    good = np.delete(np.arange(len(policies)), list(problems)) if problems else slice(None)
    weights = (
        np.bincount(lanes[good], (scale * policies.count)[good], lanes[-1] + 1).astype(float) for scale in scales
    )
    return _Chunk(values, solved, problems, flows, weights)


def _chunks_of(policies: Policies, rows: Array, model: RateModel) -> Iterator[tuple[Array, Array]]:
    """Runs of `rows` that are solved together, each with the lane of every row."""
    rows, starts = alike(policies, rows, policies.product.shape_names)
    lanes = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
    bounds = np.append(starts, len(rows))
    for chunk in chunks(policies.take(rows[starts]), model):
        members = slice(bounds[chunk.start], bounds[chunk.stop])
        yield rows[members], lanes[members] - chunk.start


def _started(policies: Policies, model: RateModel, unknown: str | None) -> Valuation:
    """A valuation with no values yet, but with the unknown found where that takes Newton's method."""
    if unknown:
        policies = policies.having(unknown, policies.parameters[unknown].copy())
    problems = replace(policies).problems(unknown)  # on a twin, whose cached dates may depend on the unknown
    result = Valuation(policies, np.zeros((len(KINDS), len(policies))), np.zeros(len(policies), bool), problems)
    if unknown and not policies.product.is_linear_in(unknown):
        rows = result.valid[np.isnan(policies.parameters[unknown][result.valid])]
        if len(rows):
            solved = _solve_by_newton(policies.take(rows), model, unknown)
            policies.parameters[unknown][rows] = solved.values
            result.solved[rows] = solved.found
            result.problems |= {int(rows[row]): reason for row, reason in solved.problems.items()}
    return result


def _with_behaviour(result: Valuation, model: RateModel) -> Valuation:
    """With the change for a basis point that comes through formulas which use `r`."""
    rows = result.valid
    higher = value_policies(result.policies.take(rows), bumped(model), tally=Tally.NONE)
    if higher.problems:  # the totals must leave these out too, so they are made again without them
        more = {int(rows[row]): f"with rates a basis point higher, {why}" for row, why in higher.problems.items()}
        result = replace(result, problems=result.problems | more)
        return replace(result, yearly=value_policies(result.policies.take(result.valid), model).yearly)
    change = (higher.reserves - result.reserves[rows]) @ result.policies.count[rows]
    return replace(result, yearly=replace(result.yearly, behaviour=float(change - result.yearly.basis_point_change)))


def value_policies(
    policies: Policies, model: RateModel, solve: str = PREMIUM, tally: Tally = Tally.YEARLY
) -> Valuation:
    """Value each policy, solving for `solve` where it is empty."""
    unknown = unknown_of(policies.product, solve)
    with np.errstate(all="ignore"):
        result = _started(policies, model, unknown)
        for rows, lanes in _chunks_of(replace(result.policies), result.valid, model):
            chunk = _value_chunk(result.policies.take(rows), lanes, model, unknown, tally)
            result.values[:, rows] = chunk.values
            result.problems |= {int(rows[row]): reason for row, reason in chunk.problems.items()}
            if unknown and chunk.solved:
                result.policies.parameters[unknown][rows] = chunk.solved.values
                result.solved[rows] = chunk.solved.found
            if tally is Tally.YEARLY:
                for flow, weights in zip(chunk.flows, chunk.weights, strict=True):
                    result.yearly.include(flow, weights)
            elif tally is Tally.TIMELINE:
                for flow, weights in zip(chunk.flows, chunk.weights, strict=True):
                    add_to_timeline(flow.times, flow.discounted, flow.payment.sign * weights, result.timeline)
    if tally is Tally.YEARLY and policies.product.depends_on_interest:
        return _with_behaviour(result, model)
    return result
