"""The solvency figures of a portfolio, from its valuation and its products' stresses."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data import Basis
from ..data.scenarios import without_risk
from ..engine.arrays import Array
from ..engine.assets import Assets
from ..engine.life.products.product import LINES, Line, Product
from ..engine.life.stress.directions import STRESSES
from ..engine.life.stress.run_off import RunOff
from ..engine.life.stress.shocks import unclear_deaths
from ..engine.life.stress.standard_formula import LIFE_RISKS
from ..engine.life.tally import YEARS
from ..reports.cash_flows import by_year
from ..reports.solvency import Curves, SolvencyReport
from ..reports.tables import amount
from ..reports.valuation import ValuationReport
from ..schemas.solvency import (
    AssetStresses,
    Capital,
    GroupStresses,
    Health,
    LineOfBusiness,
    ProductStresses,
    SolvencyResult,
    YearOfCapital,
)
from ..schemas.valuation import PolicyCounts
from .solvency_basis import SolvencyBasis
from .stresses import GROSS, HIT, ProductSums
from .totals import sharing_of

_AGREEMENT = 1e-5  # of a product's gross value; very short stays are solved to 1e-6
_SHOWN_MATURITIES = np.arange(1.0, YEARS)


def _by_stress(values: Array) -> dict[str, float]:
    return dict(zip(STRESSES, values, strict=True))


@dataclass(frozen=True, eq=False)
class _Book:
    valuation: ValuationReport
    parts: Mapping[str, ProductSums]
    products: Mapping[str, Product]
    basis: SolvencyBasis

    def names(self, *lines: Line) -> list[str]:
        return [name for name in self.parts if self.products[name].line in lines]

    def of_lines(self, *lines: Line) -> ProductSums:
        return sum((self.parts[name] for name in self.names(*lines)), ProductSums())

    @cached_property
    def life(self) -> ProductSums:
        return self.of_lines("with profit", "other life")

    @cached_property
    def health(self) -> ProductSums:
        return self.of_lines("health")

    def total(self, figure: str, names: Iterable[str]) -> float:
        """Of the valuation, over some products."""
        wanted = set(names)
        return sum(getattr(each, figure) or 0.0 for each in self.valuation.result.totals if each.product in wanted)

    def interest(self, name: str, is_gross: bool) -> Array:
        """One product's changes in reserve, up and down."""
        if is_gross:
            return np.sum(list(self.parts[name].interest.values()), axis=0)
        return np.array([scenario.products[name].change for scenario in self.valuation.result.scenarios])

    def capital(self, is_gross: bool) -> Capital:
        rules = self.basis.rules
        life, health = (each.gross if is_gross else each.net for each in (self.life, self.health))

        def today(run_off: RunOff) -> dict[str, float]:
            return {stress: values[0] for stress, values in rules.charges(run_off).items()}

        of_health = {stress: charge for stress, charge in today(health).items() if stress != "catastrophe"}
        return Capital(
            stresses=today(life),
            life=rules.module(life)[0],
            contributions=dict(zip(LIFE_RISKS, rules.contributions(life)[:, 0], strict=True)),
            health=Health(stresses=of_health, module=rules.module(health)[0]) if self.names("health") else None,
            underwriting=rules.underwriting(rules.module(life), rules.module(health))[0],
            **_up_and_down(np.sum([self.interest(name, is_gross) for name in self.parts], axis=0)),
        )

    def by_product(self) -> dict[str, ProductStresses]:
        return {
            name: ProductStresses(
                best_estimate=self.total("reserve", [name]),
                stresses=_by_stress(part.today[GROSS]),
                **_up_and_down(self.interest(name, is_gross=True)),
            )
            for name, part in self.parts.items()
        }

    def by_group(self) -> list[GroupStresses]:
        result = self.valuation.result
        whole = self.life + self.health
        groups = []
        for totals in result.groups:
            values = {label: (totals.model_extra or {})[label] for label in result.by}
            group = tuple(values.values())
            figures = {"policies": totals.policies, "reserve": totals.reserve, "best_estimate": totals.reserve}
            stresses = {"stresses": _by_stress(whole.groups[group][GROSS])}
            groups.append(
                GroupStresses.model_validate(values | figures | stresses | _up_and_down(whole.interest[group]))
            )
        return groups

    def premiums(self, names: Iterable[str]) -> Array:
        """The premiums that these products expect in each year."""
        payments = self.valuation.payments
        yearly = by_year(payments[payments["product"].isin(list(names))])
        return yearly["premiums"].reindex(range(1, YEARS + 1), fill_value=0.0).to_numpy(copy=True)

    @cached_property
    def prices(self) -> Array:
        return self.basis.basic.prices(np.arange(YEARS) + 1)

    def by_line(self, risk_margin: float) -> dict[str, LineOfBusiness]:
        """The risk margin is shared in proportion to what each line's would be by itself, without operational risk."""
        rules = self.basis.rules
        sums = {line: self.of_lines(line) for line in LINES if self.names(line)}
        alone = {line: rules.costs(rules.module(each.margin), self.prices).sum() for line, each in sums.items()}
        lines = {}
        for line, each in sums.items():
            names = self.names(line)
            surrenderable = [name for name in names if self.products[name].surrenders]
            guaranteeing = [name for name in names if self.products[name].technical or self.products[name].has_options]
            lines[line] = LineOfBusiness(
                products=names,
                best_estimate=self.total("reserve", names),
                risk_margin=risk_margin * alone[line] / (sum(alone.values()) or 1.0),
                best_estimate_without_va=each.margin.reserves[0] if self.basis.has_va else self.total("reserve", names),
                with_options_or_guarantees=self.total("reserve", guaranteeing),
                with_surrender_option=self.total("reserve", surrenderable),
                surrender_value=self.total("surrender_value", names),
            )
        return lines  # type: ignore[return-value]


