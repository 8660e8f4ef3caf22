"""The reserves at the start of each year under the standard formula's shocks, by the kernel."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ...vector.calls import Renamed
from ..products.policies import Policies
from ..scenario import Scenario
from ..solver.discount import prices_after_tax
from ..stress.shocks import BASE, NO_SHOCK, ON_MASS_LAPSE, Projection, Shock, Strike
from .backward import write_backward
from .edges import UnsuitedError
from .interest import interest_arrays, periods_of
from .judging import TOLERANCE
from .plan import plan_of
from .reserves import add_forward
from .rules import FINE
from .runs import Attempt, Run, attempts, check_models, function, hazard_settings
from .year_starts import lapses, write_expected_reserves, write_option_costs

_Found = TypeVar("_Found")


def _snapshots(role: str, name: Hashable) -> dict[Hashable, Any]:
    return {(role, part): Renamed((name, part)) for part in ("main", "stays")}


def shock_arrays(run: Run, model: RateModel, shock: Shock) -> dict[Hashable, Any]:
    """What the backward equations read of a model and a shock."""
    plan = run.plan
    weights = [(-1 if each.kind == "premium" else 1) * shock.factor_on(each) for each in plan.channels]
    return interest_arrays(plan.product, model, run.periods, run.count) | {
        "settings": hazard_settings(plan, shock),
        "weights": np.array(weights),
        "inflation": np.log(shock.extra_inflation(run.policies)),
    }


def add_backward(run: Run, model: RateModel, shock: Shock, name: Hashable, later: Hashable = None) -> None:
    """Keep its reserves under a name. With the name of `later` ones, the shock lasts a year, and those follow."""
    own = shock_arrays(run, model, shock) | _snapshots("reserves", name) | _snapshots("later reserves", later or "none")
    run.calls.add(function(write_backward, run.plan, FINE), own | {"restarts": int(later is not None)})


def _add_projection(run: Run, model: RateModel, strikes: Mapping[Hashable, Strike]) -> Callable[[], Projection]:
    """Add the calls for one model, and return what collects their results."""
    plan = run.plan
    states = plan.product.live_states
    years = run.calls.arrays["years"]
    base = shock_arrays(run, model, NO_SHOCK)
    add_forward(run, model, Scenario("", model), "value", is_checked=True, keeps=True)
    add_backward(run, model, NO_SHOCK, "base")
    found = {}
    costs = np.full((len(lapses(plan)), years, len(run.policies)), -np.inf)
    for name, (later, first) in strikes.items():
        solution = "base"
        if later != NO_SHOCK:
            add_backward(run, model, later, solution := "later")
        if first:
            add_backward(run, model, first, "first", later=solution)
            solution = "first"
        found[name] = np.zeros((len(states), years, len(run.policies)))
        own = base | _snapshots("reserves", solution) | {"by state": found[name]}
        run.calls.add(function(write_expected_reserves, plan, FINE), own)
        if lapses(plan) and name == (ON_MASS_LAPSE if ON_MASS_LAPSE in strikes else BASE):
            own = shock_arrays(run, model, later) | _snapshots("reserves", solution) | {"by option": costs}
            run.calls.add(function(write_option_costs, plan, FINE), own)

    def collected() -> Projection:
        prices = prices_after_tax(model, plan.product.tax, np.arange(years, dtype=float)[:, None, None])[:, 0]
        prices = np.maximum(prices, np.finfo(float).tiny)
        for values in (*found.values(), costs):
            values /= prices
        return Projection(found, dict(zip(lapses(plan), costs, strict=True)))

    return collected


def projections(
    policies: Policies,
    models: Sequence[RateModel],
    strikes: Mapping[Hashable, Strike],
    summarise: Callable[[Policies, Projection], _Found],
) -> list[Attempt]:
    """Attempts that find the summary of each model's projection, for the policies that they accept."""
    plan = plan_of(policies.product, is_stressed=True)
    check_models(plan, models)
    if any(plan.stay_states & {*move} for move in lapses(plan)):
        raise UnsuitedError("can lapse from or into a state that uses duration and can be entered later")

    def work(rows: Array, cells_a_year: int) -> tuple[Array, list[_Found]]:
        periods = periods_of(plan.product, tuple(models), is_first_try=cells_a_year == 1)
        run = Run(plan, policies.take(rows), periods, cells_a_year).prepare()
        run.calls.arrays["years"] = int(run.policies.horizon.max()) + 1
        collectors = [_add_projection(run, model, strikes) for model in models]
        errors = run.finish()
        accepted = np.flatnonzero(errors <= TOLERANCE)
        return errors, [summarise(run.policies.take(accepted), collect().take(accepted)) for collect in collectors]

    solutions = sum(model.dimension if plan.rows.uses_rate else 1 for model in models) * (len(strikes) + 4)
    return list(attempts(plan, policies, 2 * len(plan.holdings) * solutions, work, "Stressing"))
