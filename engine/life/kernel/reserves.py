"""Reserves and cash flows by the kernel, in the valuation's own scenario and in any others."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ...vector.calls import Renamed
from ...vector.traced import LANES
from ..products.amounts import FIXED, ORIGINAL
from ..products.policies import Policies
from ..products.product import KINDS, MAX_HORIZON
from ..scenario import Changes, Scenario
from ..stress.shocks import Shock
from ..tally import CHANGE, EXPECTED, FIGURES, PRESENT_VALUE, YEARS, CashFlows, Part, Tally, added
from ..timeline import DATES, panel_of
from .facts import Fact, may_reach
from .forward import write_forward
from .interest import Figures, Periods, interest_arrays, periods_of
from .judging import write_comparison_by_year, write_tally
from .plan import Plan, plan_of
from .rules import COARSE, FINE, Rule
from .runs import Attempt, Run, attempts, check_models, function, hazard_settings, work_a_year

_UNCHANGED = Changes()


class Values(NamedTuple):
    """What one run found, as in a `Valuation`. The last two are sums over the accepted policies, by group."""

    values: Array
    discretionary: Array
    technical: Array
    technical_benefits: Array
    near_cap: Array
    in_scenarios: list[Array]
    yearly: CashFlows
    timelines: dict[int, Array]


def _reach_without_options(run: Run, rule: Rule) -> dict[Hashable, Renamed]:
    """So that the forward equations skip the states to which only an option leads."""
    keys = (each.key for each in function(write_forward, run.plan, rule, False).arguments)
    reaches = (key for key in keys if isinstance(key, Fact) and key.function is may_reach)
    return {key: Renamed(Fact(may_reach, (*key.arguments, False))) for key in reaches}


def add_forward(
    run: Run, name: Hashable, scenario: Scenario, figures: Figures, is_checked: bool, keeps: bool = False
) -> None:
    """The present values are then in (name, FINE), and the figures by period in (name, "by period")."""
    plan = run.plan
    changes = scenario.changes or _UNCHANGED
    run.turn_to(scenario.model)
    calls = {}
    rules = [FINE, COARSE] if is_checked else [FINE]
    for rule in rules:
        counted: Figures = figures if rule is FINE else "value"
        own = interest_arrays(plan.product, scenario.model, run.periods, run.count, counted) | {
            "settings": hazard_settings(plan, Shock(tuple(changes.factors.items())), changes.has_options),
            "values": Renamed((name, rule)),
            "by period": Renamed((rule if counted == "value" else name, "by period")),
        }
        calls[rule] = own | ({} if changes.has_options else _reach_without_options(run, rule))
        run.add_chances(rule, own, (scenario.model, counted == "undiscounted"))
        run.calls.add(function(write_forward, plan, rule, keeps and rule is FINE), calls[rule])
    run.compare((name, FINE), (name, rules[-1]), len(plan.channels))
    if is_checked and plan.has_stays and plan.edges.is_smooth_in_duration:
        both = calls[FINE] | {"other periods": calls[COARSE]["by period"]}
        run.calls.add(function(write_comparison_by_year, len(plan.channels)), both)


def _totals(run: Run, name: Hashable) -> Callable[[], dict[int, Array]]:
    """Add the call that sums a solution's figures, and return what collects them: [period, figure, channel] by group.

    Each lane is summed by itself, over a run of packs in which its group stays the same.
    """
    groups = run.policies.groups.reshape(run.packs, LANES)
    starts_run = np.append(True, np.any(groups[1:] != groups[:-1], axis=1))
    by_period = run.calls.arrays[name, "by period"]
    totals = np.zeros((starts_run.sum(), *by_period.shape))
    own = {"by period": by_period, "totals": totals, "figures": by_period.shape[1]}
    own |= {"runs": len(totals), "run of pack": np.cumsum(starts_run) - 1}
    run.calls.add(function(write_tally, len(run.plan.channels)), own)
    return lambda: added(
        (group, of_run @ (1.0 * (lanes == group)))
        for of_run, lanes in zip(totals, groups[starts_run], strict=True)
        for group in np.unique(lanes).tolist()
    )


def _cash_flows(run: Run, discounted: dict[int, Array], undiscounted: dict[int, Array]) -> CashFlows:
    """The first totals begin with the present value and its change, and the second end with the plain payments."""
    parts = []
    in_year = 1.0 * (run.periods.years[: run.count, None] == np.arange(YEARS))
    for group, totals in discounted.items():
        by_period = np.empty((FIGURES, *totals[:, 0].T.shape))
        by_period[EXPECTED] = undiscounted[group][:, -1].T
        by_period[PRESENT_VALUE] = totals[:, 0].T
        by_period[CHANGE] = totals[:, 1].T
        for channel, figures in zip(run.plan.channels, (by_period @ in_year).swapaxes(0, 1), strict=True):
            parts.append((Part(group, channel.name, channel.kind, channel.is_discretionary), figures))
    return CashFlows(added(parts))


def _timeline(run: Run, by_period: Array, signs: Array) -> Array:
    """From the totals [period, date in its panel, channel]."""
    knots = run.periods.knots[: run.count + 1]
    timeline = np.zeros(len(DATES))
    np.add.at(timeline, 3 * panel_of((knots[1:] + knots[:-1]) / 2)[:, None] + np.arange(4), by_period @ signs)
    return timeline


def _differs_much(scenario: Scenario, model: RateModel, plan: Plan) -> bool:
    """Whether it needs an error estimate of its own. Another curve, or no options, makes no cell harder to solve."""
    has_other_chain = plan.rows.uses_rate and not np.array_equal(scenario.model.generator, model.generator)
    return has_other_chain or bool(scenario.changes and scenario.changes.factors)


def _signs(plan: Plan, scenario: Scenario) -> Array:
    """How each channel enters the reserve."""
    by_kind = {"benefit": 1.0, "premium": -1.0, "expense": (scenario.changes or _UNCHANGED).expenses}
    return np.array([by_kind[channel.kind] for channel in plan.channels])


def _values(run: Run, model: RateModel, tally: Tally, scenarios: Sequence[Scenario]) -> tuple[Array, Values]:
    plan = run.plan
    own = Scenario("", model)
    figures: dict[Tally, Figures] = {Tally.NONE: "value", Tally.YEARLY: "cash flows", Tally.TIMELINE: "timeline"}
    add_forward(run, "own", own, figures[tally], is_checked=True)
    for each in sorted(scenarios, key=lambda each: each.model is not model):
        add_forward(run, each, each, "value", _differs_much(each, model, plan))
    is_in_chain = tally is Tally.YEARLY and plan.rows.uses_rate and model.dimension > 1
    if is_in_chain:
        add_forward(run, "undiscounted", own, "undiscounted", is_checked=False)
    collectors = [_totals(run, name) for name in ["own"] * (tally is not Tally.NONE) + ["undiscounted"] * is_in_chain]
    errors = run.finish()

    totals = [collect() for collect in collectors]
    signs = _signs(plan, own)
    by_channel = run.by_policy(("own", FINE))
    technical = benefits = np.full(run.size, np.nan)
    if plan.technical:
        today = run.by_policy(("technical", FINE))
        benefits = today[ORIGINAL]
        technical = benefits + ~run.policies.is_paid_up[: run.size] * today[FIXED]
    by_group = totals[0] if tally is Tally.TIMELINE else {}
    return errors, Values(
        values=np.array([[channel.kind == kind for channel in plan.channels] for kind in KINDS]) @ by_channel,
        discretionary=(signs * [channel.is_discretionary for channel in plan.channels]) @ by_channel,
        technical=technical,
        technical_benefits=benefits,
        near_cap=run.by_policy("near cap") > 0 if plan.model.caps else np.zeros(run.size, bool),
        in_scenarios=[_signs(plan, each) @ run.by_policy((each, FINE)) for each in scenarios],
        yearly=_cash_flows(run, totals[0], totals[-1]) if tally is Tally.YEARLY else CashFlows(),
        timelines={group: _timeline(run, each[:, 1:], signs) for group, each in by_group.items()},
    )


def reserves(policies: Policies, model: RateModel, tally: Tally, scenarios: Sequence[Scenario]) -> list[Attempt]:
    """Attempts that find `Values`, for valid policies with known parameters. Each scenario must only scale."""
    plan = plan_of(policies.product)
    models = tuple(dict.fromkeys([model, *(each.model for each in scenarios)]))
    check_models(plan, models)

    def work(rows: Array, cells_a_year: int) -> tuple[Array, Values]:
        periods = periods_of(plan, models, cells_a_year == 1, tally is Tally.TIMELINE)
        return _values(Run(plan, policies.take(rows), periods, cells_a_year).prepare(), model, tally, scenarios)

    a_year = sum(work_a_year(plan, each) for each in [model] * 3 + [each.model for each in scenarios])
    return list(attempts(policies, a_year, work, "Valuing"))


def technical_values(policies: Policies, rates: Array) -> tuple[Array, Array]:
    """For policies on their technical basis: the accepted rows, and their values [amount, row] at the start."""
    plan = plan_of(policies.product)
    periods = Periods(np.arange(min(np.floor(policies.start.min()), 0), MAX_HORIZON + 2))

    def work(rows: Array, cells_a_year: int) -> tuple[Array, Array]:
        run = Run(plan, policies.take(rows), periods, cells_a_year).prepare(rates[rows])
        return run.finish(), run.by_policy(("technical", FINE))

    done = list(attempts(policies, 2 * work_a_year(plan), work, "Solving on the technical basis"))
    rows = np.concatenate([each.rows[each.accepted] for each in done])
    return rows, np.concatenate([each.found[:, each.accepted] for each in done], axis=1)
