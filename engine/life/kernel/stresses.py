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
from . import facts
from .backward import write_backward
from .edges import UnsuitedError
from .interest import interest_arrays, periods_of
from .judging import TOLERANCE
from .plan import plan_of
from .reserves import add_forward
from .rules import FINE
from .runs import Attempt, Run, attempts, check_models, function, hazard_settings, work_a_year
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


def _acts_until(run: Run, *shocks: Shock) -> Array:
    """For each policy, the time after which these shocks change nothing."""
    if any(shock.changes_payments for shock in shocks):
        return np.full(len(run.policies), facts.NEVER)
    changed = [each for each in run.plan.product.transitions if any(shock.changes(each) for shock in shocks)]
    ends = [facts.closes(run.policies, each.window.in_time) for each in changed]
    return np.max([np.zeros(len(run.policies)), *ends], axis=0)


def _add_backward(run: Run, model: RateModel, shock: Shock, name: Hashable, later: Hashable, **own: Any) -> None:
    arrays = shock_arrays(run, model, shock) | _snapshots("reserves", name) | _snapshots("later reserves", later)
    run.calls.add(function(write_backward, run.plan, FINE), arrays | own)


def add_base(run: Run, model: RateModel) -> None:
    """Keep the reserves without a shock, as BASE."""
    _add_backward(run, model, NO_SHOCK, BASE, "none", restarts=0, until=np.full(len(run.policies), facts.NEVER))


def _add_strike(run: Run, model: RateModel, strike: Strike, years: int) -> Hashable:
    """For the first so many years. Return the name under which its reserves are kept until the next strike."""
    name: Hashable = BASE
    if strike.later != NO_SHOCK:
        _add_backward(run, model, strike.later, "later", name, restarts=0, until=_acts_until(run, strike.later))
        name = "later"
    if strike.first:
        until = np.minimum(_acts_until(run, strike.first, strike.later), years)
        _add_backward(run, model, strike.first, "first", name, restarts=1, until=until)
        name = "first"
    return name


def _add_projection(
    run: Run, model: RateModel, strikes: Mapping[Hashable, Strike], years: int
) -> Callable[[], Projection]:
    """Add the calls for one model and so many years, and return what collects their results."""
    plan = run.plan
    states = plan.product.live_states
    base = shock_arrays(run, model, NO_SHOCK)
    add_forward(run, model, Scenario("", model), "value", is_checked=True, keeps=True)
    add_base(run, model)
    found = {}
    costs = np.full((len(lapses(plan)), years, len(run.policies)), -np.inf)
    for name, strike in strikes.items():
        solution = _add_strike(run, model, strike, years)
        found[name] = np.zeros((len(states), years, len(run.policies)))
        own = base | _snapshots("reserves", solution) | {"by state": found[name], "wanted years": years}
        run.calls.add(function(write_expected_reserves, plan, FINE), own)
        if lapses(plan) and name == (ON_MASS_LAPSE if ON_MASS_LAPSE in strikes else BASE):
            own |= shock_arrays(run, model, strike.later) | {"by option": costs}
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
    """Attempts that find the summary of each model's projection, for the policies that they accept.

    Only the last model's goes past today.
    """
    plan = plan_of(policies.product, is_stressed=True)
    check_models(plan, models)
    if any(plan.stay_states & {*move} for move in lapses(plan)):
        raise UnsuitedError("can lapse from or into a state that uses duration and can be entered later")

    def work(rows: Array, cells_a_year: int) -> tuple[Array, list[_Found]]:
        periods = periods_of(plan, tuple(models), is_first_try=cells_a_year == 1)
        run = Run(plan, policies.take(rows), periods, cells_a_year).prepare()
        run.calls.arrays["years"] = int(run.policies.horizon.max()) + 1
        years = [1] * (len(models) - 1) + [run.calls.arrays["years"]]
        collectors = [_add_projection(run, model, strikes, wanted) for model, wanted in zip(models, years, strict=True)]
        errors = run.finish()
        accepted = np.flatnonzero(errors <= TOLERANCE)
        return errors, [summarise(run.policies.take(accepted), collect().take(accepted)) for collect in collectors]

    a_year = sum(work_a_year(plan, model) for model in models) * (len(strikes) + 4)
    return list(attempts(policies, 2 * a_year, work, "Stressing"))  # smaller runs, since every year's reserves are kept
