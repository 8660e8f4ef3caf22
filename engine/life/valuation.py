"""Reserves, premiums and cash flows of many policies of one product.

A reserve is the sum, over the streams of every payment, of the policy's scale times the present value of the stream's
profile (the paper's reserve theorem, section 5.2, summed over final states).
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..progress import report_progress
from ..rates import RateModel
from . import technical
from .caps import near_caps
from .equivalence import Balance, Solved, solve_by_newton, solve_explicitly, unknown_of
from .fast_path import FastPath, by_kernel, is_worth_a_kernel
from .kernel import reserves as kernel
from .kernel.edges import UnsuitedError
from .preparation import chunks, sampled
from .products.amounts import Amount
from .products.checks import problems_of
from .products.policies import Policies
from .products.product import KINDS, PREMIUM, Product
from .products.reserve_tables import ReserveTables
from .scaling import Scaled, scaled
from .scenario import Changes, Scenario
from .solver.discount import bumped
from .solver.projection import Flow, project
from .tally import SIGNS, CashFlows, Part, Tally, by_year
from .timeline import DATES, add_to_timeline

_KEPT_AT_ONCE = 2000  # policies whose technical reserves are kept for all their scenarios: some 100 MB
_WITHOUT_OPTIONS = Changes(has_options=False)


@dataclass(eq=False)
class Valuation:
    """The values of some policies of one product. Those by policy are for one life.

    Attributes:
        policies: With the solved parameters filled in.
        values: The present values, [kind, policy].
        solved: Whether equivalence found a parameter.
        problems: Why a policy cannot be valued, by row. The sums leave those out.
        technical: The technical reserve, or NaN without a technical basis.
        technical_benefits: Its part for the benefits, where a formula needs that.
        discretionary: The part of the reserve that only future dividends bring.
        near_cap: Whether a cap on the account may bind on other paths than the one that decides its side.
        in_scenarios: The reserves in each scenario that was asked for.
        yearly: The cash flows of all the lives.
        timeline: Their present values net of premiums, on `timeline.DATES`.
        fast_path: How many the kernel took, and why not the others.
    """

    policies: Policies
    values: Array
    solved: Array
    problems: dict[int, str]
    technical: Array
    technical_benefits: Array
    discretionary: Array
    near_cap: Array
    in_scenarios: dict[Scenario, Array] = field(default_factory=dict)
    yearly: CashFlows = field(default_factory=CashFlows)
    timeline: Array = field(default_factory=lambda: np.zeros(len(DATES)))
    fast_path: FastPath = field(default_factory=FastPath)

    @classmethod
    def empty(cls, policies: Policies, problems: dict[int, str]) -> "Valuation":
        size = len(policies)
        return cls(
            policies,
            values=np.zeros((len(KINDS), size)),
            solved=np.zeros(size, bool),
            problems=problems,
            technical=np.full(size, np.nan),
            technical_benefits=np.full(size, np.nan),
            discretionary=np.zeros(size),
            near_cap=np.zeros(size, bool),
        )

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
        """The policies without a problem."""
        return self.policies.take(self.valid) if self.problems else replace(self.policies)

    def total_in(self, scenario: Scenario) -> float:
        """The reserve of all the valid policies' lives in one of its scenarios."""
        rows = self.valid
        return float(self.in_scenarios[scenario][rows] @ self.policies.count[rows])

    def enter_kernels(self, rows: Array, found: kernel.Values, accepted: Array, scenarios: Sequence[Scenario]) -> None:
        """Keep what the kernel found for the `accepted` of these rows."""
        rows = rows[accepted]
        self.values[:, rows] = found.values[:, accepted]
        self.discretionary[rows] = found.discretionary[accepted]
        self.technical[rows] = found.technical[accepted]
        self.technical_benefits[rows] = found.technical_benefits[accepted]
        self.near_cap[rows] = found.near_cap[accepted]
        for scenario, reserves in zip(scenarios, found.in_scenarios, strict=True):
            self.in_scenarios[scenario][rows] = reserves[accepted]
        self.yearly += found.yearly
        self.timeline += sum(found.timelines.values())

    def enter(self, rows: Array, found: Scaled, unknown: str | None) -> None:
        """Keep the values that the general solver found for these rows."""
        self.values[:, rows] = found.values
        self.discretionary[rows] = found.discretionary
        if unknown and found.solved:
            self.policies.parameters[unknown][rows] = found.solved.values
            self.solved[rows] = found.solved.found

    def add_up(self, flows: list[Flow], weights: Array, lanes: Array, groups: Array, tally: Tally) -> None:
        """Add the flows of every stream, for policies that each have a lane, a group, and a weight for each stream."""
        for flow, weight in zip(flows, weights, strict=True):
            payment = flow.stream.payment
            if tally is Tally.TIMELINE:
                add_to_timeline(flow.times, flow.discounted, payment.sign * np.bincount(lanes, weight), self.timeline)
            elif tally is Tally.YEARLY:
                figures = by_year(flow)
                totals = {
                    Part(group, payment.name, payment.kind, flow.stream.is_discretionary): np.tensordot(
                        np.bincount(lanes, weight * (groups == group)), figures, 1
                    )
                    for group in np.unique(groups).tolist()
                }
                self.yearly += CashFlows(totals)


