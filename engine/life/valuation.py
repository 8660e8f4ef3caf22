"""Reserves, premiums and cash flows of many policies of one product."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from ..rates import RateModel
from . import tally
from .equivalence import newton, unknown_of
from .policies import Policies
from .product import KINDS, PREMIUM
from .projection import bumped, project
from .sampling import chunks, sample

SIGNS = np.array([1.0, -1.0, 1.0])


@dataclass(eq=False)
class Valuation:
    """`values` [kind, policy] holds present values for one life. `policies` has the solved parameters filled in.

    The totals count every life, and leave out the policies with `problems`. `yearly` is [kind, year, 3] as in
    `tally.by_year`, and `monthly` is net of premiums, as in `tally.by_month`. `behaviour` is the part of the change for
    a basis point that comes from payments and intensities which depend on `r`.
    """

    policies: Policies
    values: Array
    solved: Array
    problems: dict[int, str]
    yearly: Array = field(default_factory=lambda: np.zeros((len(KINDS), tally.YEARS, 3)))
    monthly: Array = field(default_factory=lambda: np.zeros(tally.MONTHS))
    behaviour: float = 0.0

    @property
    def reserves(self) -> Array:
        """Benefits plus expenses less premiums, for one life of each policy."""
        return SIGNS @ self.values

    @property
    def valid(self) -> Array:
        """The rows without a problem."""
        return np.delete(np.arange(len(self.policies)), list(self.problems))


def alike(policies: Policies, rows: Array, names: frozenset[str]) -> tuple[Array, Array]:
    """`rows` sorted by horizon, and where each run of policies that agree in age, state and `names` starts."""
    columns = [policies.variable(name) for name in sorted(names - {"t", "year", "r", "age"})]
    columns = [column[rows] for column in (*columns, policies.state, policies.age, policies.horizon)]
    columns = [column for column in columns if len(rows) and np.any(column != column[0])] or [np.zeros(len(rows))]
    order = np.lexsort(columns)
    changes = np.any([np.diff(column[order], prepend=np.nan) != 0 for column in columns], axis=0)
    return rows[order], np.flatnonzero(changes)


def _value_chunk(
    result: Valuation, model: RateModel, rows: Array, lanes: Array, unknown: str | None, totals: str
) -> None:
    """Value `rows`, of which those with the same entry in `lanes` share a solution."""
    policies = result.policies.take(rows)
    sampled = sample(policies.take(np.flatnonzero(np.diff(lanes, prepend=-1))), model)
    flows = project(sampled, expected_too=totals == "yearly")
    worth = [flow.discounted.sum(axis=(0, 1))[lanes] for flow in flows]
    problems = {int(row): reason for lane, reason in sampled.problems.items() for row in rows[lanes == lane]}

    def reserve(some: Policies) -> Array:
        return np.sum(
            [flow.payment.sign * some.fixed(flow.scale) * each for flow, each in zip(flows, worth, strict=True)], axis=0
        )

    if unknown and (empty := np.isnan(policies.parameters[unknown])).any():
        base = reserve(policies.having(unknown, np.zeros(len(rows))))
        probe = np.maximum(np.abs(base), 1.0)  # as large as the other payments, so that the difference keeps its digits
        slope = (reserve(policies.having(unknown, probe)) - base) / probe
        root = np.where(empty, np.where(slope != 0, -base / slope, 0.0) + 0.0, policies.parameters[unknown])
        policies = policies.having(unknown, root)
        result.policies.parameters[unknown][rows], result.solved[rows] = root, empty & (slope != 0)
        if unknown != PREMIUM:
            problems = {int(row): _no_effect(unknown) for row in rows[empty & (slope == 0)]} | problems
    scales = [np.broadcast_to(policies.fixed(flow.scale), len(rows)) for flow in flows]
    values = np.zeros((len(KINDS), len(rows)))
    for flow, scale, each in zip(flows, scales, worth, strict=True):
        values[KINDS.index(flow.payment.kind)] += scale * each
        for row in rows[~np.isfinite(scale * each)]:
            problems.setdefault(int(row), f"the amount of {flow.payment.name!r} is undefined; check its parameters")
    result.values[:, rows] = values
    result.problems.update(problems)
    good = ~np.isin(rows, list(problems)) if problems else slice(None)
    for flow, scale in zip(flows if totals else [], scales, strict=False):
        weights = np.bincount(lanes[good], (scale * policies.count)[good], lanes[-1] + 1).astype(float)
        kind, times = KINDS.index(flow.payment.kind), np.ascontiguousarray(flow.times)
        expected, discounted = np.ascontiguousarray(flow.expected), np.ascontiguousarray(flow.discounted)
        if totals == "yearly":
            tally.by_year(times, expected, discounted, weights, result.yearly[kind])
        else:
            tally.by_month(times, discounted, flow.payment.sign * weights, result.monthly)


def _no_effect(unknown: str) -> str:
    return f"no remaining payment depends on {unknown}, so it cannot be solved for; give it"


def _solve_by_newton(result: Valuation, model: RateModel, unknown: str) -> None:
    rows = result.valid[np.isnan(result.policies.parameters[unknown][result.valid])]
    some, reasons = result.policies.take(rows), dict[int, str]()

    def reserve(among: Array, values: Array) -> tuple[Array, Array]:
        trial = value_policies(some.take(among).having(unknown, values), model, totals="")
        trial.values[:, list(trial.problems)] = np.nan
        reasons.update({int(among[row]): reason for row, reason in trial.problems.items()})
        return trial.reserves, np.abs(trial.values).sum(axis=0)

    roots, flat = newton(reserve, np.full(len(rows), some.product.parameters[unknown] or 1.0))
    result.policies.parameters[unknown][rows] = np.where(flat, 0.0, roots)
    result.solved[rows] = ~flat
    for index in np.flatnonzero(np.where(flat, unknown != PREMIUM, np.isnan(roots))).tolist():
        reason = (
            _no_effect(unknown)
            if flat[index]
            else f"no value of {unknown} was found that makes the reserve zero; give it"
        )
        result.problems[int(rows[index])] = reason + (f" (on the way, {reasons[index]})" if index in reasons else "")


def value_policies(policies: Policies, model: RateModel, solve: str = PREMIUM, totals: str = "yearly") -> Valuation:
    """Value each policy, solving for `solve` where it is empty. `totals` is "yearly", "monthly", or "" for none."""
    product, unknown = policies.product, unknown_of(policies.product, solve)
    if unknown:
        policies = policies.having(unknown, policies.parameters[unknown].copy())
    count = len(policies)
    with np.errstate(all="ignore"):
        result = Valuation(
            policies, np.zeros((len(KINDS), count)), np.zeros(count, bool), replace(policies).problems(unknown)
        )
        if unknown and not product.is_linear_in(unknown) and np.isnan(policies.parameters[unknown][result.valid]).any():
            _solve_by_newton(result, model, unknown)
        rows, starts = alike(replace(policies), result.valid, product.shape_names)
        lanes = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
        starts = np.append(starts, len(rows))
        for chunk in chunks(policies.take(rows[starts[:-1]]), model):
            members = slice(starts[chunk.start], starts[chunk.stop])
            _value_chunk(result, model, rows[members], lanes[members] - chunk.start, unknown, totals)
    if totals == "yearly" and product.depends_on_interest:
        _add_behaviour(result, model)
    return result


def _add_behaviour(result: Valuation, model: RateModel) -> None:
    rows = result.valid
    higher = value_policies(result.policies.take(rows), bumped(model), totals="")
    if higher.problems:  # the totals must leave these out too, so they are made again without them
        result.problems |= {
            int(rows[row]): f"with rates a basis point higher, {why}" for row, why in higher.problems.items()
        }
        again = value_policies(result.policies.take(result.valid), model)
        result.yearly, result.behaviour = again.yearly, again.behaviour
    else:
        change = (higher.reserves - result.reserves[rows]) @ result.policies.count[rows]
        result.behaviour = float(change - SIGNS @ result.yearly[:, :, 2].sum(axis=1))
