"""The solvency figures of a portfolio, from its valuation and its products' stresses."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..data import Basis
from ..data.scenarios import without_risk
from ..engine.life.fast_path import FastPath
from ..engine.life.products.policies import Policies
from ..engine.life.products.product import KINDS, Product
from ..engine.life.stress.run_off import RunOff, run_offs
from ..engine.life.stress.shocks import struck_twice
from ..engine.life.stress.standard_formula import LIFE_RISKS
from ..engine.life.tally import YEARS
from ..reports.solvency import Curves, SolvencyReport
from ..reports.valuation import ValuationReport
from ..schemas.results import PolicyCounts, ValuationResult
from ..schemas.solvency import ProductStresses, SolvencyResult, YearOfCapital
from .solvency_basis import DOWN, UP, SolvencyBasis
from .totals import sharing_of

_AGREEMENT = 1e-5  # of a product's gross value; very short stays are solved to 1e-6
_SHOWN_MATURITIES = np.arange(1.0, YEARS)


@dataclass(frozen=True, eq=False)
class Stressed:
    """Some policies on the model's curve, which gives `today`'s figures, and on the basic curve, for the `margin`."""

    today: RunOff
    margin: RunOff
    fast_path: FastPath = field(default_factory=FastPath)

    def __add__(self, other: "Stressed") -> "Stressed":
        return Stressed(self.today + other.today, self.margin + other.margin, self.fast_path + other.fast_path)


def stressed(batch: Iterable[Policies], basis: SolvencyBasis, exact: bool) -> dict[str, Stressed]:
    """By product, for a batch's valid policies."""
    found = {}
    for policies in batch:
        on_curves, path = run_offs(policies, list(dict.fromkeys([basis.model, basis.basic])), basis.rules.sizes, exact)
        found[policies.product.name] = Stressed(on_curves[0], on_curves[-1], path)
    return found


def by_product(batches: Iterable[Mapping[str, Stressed]]) -> dict[str, Stressed]:
    """Added up."""
    totals = dict[str, Stressed]()
    for batch in batches:
        for name, part in batch.items():
            totals[name] = totals[name] + part if name in totals else part
    return dict(sorted(totals.items()))


def _products(
    valuation: ValuationResult, parts: Mapping[str, Stressed], basis: SolvencyBasis
) -> dict[str, ProductStresses]:
    changes = {scenario.name: scenario.products for scenario in valuation.scenarios}
    return {
        name: ProductStresses(
            best_estimate=sum(group.reserve for group in valuation.totals if group.product == name),
            stresses={stress: values[0] for stress, values in basis.rules.counted(part.today).items()},
            interest_up=changes[UP][name].change if changes else None,
            interest_down=changes[DOWN][name].change if changes else None,
        )
        for name, part in parts.items()
    }


def _disagreements(valuation: ValuationResult, parts: Mapping[str, Stressed]) -> list[str]:
    """The stresses come from the backward equations, and the best estimate from the forward ones."""
    flags = []
    for name, part in parts.items():
        groups = [group for group in valuation.totals if group.product == name]
        gross = sum(abs(group.benefits) + abs(group.premiums) + abs(group.expenses) for group in groups)
        gap = abs(part.today.reserves[0] - sum(group.reserve for group in groups))
        if gap > _AGREEMENT * gross:
            flags.append(
                f"For product {name!r}, the equations behind the stresses miss the best estimate by {gap:,.6g}. "
                "Do not use its stresses, and please report this."
            )
    return flags


def _repeated_catastrophes(products: Iterable[Product]) -> list[str]:
    return [
        f"In product {product.name!r}, several transitions from {product.states[state]!r} have a risk of mortality, "
        "and the catastrophe is added to each. That is right for several lives, but too much for causes of one death. "
        "For those, write one transition, and give each cause's payment a probability."
        for product in products
        for state in struck_twice(product)
    ]


def _result(
    valuation: ValuationReport, parts: Mapping[str, Stressed], basis: SolvencyBasis, not_stressed: list[str]
) -> SolvencyResult:
    rules = basis.rules
    book = sum(parts.values(), Stressed(RunOff(), RunOff()))
    stresses = {stress: values[0] for stress, values in rules.charges(book.today).items()}
    contributions = rules.contributions(book.today)[:, 0]

    life = rules.contributions(book.margin).sum(axis=0)
    premiums = valuation.cash_flows.expected[KINDS.index("premium")]
    operational = rules.operational_risk(life, premiums, book.margin.reserves)
    prices = basis.basic.prices(np.arange(YEARS) + 1)
    costs = rules.costs(life + operational, prices)
    years = [
        YearOfCapital(
            year=year,
            reserve=book.margin.reserves[year],
            life=life[year],
            operational=operational[year],
            cost=costs[year],
        )
        for year in range(np.flatnonzero(np.abs(book.margin.reserves) + life).max(initial=0) + 1)
    ]
    changes = {scenario.name: scenario.change for scenario in valuation.result.scenarios}
    return SolvencyResult(
        **{name: getattr(valuation.result, name) for name in PolicyCounts.model_fields.keys() - {"sharing"}},
        sharing=sharing_of(book.fast_path),
        rules=rules.name,
        best_estimate=valuation.result.total_reserve,
        guaranteed=valuation.result.total_guaranteed,
        discretionary=valuation.result.total_discretionary,
        typical_volatility=valuation.result.typical_volatility,
        stresses=stresses,
        life=contributions.sum(),
        contributions=dict(zip(LIFE_RISKS, contributions, strict=True)),
        interest_up=changes.get(UP),
        interest_down=changes.get(DOWN),
        risk_margin=costs.sum(),
        risk_margin_life_only=rules.costs(life, prices).sum(),
        risk_margins={each.name: each.costs(life + operational, prices).sum() for each in basis.every_set},
        products=_products(valuation.result, parts, basis),
        run_off=years,
        not_stressed=not_stressed,
        unconfirmed=[each.name for each in rules.parameters if each.evidence != "legal"],
    )


def solvency_report(
    valuation: ValuationReport, parts: Mapping[str, Stressed], products: Basis, basis: SolvencyBasis
) -> SolvencyReport:
    """From a valuation that had the basis's scenarios."""
    in_the_book = [products.products[name] for name in parts]
    warnings = [*basis.notes.warnings, *_repeated_catastrophes(in_the_book)]
    not_stressed = without_risk(in_the_book)
    if not_stressed:
        warnings.append(f"These transitions have no risk, and are not stressed. {'; '.join(not_stressed)}.")
    notes = valuation.provenance.noting(basis.notes.assumed, warnings)
    provenance = replace(notes, flags=[*_disagreements(valuation.result, parts), *basis.flags, *notes.flags])
    models = [basis.model, basis.basic, *(scenario.model for scenario in basis.scenarios)]
    with np.errstate(all="ignore"):
        curves = Curves(_SHOWN_MATURITIES, *(np.expm1(model.yields(_SHOWN_MATURITIES)) for model in models))
    result = _result(valuation, parts, basis, not_stressed)
    return SolvencyReport(result, basis.rules.parameters, curves, replace(valuation, provenance=provenance))