def alike(policies: Policies, rows: Array, names: frozenset[str]) -> tuple[Array, Array]:
    """`rows` sorted by horizon, and where each run of policies that agree in age, state and `names` starts."""
    facts = [policies.variable(name) for name in sorted(names - {"t", "year", "r", "age"})]
    columns = [column[rows] for column in (*facts, policies.state, policies.age, policies.horizon)]
    varying = [column for column in columns if len(rows) and np.any(column != column[0])] or [np.zeros(len(rows))]
    order = np.lexsort(varying)
    changes = np.any([np.diff(column[order], prepend=np.nan) != 0 for column in varying], axis=0)
    return rows[order], np.flatnonzero(changes)


def _on_the_market(policies: Policies, model: RateModel, exact: bool = True) -> Balance:
    trial = value_policies(policies, model, tally=Tally.NONE, exact=exact)
    return Balance(trial.reserves, np.abs(trial.values).sum(axis=0), trial.problems)


def _technical_by_kernel(policies: Policies, rates: Array) -> tuple[Array, Array]:
    with suppress(UnsuitedError):
        if is_worth_a_kernel(policies):
            return kernel.technical_values(policies, rates)
    return np.empty(0, int), np.empty((len(Amount), 0))


def _solve_on_technical_basis(policies: Policies, model: RateModel, unknown: str, exact: bool) -> Solved:
    """A premium that the technical basis leaves open is refused if the market basis can still collect it."""
    basis = policies.product.technical
    assert basis is not None
    if not basis.product.is_linear_in(unknown):
        solved = solve_by_newton(policies, unknown, technical.balance)
    elif exact:
        solved = solve_explicitly(policies, unknown, technical.balance)
    else:
        solved = solve_explicitly(policies, unknown, partial(technical.balance, quickly=_technical_by_kernel))
    left_open = np.setdiff1d(np.flatnonzero(~solved.found), list(solved.problems))
    if len(left_open):
        some = policies.take(left_open)
        on_market = solve_explicitly(some, unknown, partial(_on_the_market, model=model, exact=exact))
        for row in left_open[on_market.found].tolist():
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


def _started(policies: Policies, model: RateModel, unknown: str | None, exact: bool) -> Valuation:
    """A valuation with no values yet. The unknown is found, unless the general solver's present values will give it."""
    policies = policies.completed()
    product = policies.product
    if unknown:
        policies = policies.having(unknown, policies.parameters[unknown].copy())
    problems = problems_of(replace(policies), unknown)  # on a twin, whose cached dates may depend on the unknown
    result = Valuation.empty(policies, problems)
    if not unknown or (
        product.is_linear_in(unknown) and not product.technical and (exact or not is_worth_a_kernel(policies))
    ):
        return result
    rows = result.valid[np.isnan(policies.parameters[unknown][result.valid])]
    if len(rows):
        rows = rows[np.argsort(policies.age[rows])[::-1]]  # so that neighbours take about as many cells
        if product.technical:
            solved = _solve_on_technical_basis(policies.take(rows), model, unknown, exact)
        elif product.is_linear_in(unknown):
            on_market = partial(_on_the_market, model=model, exact=False)
            solved = solve_explicitly(policies.take(rows), unknown, on_market)
        else:
            solved = solve_by_newton(policies.take(rows), unknown, partial(_on_the_market, model=model))
        policies.parameters[unknown][rows] = solved.values
        result.solved[rows] = solved.found
        result.problems |= {int(rows[row]): reason for row, reason in solved.problems.items()}
    return result


def _by_solver(
    result: Valuation,
    wanted: Array,
    model: RateModel,
    unknown: str | None,
    tally: Tally,
    tables: ReserveTables | None = None,
) -> None:
    """Enter the `wanted` rows, whose technical reserves are in `tables`. Like policies share a lane."""
    taken = replace(result.policies.take(wanted), reserves=tables)
    for rows, lanes in _chunks_of(taken, model):
        policies = taken.take(rows)
        rows = wanted[rows]
        sample = sampled(policies.take(np.flatnonzero(np.diff(lanes, prepend=-1))), model)
        flows = project(sample, expected_too=tally is Tally.YEARLY)
        found = scaled(policies, np.array([flow.discounted.sum(axis=(0, 1))[lanes] for flow in flows]), unknown)
        result.enter(rows, found, unknown)

        problems = dict(found.problems)
        for lane, reason in sample.problems.items():
            problems |= dict.fromkeys(np.flatnonzero(lanes == lane).tolist(), reason)
        result.problems |= {int(rows[row]): reason for row, reason in problems.items()}
        weights = found.scales * policies.count
        weights[:, list(problems)] = 0
        result.add_up(flows, weights, lanes, policies.groups, tally)


