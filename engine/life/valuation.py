"""Reserves, premiums and cash flows of many policies of one product.

A reserve is the sum, over the terms of every payment, of the policy's scale times the present value of the term's
profile (the paper's reserve theorem, section 5.2, summed over final states).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..rates import RateModel
from . import technical
from .equivalence import Balance, Solved, solve_by_newton, solve_explicitly, unknown_of
from .preparation import chunks, sampled
from .products.checks import problems_of
from .products.policies import Policies
from .products.product import KINDS, PREMIUM
from .solver.discount import bumped
from .solver.projection import Flow, project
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

    `technical` has one life's technical reserve, or NaN without a technical basis.
    `yearly` and `timeline` count every life, and leave out the policies with `problems`. `timeline` has present values
    net of premiums, on `timeline.DATES`.
    """

    policies: Policies
    values: Array
    solved: Array
    problems: dict[int, str]
    technical: Array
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


class _Chunk(NamedTuple):
    """Some policies, valued. `weights` has for each flow the summed scales of each lane."""

    values: Array
    technical: Array | float
    solved: Solved | None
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


def _from_unit_values(policies: Policies, flows: list[Flow], unit_values: list[Array]) -> Balance:
    terms = zip(flows, unit_values, strict=True)
    values = np.array([flow.payment.sign * policies.fixed(flow.scale) * unit for flow, unit in terms])
    return Balance(values.sum(axis=0), np.abs(values).sum(axis=0), {})


def _on_the_market(policies: Policies, model: RateModel) -> Balance:
    trial = value_policies(policies, model, tally=Tally.NONE)
    return Balance(trial.reserves, np.abs(trial.values).sum(axis=0), trial.problems)


def _solve_on_technical_basis(policies: Policies, model: RateModel, unknown: str) -> Solved:
    """A premium that the technical basis leaves open is refused if the market basis can still collect it."""
    basis = policies.product.technical
    assert basis is not None
    solve = solve_explicitly if basis.product.is_linear_in(unknown) else solve_by_newton
    solved = solve(policies, unknown, technical.balance)
    left_open = np.setdiff1d(np.flatnonzero(~solved.found), list(solved.problems))
    if len(left_open):
        some = policies.take(left_open)
        without, with_one = (
            _on_the_market(some.having(unknown, np.full(len(some), each)), model) for each in (0.0, 1.0)
        )
        for row in left_open[without.values != with_one.values].tolist():
            solved.problems[row] = f"the technical basis does not fix {unknown}, which may still fall due; give it"
    return solved


def _value_chunk(policies: Policies, lanes: Array, model: RateModel, unknown: str | None, tally: Tally) -> _Chunk:
    """Policies with the same entry in `lanes` share a solution."""
    sample = sampled(policies.take(np.flatnonzero(np.diff(lanes, prepend=-1))), model)
    flows = project(sample, expected_too=tally is Tally.YEARLY)
    unit_values = [flow.discounted.sum(axis=(0, 1))[lanes] for flow in flows]
    problems = {int(row): reason for lane, reason in sample.problems.items() for row in np.flatnonzero(lanes == lane)}
    solved = None
    if unknown and np.isnan(policies.parameters[unknown]).any():
        solved = solve_explicitly(policies, unknown, partial(_from_unit_values, flows=flows, unit_values=unit_values))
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
    tables = sample.policies.reserves
    return _Chunk(values, tables.today[tables.rows][lanes] if tables else np.nan, solved, problems, flows, weights)


def _chunks_of(policies: Policies, rows: Array, model: RateModel) -> Iterator[tuple[Array, Array]]:
    """Runs of `rows` that are solved together, each with the lane of every row."""
    rows, starts = alike(policies, rows, policies.product.shape_names)
    lanes = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
    bounds = np.append(starts, len(rows))
    for chunk in chunks(policies.take(rows[starts]), model):
        members = slice(bounds[chunk.start], bounds[chunk.stop])
        yield rows[members], lanes[members] - chunk.start


def _started(policies: Policies, model: RateModel, unknown: str | None) -> Valuation:
    """A valuation with no values yet, but with the unknown found unless the present values give it explicitly."""
    policies = policies.completed()
    product = policies.product
    size = len(policies)
    if unknown:
        policies = policies.having(unknown, policies.parameters[unknown].copy())
    problems = problems_of(replace(policies), unknown)  # on a twin, whose cached dates may depend on the unknown
    result = Valuation(policies, np.zeros((len(KINDS), size)), np.zeros(size, bool), problems, np.full(size, np.nan))
    if not unknown or (product.is_linear_in(unknown) and not product.technical):
        return result
    rows = result.valid[np.isnan(policies.parameters[unknown][result.valid])]
    if len(rows):
        rows = rows[np.argsort(policies.age[rows])[::-1]]  # so that neighbours take about as many cells
        if product.technical:
            solved = _solve_on_technical_basis(policies.take(rows), model, unknown)
        else:
            solved = solve_by_newton(policies.take(rows), unknown, partial(_on_the_market, model=model))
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
            result.technical[rows] = chunk.technical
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


def option_costs(valuation: Valuation, model: RateModel) -> Array:
    """For one life of each valid policy: its reserve, less that if nobody surrendered or converted.

    It is NaN without a technical basis, and where the policy cannot be valued without its options.
    """
    product = valuation.policies.product
    rows = valuation.valid
    if not product.technical:
        return np.full(len(rows), np.nan)
    if product.without_options is product:
        return np.zeros(len(rows))
    bare = replace(valuation.policies.take(rows), product=product.without_options)
    without = _on_the_market(bare, model)
    without.values[list(without.problems)] = np.nan
    return valuation.reserves[rows] - without.values
