"""Reserves, premiums and cash flows of many policies of one product.

A reserve is the sum, over the terms of every payment, of the policy's scale times the present value of the term's
profile (the paper's reserve theorem, section 5.2, summed over final states).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial

import numpy as np

from ..arrays import Array
from ..rates import RateModel
from . import technical
from .equivalence import Balance, Solved, solve_by_newton, solve_explicitly, unknown_of
from .preparation import chunks, sampled
from .products.checks import problems_of
from .products.policies import Policies
from .products.product import KINDS, PREMIUM
from .scaling import Scaled, scaled
from .sharing.atlas import Atlas
from .sharing.draft import draft_of
from .sharing.estimate import SharedWork
from .solver.discount import bumped
from .solver.projection import Flow, project
from .tally import SIGNS, CashFlows, by_year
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
    shared: SharedWork = field(default_factory=SharedWork)

    @property
    def reserves(self) -> Array:
        """Benefits plus expenses less premiums, for one life of each policy."""
        return SIGNS @ self.values

    @property
    def valid(self) -> Array:
        """The rows without a problem."""
        return np.delete(np.arange(len(self.policies)), list(self.problems))

    @property
    def valid_policies(self) -> Policies:
        """Those of these rows."""
        return self.policies.take(self.valid) if self.problems else replace(self.policies)

    def enter(self, rows: Array, found: Scaled, unknown: str | None, chosen: Array | slice = slice(None)) -> None:
        """Keep the `chosen` of the values that were found for these rows."""
        rows = rows[chosen]
        self.values[:, rows] = found.values[:, chosen]
        if unknown and found.solved:
            self.policies.parameters[unknown][rows] = found.solved.values[chosen]
            self.solved[rows] = found.solved.found[chosen]

    def add_up(self, flows: list[Flow], weights: list[Array], tally: Tally) -> None:
        """Add the flows of every term, with a weight for each lane."""
        if tally is Tally.YEARLY:
            years = int(max(flow.times[-1].max() for flow in flows)) + 2
            totals = np.array([by_year(flow, years).T @ each for flow, each in zip(flows, weights, strict=True)])
            self.yearly += CashFlows.of_terms(self.policies.product, totals.swapaxes(1, 2))
        elif tally is Tally.TIMELINE:
            for flow, each in zip(flows, weights, strict=True):
                add_to_timeline(flow.times, flow.discounted, flow.payment.sign * each, self.timeline)


def alike(policies: Policies, rows: Array, names: frozenset[str]) -> tuple[Array, Array]:
    """`rows` sorted by horizon, and where each run of policies that agree in age, state and `names` starts."""
    facts = [policies.variable(name) for name in sorted(names - {"t", "year", "r", "age"})]
    columns = [column[rows] for column in (*facts, policies.state, policies.age, policies.horizon)]
    varying = [column for column in columns if len(rows) and np.any(column != column[0])] or [np.zeros(len(rows))]
    order = np.lexsort(varying)
    changes = np.any([np.diff(column[order], prepend=np.nan) != 0 for column in varying], axis=0)
    return rows[order], np.flatnonzero(changes)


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


def _chunks_of(policies: Policies, model: RateModel) -> Iterator[tuple[Array, Array]]:
    """Runs of rows that are solved together, each with the lane of every row."""
    rows, starts = alike(policies, np.arange(len(policies)), policies.product.shape_names)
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


def _value_exactly(result: Valuation, wanted: Array, model: RateModel, unknown: str | None, tally: Tally) -> None:
    """Enter the `wanted` rows. Those that differ only in their amounts have one lane."""
    for rows, lanes in _chunks_of(result.policies.take(wanted), model):
        rows = wanted[rows]
        policies = result.policies.take(rows)
        sample = sampled(policies.take(np.flatnonzero(np.diff(lanes, prepend=-1))), model)
        flows = project(sample, expected_too=tally is Tally.YEARLY)
        found = scaled(policies, np.array([flow.discounted.sum(axis=(0, 1))[lanes] for flow in flows]), unknown)
        result.enter(rows, found, unknown)
        if tables := sample.policies.reserves:
            result.technical[rows] = tables.today[tables.rows][lanes]

        problems = dict(found.problems)
        for lane, reason in sample.problems.items():
            problems |= dict.fromkeys(np.flatnonzero(lanes == lane).tolist(), reason)
        result.problems |= {int(rows[row]): reason for row, reason in problems.items()}
        weights = found.scales * policies.count
        weights[:, list(problems)] = 0
        result.add_up(flows, [np.bincount(lanes, each) for each in weights], tally)


def _value_sharing(result: Valuation, model: RateModel, unknown: str | None, tally: Tally, atlas: Atlas) -> None:
    """Enter all valid rows, from shared work where that is accurate and passes its check."""
    valid = result.valid
    draft = draft_of(result.valid_policies, model, unknown, atlas, by_year_too=tally is Tally.YEARLY)
    if draft is None:
        _value_exactly(result, valid, model, unknown, tally)
        return
    rows = valid[draft.estimate.rows]
    _value_exactly(result, np.delete(valid, draft.estimate.rows[draft.accepted]), model, unknown, tally)

    sample = rows[draft.sampled]
    result.shared = draft.checked(np.where(np.isin(sample, list(result.problems)), np.nan, result.values[:, sample]))
    if result.shared.redone:
        _value_exactly(result, rows[draft.accepted], model, unknown, tally)
        return
    result.enter(rows, draft.scaled, unknown, draft.accepted)
    if tally is Tally.YEARLY:
        result.yearly += draft.cash_flows(result.policies.count[rows])


def _with_behaviour(result: Valuation, model: RateModel, atlas: Atlas | None) -> Valuation:
    """With the change for a basis point that comes through formulas which use `r`."""
    rows = result.valid
    higher = value_policies(result.valid_policies, bumped(model), tally=Tally.NONE, atlas=atlas)
    if higher.problems:  # the totals must leave these out too, so they are made again without them
        more = {int(rows[row]): f"with rates a basis point higher, {why}" for row, why in higher.problems.items()}
        result = replace(result, problems=result.problems | more)
        return replace(result, yearly=value_policies(result.valid_policies, model, atlas=atlas).yearly)
    change = (higher.reserves - result.reserves[rows]) @ result.policies.count[rows]
    return replace(result, yearly=replace(result.yearly, behaviour=float(change - result.yearly.basis_point_change)))


def value_policies(
    policies: Policies, model: RateModel, solve: str = PREMIUM, tally: Tally = Tally.YEARLY, atlas: Atlas | None = None
) -> Valuation:
    """Value each policy, solving for `solve` where it is empty. With an `atlas`, they share work, but no timeline."""
    unknown = unknown_of(policies.product, solve)
    with np.errstate(all="ignore"):
        result = _started(policies, model, unknown)
        if atlas and tally is not Tally.TIMELINE:
            _value_sharing(result, model, unknown, tally, atlas)
        else:
            _value_exactly(result, result.valid, model, unknown, tally)
    if tally is Tally.YEARLY and policies.product.depends_on_interest:
        return _with_behaviour(result, model, atlas)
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
    bare = replace(valuation.valid_policies, product=product.without_options)
    without = _on_the_market(bare, model)
    without.values[list(without.problems)] = np.nan
    return valuation.reserves[rows] - without.values
