"""The figures of one policy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data import Basis
from ..engine.distribution.result import FEWEST_BEYOND, Distribution, check_levels
from ..engine.distribution.routes import Routes, SeriesSettings, routes
from ..engine.distribution.sampled import Sampled
from ..engine.life import Contract
from ..engine.life.caps import near_caps
from ..engine.life.contract import policy_of
from ..engine.life.products.product import ACCOUNT
from ..engine.life.tally import Tally
from ..engine.life.valuation import value_policies
from ..reports.tables import amount, level
from ..schemas.contract import ContractResult
from ..schemas.results import by_level
from ..schemas.risk import RouteQuantiles
from ..schemas.valuation import TypicalChain
from .past_curve import Exposure, on_flat_forward
from .remarks import NEAR_CAP, date_warnings, differs_from_account
from .typical_chain import on_typical_chain, typical_chain, typical_flags

_YEARLY_UP_TO = 15  # a longer contract's reserves are listed every five years


class QuantileRequest(NamedTuple):
    """The levels, and the settings of the series and of the simulation that are shown beside the grid."""

    levels: Sequence[float]
    series: SeriesSettings
    paths: int
    seed: int


def unresolved_flags(law: Distribution, levels: Sequence[float], finer: str = "a smaller --precision") -> list[str]:
    """A sentence for each level whose quantile is too uncertain to use."""
    flags = []
    for at in levels:
        if not law.is_resolved(at):
            low, high = law.bounds(at, deviations=4)
            size = max(abs(low), abs(high))
            known = f"it lies between about {amount(low, size)} and {amount(high, size)}"
            if law.draws * min(at, 1 - at) < FEWEST_BEYOND and law.draws:
                known = f"fewer than {FEWEST_BEYOND} of the {law.draws:,} scenarios lie beyond it"
            remedy = f"Use another level, or {finer}." if law.draws else "Use another level."
            flags.append(f"The {level(at)} quantile could not be resolved: {known}. {remedy}")
    return flags


def route_quantiles(found: Routes, levels: Sequence[float]) -> RouteQuantiles:
    """Each route at these levels."""
    best = found.best
    simulated = Sampled.of(found.simulated, best.mean, best.std)
    return RouteQuantiles(
        grid=[math.nan if best.draws else best.quantile(level) for level in levels],
        grid_error=[math.nan if best.draws else best.error(level) for level in levels],
        simulation=[simulated.quantile(level) for level in levels],
        simulation_error=[simulated.error(level) for level in levels],
        jacobi=found.series_quantiles("jacobi", levels),
        hermite=found.series_quantiles("hermite", levels),
        notes=found.notes,
    )


def _warnings(contract: Contract) -> list[str]:
    model = contract.model
    warnings = []
    if model.last_maturity and contract.horizon > model.last_maturity:
        policy = policy_of(contract)
        flat = on_flat_forward(policy, model)
        exposure = Exposure.of(value_policies(policy, model, scenarios=[flat] if flat else []), model, flat)
        warnings += exposure.flags(contract.benefits)
        warnings.append(
            f"The policy runs past the curve's last maturity, {model.last_maturity:g} years, "
            f"where the chain extrapolates. {exposure.in_words(model)}"
        )
    if near_caps(policy_of(contract), model)[0]:
        warnings.append(f"This is a policy {NEAR_CAP}.")
    warnings += date_warnings(model, policy_of(contract).date)
    if min(contract.benefits, contract.premiums, contract.expenses) < 0:
        warnings.append("Its benefits, premiums or expenses are negative, though amounts should be written positive.")
    if (
        differs_from_account(contract.technical_reserve or 0.0, contract.parameters.get(ACCOUNT, math.nan))
        and contract.product.technical
    ):
        warnings.append("Its technical reserve is not its account, which is not used. Use --solve to make them agree.")
    return warnings


def _on_typical_chain(contract: Contract) -> TypicalChain | None:
    scenario = on_typical_chain(contract.product, contract.model)
    if scenario is None:
        return None
    found = value_policies(policy_of(contract), scenario.model, tally=Tally.NONE)
    return typical_chain(contract.reserve, math.nan if found.problems else found.reserves[0] - contract.reserve)


def contract_result(contract: Contract, basis: Basis, order: int, request: QuantileRequest | None) -> ContractResult:
    """With raw moments up to this `order` and, if they are requested, quantiles."""
    policy = policy_of(contract)
    model = contract.model
    states = contract.product.states
    step = 1 if contract.horizon <= _YEARLY_UP_TO else 5
    times = [*np.arange(0.0, contract.horizon - 1e-6, step).tolist(), contract.horizon]
    by_rate = contract.state_reserves(times)
    averaged = np.einsum("tsa,ta->st", by_rate, model.initial @ model.discount_matrix(0, times, power=0))
    by_route = None
    quantiles = {}
    typical = _on_typical_chain(contract)
    warnings = [*typical_flags(typical, contract.benefits), *basis.warnings, *_warnings(contract)]
    if request:
        check_levels(request.levels)
        levels = sorted(set(request.levels))
        found = routes(policy, model, levels, request.series, request.paths, request.seed)
        warnings += unresolved_flags(found.best, levels)
        by_route = route_quantiles(found, levels)
        quantiles = by_level(found.best.quantile, levels)
    amounts = (node for payment in contract.product.payments for node in payment.amount.nodes())
    technical = contract.product.technical.product.nodes if contract.product.technical else ()
    uses_tables = any(node.operation in ("table", "listed") for node in (*contract.product.nodes, *amounts, *technical))
    assumed = list(basis.assumed) if uses_tables else []
    for state in contract.product.clocked_states:
        assumed.append(
            f"The reserves in {states[state]} are for a life that has stayed there since today's stay began."
        )
    return ContractResult(
        product=contract.product.name,
        age=policy.age[0],
        state=states[policy.state[0]],
        parameters=contract.parameters,
        solved=contract.solved,
        premium=contract.premium,
        reserve=contract.reserve,
        benefits=contract.benefits,
        premiums=contract.premiums,
        expenses=contract.expenses,
        moments=contract.moments(order).tolist(),
        quantiles=quantiles,
        routes=by_route,
        times=times,
        reserves=dict(zip(states, averaged.tolist(), strict=True)),
        reserves_by_rate_state=dict(zip(states, by_rate[0].tolist(), strict=True)),
        assumed=assumed,
        warnings=warnings,
        technical_reserve=contract.technical_reserve,
        option_cost=contract.option_cost,
        guaranteed=contract.guaranteed,
        discretionary=contract.discretionary,
        typical_volatility=typical,
    )
