"""Reserves and cash flows by the kernel, in the valuation's own scenario and in any others."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ...vector.calls import Renamed
from ..products.amounts import FIXED, ORIGINAL
from ..products.policies import Policies
from ..products.product import KINDS, MAX_HORIZON
from ..scenario import Changes, Scenario
from ..tally import CHANGE, EXPECTED, FIGURES, PRESENT_VALUE, YEARS, CashFlows, Tally
from ..timeline import DATES, panel_of
from .forward import write_forward
from .interest import Figures, Periods, interest_arrays, periods_of
from .judging import write_tally
from .plan import Plan, plan_of
from .rules import COARSE, FINE
from .runs import Attempt, Run, attempts, check_models, function, hazard_settings

_UNCHANGED = Changes()


class Values(NamedTuple):
    """What one run found, as in a `Valuation`. The two sums are over the policies that it accepted."""

    values: Array
    discretionary: Array
    technical: Array
    near_cap: Array
    in_scenarios: list[Array]
    yearly: CashFlows
    timeline: Array


def add_forward(
    run: Run, name: Hashable, scenario: Scenario, figures: Figures, is_checked: bool, keeps: bool = False
) -> None:
    """The present values are then in (name, FINE), and the figures by period in (name, "by period")."""
    plan = run.plan
    changes = scenario.changes or _UNCHANGED
    run.turn_to(scenario.model)
    rules = (FINE, COARSE) if is_checked else (FINE,)
    for rule in rules:
        own = interest_arrays(
            plan.product, scenario.model, run.periods, run.count, figures if rule is FINE else "value"
        )
        own |= {
            "settings": hazard_settings(plan, changes.factors, changes.has_options),
            "values": Renamed((name, rule)),
        }
        own |= {"by period": Renamed((name if rule is FINE and figures != "value" else None, "by period"))}
        run.calls.add(function(write_forward, plan, rule, keeps and rule is FINE), own)
    run.compare((name, FINE), (name, COARSE if is_checked else FINE), len(plan.channels))


def _totals(run: Run, name: Hashable) -> Array:
    """Add the call that sums a solution's figures, and return its array [period, figure, channel, lane]."""
    by_period = run.calls.arrays[name, "by period"]
    totals = np.zeros(by_period.shape)
    own = {"by period": by_period, "totals": totals, "figures": by_period.shape[1]}
    run.calls.add(function(write_tally, len(run.plan.channels)), own)
    return totals


def _cash_flows(run: Run, by_period: dict[int, Array]) -> CashFlows:
    """From each figure's totals [period, channel]."""
    totals = np.zeros((YEARS, len(run.plan.channels), FIGURES))
    for figure, values in by_period.items():
        np.add.at(totals[..., figure], run.periods.years[: run.count], values)
    parts = [(channel.kind, channel.is_discretionary) for channel in run.plan.channels]
    return CashFlows.of_parts(parts, totals.transpose(1, 2, 0))


def _timeline(run: Run, by_period: Array, signs: Array) -> Array:
    """From the totals [period, date in its panel, channel]."""
    knots = run.periods.knots[: run.count + 1]
    timeline = np.zeros(len(DATES))
    np.add.at(timeline, 3 * panel_of((knots[1:] + knots[:-1]) / 2)[:, None] + np.arange(4), by_period @ signs)
    return timeline


def _differs_much(scenario: Scenario, model: RateModel, plan: Plan) -> bool:
    """Whether it needs an error estimate of its own. Another curve, or no options, makes no cell harder to solve."""
    has_other_chain = plan.rates != 1 and not np.array_equal(scenario.model.generator, model.generator)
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
    is_in_chain = tally is Tally.YEARLY and plan.rates != 1 and model.dimension > 1
    if is_in_chain:
        add_forward(run, "undiscounted", own, "undiscounted", is_checked=False)
    totals = [_totals(run, name) for name in ["own"] * (tally is not Tally.NONE) + ["undiscounted"] * is_in_chain]
    errors = run.finish()

    totals = [each.sum(axis=-1) for each in totals]
    signs = _signs(plan, own)
    by_channel = run.by_policy(("own", FINE))
    yearly = CashFlows()
    if tally is Tally.YEARLY:
        yearly = _cash_flows(
            run, {PRESENT_VALUE: totals[0][:, 0], CHANGE: totals[0][:, 1], EXPECTED: totals[-1][:, -1]}
        )
    technical = np.full(run.size, np.nan)
    if plan.technical:
        today = run.by_policy(("technical", FINE))
        technical = today[ORIGINAL] + ~run.policies.is_paid_up[: run.size] * today[FIXED]
    return errors, Values(
        values=np.array([[channel.kind == kind for channel in plan.channels] for kind in KINDS]) @ by_channel,
        discretionary=(signs * [channel.is_discretionary for channel in plan.channels]) @ by_channel,
        technical=technical,
        near_cap=run.by_policy("near cap") > 0 if plan.model.caps else np.zeros(run.size, bool),
        in_scenarios=[_signs(plan, each) @ run.by_policy((each, FINE)) for each in scenarios],
        yearly=yearly,
        timeline=_timeline(run, totals[0][:, 1:], signs) if tally is Tally.TIMELINE else np.zeros(len(DATES)),
    )


def reserves(policies: Policies, model: RateModel, tally: Tally, scenarios: Sequence[Scenario]) -> list[Attempt]:
    """Attempts that find `Values`, for valid policies with known parameters. No scenario may change a parameter."""
    plan = plan_of(policies.product)
    models = tuple(dict.fromkeys([model, *(each.model for each in scenarios)]))
    check_models(plan, models)

    def work(rows: Array, cells_a_year: int) -> tuple[Array, Values]:
        periods = periods_of(plan.product, models, cells_a_year == 1, tally is Tally.TIMELINE)
        return _values(Run(plan, policies.take(rows), periods, cells_a_year).prepare(), model, tally, scenarios)

    solutions = sum(
        each.dimension if plan.rates != 1 else 1 for each in [model] * 3 + [each.model for each in scenarios]
    )
    return list(attempts(plan, policies, len(plan.holdings) * solutions, work, "Valuing"))


def technical_values(policies: Policies, rates: Array) -> tuple[Array, Array]:
    """For policies on their technical basis: the accepted rows, and their values [amount, row] at the start."""
    plan = plan_of(policies.product)
    periods = Periods(np.arange(min(np.floor(policies.start.min()), 0), MAX_HORIZON + 2))

    def work(rows: Array, cells_a_year: int) -> tuple[Array, Array]:
        run = Run(plan, policies.take(rows), periods, cells_a_year).prepare(rates[rows])
        return run.finish(), run.by_policy(("technical", FINE))

    done = list(attempts(plan, policies, 2 * len(plan.holdings), work, "Solving on the technical basis"))
    rows = np.concatenate([each.rows[each.accepted] for each in done])
    return rows, np.concatenate([each.found[:, each.accepted] for each in done], axis=1)
