"""The figures of a risk run, from the portfolio's books."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.arrays import Array
from ..engine.assets import Assets
from ..engine.distribution import Distribution
from ..engine.distribution.books.book import Book, has_walk
from ..engine.distribution.books.hedges import as_books
from ..engine.distribution.check import cross_check as checking
from ..engine.distribution.check.comparisons import FALSE_ALARM_RATE
from ..engine.distribution.portfolio import assessment
from ..engine.distribution.portfolio.aggregation import Accuracy, Risk, portfolio_risk
from ..engine.distribution.routes import DEFAULT_PATHS, routes
from ..engine.errors import InputError
from ..engine.rates import Calibration, Candidate, RateModel, anchoring
from ..reports import tables
from ..reports.risk import Histogram, RiskReport
from ..reports.risk_tables import verdict
from ..reports.valuation import ValuationReport
from ..reports.volatility import unanchored_flags
from ..schemas.results import by_level
from ..schemas.risk import CandidateRisk, Comparison, CrossCheck, LargestPolicy, OtherChain, RiskResult, Spread
from ..schemas.valuation import PolicyCounts
from .contract import route_quantiles, unresolved_flags
from .settings import RiskSettings

_BINS = 80
_PATHS_WITH_GROWTH = 30_000  # of the largest policy, whose bonus makes each path ten times as slow
_NOTABLE_ERROR = 0.05  # of a standard deviation. A smaller one is only shown beside its figure.
_FEWEST_TO_CHECK = 5  # paths beyond a level; with fewer, its interval has no upper end


@dataclass(frozen=True, eq=False)
class Measured:
    """The portfolio's distribution, each product's, and the check of the first."""

    total: Spread
    products: dict[str, Spread]
    cross_check: CrossCheck
    histogram: Histogram
    warnings: list[str]
    flags: list[str]
    unhedged: Spread | None
    has_longevity: bool


def _spread(risk: Risk, levels: Sequence[float]) -> Spread:
    law = risk.distribution
    return Spread(
        lives=risk.lives,
        mean=law.mean,
        std=law.std,
        interest_variance=risk.interest_variance,
        insurance_variance=risk.insurance_variance,
        quantiles=by_level(law.quantile, levels),
        quantile_errors=by_level(law.error, levels),
        expected_shortfall=by_level(law.expected_shortfall, levels),
        expected_shortfall_errors=by_level(law.shortfall_error, levels),
        std_error=risk.std_error,
        unresolved=[level for level in levels if not law.is_resolved(level)],
        scenarios=law.draws,
        longevity_variance=risk.longevity_variance,
    )


def histogram_of(law: Distribution, simulated: Array | None) -> Histogram:
    low = law.quantile(0.0005)
    high = law.quantile(0.9995)
    margin = 0.0123 * (high - low or abs(high) or 1)  # odd, so that no edge falls on an atom
    edges = np.linspace(low - margin, high + 2 * margin, _BINS + 1)
    shares = None if simulated is None else np.histogram(simulated, edges)[0] / len(simulated)
    return Histogram(edges, np.diff(law.cdf(edges)), shares)


def verdict_of(check: checking.CrossCheck) -> CrossCheck:
    comparisons = [
        Comparison(
            figure=row.figure,
            analytic=row.reported,
            simulated=row.simulated,
            low=row.low,
            high=row.high,
            passed=row.passed,
        )
        for row in check.comparisons
    ]
    return CrossCheck(
        passed=check.passed,
        paths=check.paths,
        lives=check.lives,
        sampled=check.simulated is None,
        false_alarm_rate=FALSE_ALARM_RATE,
        comparisons=comparisons,
        detects_mean=check.detects_mean,
        detects_spread=check.detects_spread,
    )


def _warnings(total: Spread, products: dict[str, Spread], check: CrossCheck, precision: float | None) -> list[str]:
    warnings = []
    worst = max(total.quantile_errors.values())
    if precision and total.std and worst > precision * total.std:
        warnings.append(
            f"A precision of {precision:g} was not reached: the largest error is {worst / total.std:.2g} standard "
            "deviations. The errors shown hold."
        )
    if total.std_error > _NOTABLE_ERROR * total.std:
        warnings.append(
            "The equations do not give all the risk of a product that uses duration, or of many policies with options, "
            "bonus, r or random longevity. "
            f"The standard deviation is estimated, to within {total.std_error / total.std:.2%}. The reserve is exact."
        )
    for name, part in products.items():
        if part.unresolved and len(products) > 1:
            warnings.append(
                f"For product {name!r} by itself, no quantile could be resolved at {_listed(part.unresolved)}."
            )
    unchecked = [at for at in total.quantiles if check.paths * min(at, 1 - at) < _FEWEST_TO_CHECK]
    if unchecked and not check.sampled:
        warnings.append(
            f"Too few paths lie beyond the quantile at {_listed(unchecked)} to check it well. Give more with --paths."
        )
    return warnings


def _listed(levels: Sequence[float]) -> str:
    return ", ".join(map(tables.level, levels))


def check_some(books: Sequence[Book]) -> None:
    if not books:
        raise InputError("Every policy has a count of 0, so there is no risk to assess. Check that column.")


def measure(books: Sequence[Book], model: RateModel, settings: RiskSettings, assets: Assets | None) -> Measured:
    """Aggregate the books, net of any assets, and check the result by simulation."""
    check_some(books)
    books = [*books, *as_books(assets, model)]
    levels = settings.quantiles
    risk = portfolio_risk(books, model, Accuracy(levels, settings.precision))
    law = risk.total.distribution
    check = checking.cross_check(books, model, risk, levels, settings.paths, settings.seed)
    total = _spread(risk.total, levels)
    products = {book.name: _spread(risk.products[book.name], levels) for book in books if not book.is_asset}
    cross_check = verdict_of(check)
    failure = [] if check.passed else [verdict(cross_check)]
    return Measured(
        total=total,
        products=products,
        cross_check=cross_check,
        histogram=histogram_of(law, check.simulated),
        warnings=_warnings(total, products, cross_check, settings.precision),
        flags=[*failure, *unresolved_flags(law, levels)],
        unhedged=_spread(risk.unhedged, levels) if risk.unhedged else None,
        has_longevity=has_walk(books),
    )


def largest_policy(books: Sequence[Book], model: RateModel, settings: RiskSettings) -> LargestPolicy:
    """Grid, series and simulation for one life of the largest policy."""
    life = assessment.largest_life(books)
    paths = _PATHS_WITH_GROWTH if life.product.growth else DEFAULT_PATHS
    found = routes(life, model, settings.quantiles, settings.series, paths, settings.seed)
    return LargestPolicy(product=life.product.name, age=life.age[0], **dict(route_quantiles(found, settings.quantiles)))


def on_candidate(
    books: Sequence[Book],
    model: RateModel,
    calibration: Calibration,
    candidate: Candidate,
    settings: RiskSettings,
    assets: Assets | None,
) -> CandidateRisk:
    """The portfolio's risk on another acceptable fit than `model`."""
    levels = settings.quantiles
    law = assessment.under_alternative(books, model, calibration.model_of(candidate), levels, assets)
    return CandidateRisk(
        dimension=candidate.dimension,
        rms_bp=candidate.rms_bp,
        selected=False,
        std=law.std,
        quantiles=by_level(law.quantile, levels),
        quantile_errors=by_level(law.error, levels),
    )