def _value_in(
    scenario: Scenario, result: Valuation, rows: Array, tables: ReserveTables | None, exact: bool
) -> dict[int, str]:
    """Enter the reserves of these rows in a scenario, and return the problems that it brings."""
    policies = replace(result.policies.take(rows), reserves=tables)
    changed = scenario.changes.applied(policies) if scenario.changes else policies
    found = value_policies(changed, scenario.model, tally=Tally.NONE, exact=exact)
    reasons = dict.fromkeys(np.flatnonzero(found.solved).tolist(), "the premium is undefined") | found.problems
    reserves = found.reserves
    reserves[list(reasons)] = np.nan
    result.in_scenarios[scenario][rows] = reserves
    return {
        int(rows[row]): f"in scenario {scenario.name!r}, {why}" for row, why in reasons.items() if scenario.is_required
    }


def _runs(result: Valuation, rows: Array) -> Iterator[tuple[Array, ReserveTables | None]]:
    """These rows in runs, each with its technical reserves, which are solved for here and nowhere else."""
    policies = result.policies
    rows = rows[np.argsort(policies.horizon[rows], kind="stable")]
    for start in range(0, len(rows), _KEPT_AT_ONCE):
        run = rows[start : start + _KEPT_AT_ONCE]
        report_progress("Valuing, by the general solver", start, len(rows))
        if not policies.product.technical:
            yield run, None
            continue
        with_tables, problems = technical.with_reserves(policies.take(run))
        assert with_tables.reserves is not None
        result.technical[run], result.technical_benefits[run] = with_tables.reserves.today[with_tables.reserves.rows].T
        result.problems |= {int(run[row]): reason for row, reason in problems.items()}
        good = np.delete(np.arange(len(run)), list(problems))
        if len(good):
            yield run[good], with_tables.reserves.take(good)


def _value(result: Valuation, model: RateModel, unknown: str | None, tally: Tally, exact: bool) -> dict[int, str]:
    """Enter all valid rows, by the kernel where it can, and return the problems that only their scenarios bring."""
    valid = result.valid
    alongside = [each for each in result.in_scenarios if not each.changes or each.changes.only_scales]
    solve = partial(kernel.reserves, model=model, tally=tally, scenarios=alongside)
    attempts, left, result.fast_path = by_kernel(result.valid_policies, solve, exact)
    for attempt in attempts:
        result.enter_kernels(valid[attempt.rows], attempt.found, attempt.accepted, alongside)
    in_scenarios = dict[int, str]()
    if result.fast_path.policies:
        for scenario in (each for each in result.in_scenarios if each not in alongside):
            in_scenarios = _value_in(scenario, result, np.delete(valid, left), None, exact) | in_scenarios
    for rows, tables in _runs(result, valid[left]):
        _by_solver(result, rows, model, unknown, tally, tables)
        if tables and tally is Tally.YEARLY:
            result.near_cap[rows] = near_caps(replace(result.policies.take(rows), reserves=tables), model)
        good = ~np.isin(rows, list(result.problems))
        for scenario in result.in_scenarios if good.any() else ():
            in_scenarios = _value_in(scenario, result, rows[good], tables and tables.take(good), True) | in_scenarios
    return in_scenarios


def value_policies(
    policies: Policies,
    model: RateModel,
    solve: str = PREMIUM,
    tally: Tally = Tally.YEARLY,
    scenarios: Sequence[Scenario] = (),
    exact: bool = False,
) -> Valuation:
    """Value each policy, solving for `solve` where it is empty. If `exact`, the general solver takes them all."""
    unknown = unknown_of(policies.product, solve)
    higher = Scenario("rates a basis point higher", bumped(model))
    responds = tally is Tally.YEARLY and policies.product.depends_on_interest
    with np.errstate(all="ignore"):
        result = _started(policies, model, unknown, exact)
        result.in_scenarios = {each: np.zeros(len(policies)) for each in (*scenarios, *[higher] * responds)}
        if late_problems := _value(result, model, unknown, tally, exact):
            result.problems |= late_problems  # the sums must leave these out too, so they are made again without them
            result.yearly = value_policies(result.valid_policies, model, exact=exact).yearly
        elif responds:
            rows = result.valid
            change = (result.in_scenarios[higher] - result.reserves)[rows] @ policies.count[rows]
            result.yearly = replace(result.yearly, behaviour=float(change - result.yearly.basis_point_change))
    return result


def without_options(product: Product, model: RateModel) -> Scenario | None:
    """The scenario in which nobody surrenders or converts, if the product has such options and a technical basis."""
    if not product.technical or product.without_options is product:
        return None
    return Scenario("without options", model, _WITHOUT_OPTIONS, is_required=False)


def option_costs(valuation: Valuation, scenario: Scenario | None) -> Array:
    """For one life of each policy: its reserve, less that in the scenario of `without_options`."""
    return valuation.reserves - valuation.in_scenarios[scenario] if scenario else np.zeros(len(valuation.policies))