def _up_and_down(changes: Array) -> dict[str, Any]:
    return dict(zip(("interest_up", "interest_down"), changes if len(changes) else (None, None), strict=True))


def _disagreements(book: _Book) -> list[str]:
    """The stresses come from the backward equations, and the best estimate from the forward ones."""
    flags = []
    for name, part in book.parts.items():
        gross = sum(abs(book.total(figure, [name])) for figure in ("benefits", "premiums", "expenses"))
        gaps = (
            part.net.reserves[0] - book.total("reserve", [name]),
            part.gross.reserves[0] - book.total("guaranteed", [name]),
        )
        if (gap := max(map(abs, gaps))) > _AGREEMENT * gross:
            flags.append(
                f"For product {name!r}, the equations behind the stresses miss the best estimate by {gap:,.6g}. "
                "Do not use its stresses, and please report this."
            )
    return flags


def _warnings(products: Iterable[Product]) -> Iterable[str]:
    for product in products:
        if product.line != "health" and (states := unclear_deaths(product)):
            yield (
                f"In product {product.name!r}, several transitions from "
                f"{', '.join(product.states[each] for each in states)} have a risk of mortality, and the catastrophe "
                "is added to each. That is too much if they are one "
                'person\'s death. Say whose death each is, as with life = "insured".'
            )


