"""The figures of a risk run, from the portfolio's books."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from ..engine.arrays import Array
from ..engine.distribution import Distribution
from ..engine.distribution.portfolio import assessment
from ..engine.distribution.portfolio.aggregation import Risk, portfolio_risk
from ..engine.distribution.portfolio.book import Book
from ..engine.distribution.portfolio.cross_check import FALSE_ALARM_RATE
from ..engine.distribution.routes import DEFAULT_PATHS, routes
from ..engine.rates import Calibration, Candidate, RateModel
from ..reports.risk import Histogram, RiskReport
from ..reports.risk_tables import verdict
from ..reports.valuation import ValuationReport
from ..schemas.results import (
    CandidateRisk,
    Comparison,
    CrossCheck,
    LargestPolicy,
    PolicyCounts,
    RiskResult,
    Spread,
    by_level,
)
from .contract import route_quantiles
from .settings import RiskSettings

_BINS = 80


@dataclass(frozen=True, eq=False)
class Measured:
    """The portfolio's distribution, each product's, and the check of the first."""

    total: Spread
    products: dict[str, Spread]
    cross_check: CrossCheck
    histogram: Histogram
    warnings: list[str]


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
    )


def _histogram(law: Distribution, simulated: Array | None) -> Histogram:
    low = law.quantile(0.0005)
    high = law.quantile(0.9995)
    margin = 0.0123 * (high - low or abs(high) or 1)  # odd, so that no edge falls on an atom
    edges = np.linspace(low - margin, high + 2 * margin, _BINS + 1)
    shares = None if simulated is None else np.histogram(simulated, edges)[0] / len(simulated)
    return Histogram(edges, np.diff(law.cdf(edges)), shares)


def measure(books: Sequence[Book], model: RateModel, settings: RiskSettings) -> Measured:
    """Aggregate the books, and check the result by simulation."""
    levels = settings.quantiles
    risk = portfolio_risk(books, model)
    law = risk.total.distribution
    check = assessment.check(books, model, law, levels, settings.paths, settings.seed)
    cross_check = CrossCheck(
        passed=check.passed,
        paths=len(check.simulated),
        lives=check.lives,
        sampled=check.sampled,
        false_alarm_rate=FALSE_ALARM_RATE,
        comparisons=[Comparison(**asdict(figure), passed=figure.passed) for figure in check.comparisons],
    )
    return Measured(
        total=_spread(risk.total, levels),
        products={name: _spread(part, levels) for name, part in risk.products.items()},
        cross_check=cross_check,
        histogram=_histogram(law, None if check.sampled else check.simulated),
        warnings=[*risk.warnings, *assessment.thin_tails(law, len(check.simulated), levels)],
    )


def largest_policy(books: Sequence[Book], model: RateModel, settings: RiskSettings) -> LargestPolicy:
    """Grid, series and simulation for one life of the largest policy."""
    life = assessment.largest_life(books)
    found = routes(life, model, settings.series, DEFAULT_PATHS, settings.seed)
    return LargestPolicy(product=life.product.name, age=life.age[0], **dict(route_quantiles(found, settings.quantiles)))


def on_candidate(
    books: Sequence[Book], model: RateModel, calibration: Calibration, candidate: Candidate, settings: RiskSettings
) -> CandidateRisk:
    """The portfolio's risk on another acceptable fit than `model`."""
    law = assessment.under_alternative(books, model, calibration.model_of(candidate))
    quantiles = by_level(law.quantile, settings.quantiles)
    return CandidateRisk(
        dimension=candidate.dimension, rms_bp=candidate.rms_bp, selected=False, std=law.std, quantiles=quantiles
    )


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a risk run computes after its valuation."""

    measured: Measured
    largest_policy: LargestPolicy
    other_fits: Sequence[CandidateRisk] = ()

    def _candidates(self, calibration: Calibration | None) -> list[CandidateRisk]:
        if calibration is None:
            return []
        total = self.measured.total
        fit = calibration.selected
        selected = CandidateRisk(
            dimension=fit.dimension, rms_bp=fit.rms_bp, selected=True, std=total.std, quantiles=total.quantiles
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
        )
        flags = [] if measured.cross_check.passed else [verdict(measured.cross_check)]
        warnings = [*valuation.provenance.warnings, *measured.warnings]
        provenance = replace(valuation.provenance, warnings=warnings, flags=flags)
        return RiskReport(
            result, measured.histogram, replace(valuation, provenance=provenance), model, calibration, seed
        )