def on_other_chain(
    books: Sequence[Book], model: RateModel, settings: RiskSettings, assets: Assets | None
) -> OtherChain | None:
    """At a typical volatility if the model was fitted to a curve alone, and with a wider range if it is anchored."""
    other = None
    if model.anchor:
        other = anchoring.wider(model)
    elif model.last_maturity:
        other = anchoring.typical(model)
    if other is None or other.anchor is None:
        return None
    levels = settings.quantiles
    law = assessment.under_alternative(books, model, other, levels, assets)
    return OtherChain(
        volatility=other.anchor.volatility or 0.0,
        mean_reversion=other.anchor.mean_reversion or 0.0,
        range=other.rates.max(),
        std=law.std,
        quantiles=by_level(law.quantile, levels),
        quantile_errors=by_level(law.error, levels),
    )


@dataclass(frozen=True, eq=False)
class Findings:
    """What a risk run computes after its valuation."""

    measured: Measured
    largest_policy: LargestPolicy
    other_chain: OtherChain | None
    other_fits: Sequence[CandidateRisk] = ()

    def _candidates(self, calibration: Calibration | None) -> list[CandidateRisk]:
        if calibration is None:
            return []
        total = self.measured.total
        fit = calibration.selected
        selected = CandidateRisk(
            dimension=fit.dimension,
            rms_bp=fit.rms_bp,
            selected=True,
            std=total.std,
            quantiles=total.quantiles,
            quantile_errors=total.quantile_errors,
        )
        return [selected, *self.other_fits]

    def report(
        self, valuation: ValuationReport, model: RateModel, calibration: Calibration | None, seed: int
    ) -> RiskReport:
        """The result, with the valuation's notes and its own."""
        measured = self.measured
        result = RiskResult(
            **{name: getattr(valuation.result, name) for name in PolicyCounts.model_fields},
            **dict(measured.total),
            products=measured.products,
            cross_check=measured.cross_check,
            largest_policy=self.largest_policy,
            candidates=self._candidates(calibration),
            guaranteed=valuation.result.total_guaranteed,
            discretionary=valuation.result.total_discretionary,
            assets=valuation.result.assets,
            unhedged=measured.unhedged,
            has_longevity=measured.has_longevity,
            anchored=model.anchor is not None,
            typical_volatility=None if model.anchor else self.other_chain,
            wider_range=self.other_chain if model.anchor else None,
        )
        warnings = [*valuation.provenance.warnings, *measured.warnings]
        provenance = replace(
            valuation.provenance,
            warnings=warnings,
            flags=[*measured.flags, *unanchored_flags(result), *valuation.provenance.flags],
        )
        return RiskReport(
            result, measured.histogram, replace(valuation, provenance=provenance), model, calibration, seed
        )