def _result(book: _Book, not_stressed: list[str]) -> SolvencyResult:
    rules = book.basis.rules
    valuation = book.valuation.result
    life, health = rules.module(book.life.margin), rules.module(book.health.margin)
    underwriting = rules.underwriting(life, health)
    reserves = book.life.margin.reserves + book.health.margin.reserves
    premiums = book.premiums(book.parts)
    if book.basis.counted_premiums is not None:
        premiums[0] = book.basis.counted_premiums
    operational = rules.operational.capital(underwriting, premiums, reserves)
    costs = rules.costs(underwriting + operational, book.prices)
    years = [
        YearOfCapital(
            year=year,
            reserve=reserves[year],
            life=life[year],
            health=health[year],
            operational=operational[year],
            cost=costs[year],
        )
        for year in range(np.flatnonzero(np.abs(reserves) + underwriting).max(initial=0) + 1)
    ]
    gross, net = book.capital(is_gross=True), book.capital(is_gross=False)
    assert gross.underwriting is not None and net.underwriting is not None
    return SolvencyResult(
        **{name: getattr(valuation, name) for name in PolicyCounts.model_fields.keys() - {"sharing"}},
        **dict(gross),
        net=net,
        loss_absorption=max(0.0, min(gross.underwriting - net.underwriting, valuation.total_discretionary or 0.0)),
        sharing=sharing_of((book.life + book.health).fast_path),
        rules=rules.name,
        best_estimate=valuation.total_reserve,
        guaranteed=valuation.total_guaranteed,
        discretionary=valuation.total_discretionary,
        typical_volatility=valuation.typical_volatility,
        operational=rules.operational.capital(
            np.array(gross.underwriting), premiums[0], np.array(valuation.total_reserve)
        ).item(),
        risk_margin=costs.sum(),
        risk_margin_life_only=rules.costs(underwriting, book.prices).sum(),
        risk_margins={
            each.name: each.costs(underwriting + operational, book.prices).sum() for each in book.basis.every_set
        },
        technical_provisions=valuation.total_reserve + costs.sum(),
        has_va=book.basis.has_va,
        lines=book.by_line(costs.sum()),
        liabilities_hit={"life": _by_stress(book.life.today[HIT]), "health": _by_stress(book.health.today[HIT])},
        products=book.by_product(),
        by=valuation.by,
        groups=book.by_group(),
        run_off=years,
        not_stressed=not_stressed,
        unconfirmed=[each.name for each in rules.parameters if each.evidence != "legal"],
    )


def _asset_stresses(assets: Assets, result: SolvencyResult, basis: SolvencyBasis) -> AssetStresses:
    value = assets.value(basis.model)
    if result.interest_up is None or result.interest_down is None:
        return AssetStresses(value=value)
    up, down = (assets.value(scenario.model) - value for scenario in basis.scenarios)
    capital = max(result.interest_up - up, result.interest_down - down, 0.0)
    return AssetStresses(value=value, interest_up=up, interest_down=down, capital=capital)


def solvency_report(
    valuation: ValuationReport,
    parts: Mapping[str, ProductSums],
    products: Basis,
    basis: SolvencyBasis,
    assets: Assets | None = None,
) -> SolvencyReport:
    """From a valuation that had the basis's scenarios."""
    book = _Book(valuation, parts, products.products, basis)
    in_the_book = [products.products[name] for name in parts]
    assumed = list(basis.notes.assumed)
    if basis.counted_premiums is None and (expected := book.premiums(parts)[0]):
        assumed.append(
            f"Operational risk takes the coming year's expected premiums, {amount(expected)}, and no growth. The law "
            "takes the last twelve months'; see --earned-premiums."
        )
    warnings = [*basis.notes.warnings, *_warnings(in_the_book)]
    not_stressed = without_risk(in_the_book)
    if not_stressed:
        warnings.append(f"These transitions have no risk, and are not stressed. {'; '.join(not_stressed)}.")
    notes = valuation.provenance.noting(assumed, warnings)
    provenance = replace(notes, flags=[*_disagreements(book), *basis.flags, *notes.flags])
    models = [basis.model, basis.basic, *(scenario.model for scenario in basis.scenarios)]
    with np.errstate(all="ignore"):
        curves = Curves(_SHOWN_MATURITIES, *(np.expm1(model.yields(_SHOWN_MATURITIES)) for model in models))
    result = _result(book, not_stressed)
    if assets:
        result = result.model_copy(update={"assets": _asset_stresses(assets, result, basis)})
    return SolvencyReport(result, basis.rules.parameters, curves, replace(valuation, provenance=provenance))
