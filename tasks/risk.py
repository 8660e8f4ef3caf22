"""The steps of a risk run, after its batches are valued."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..data.portfolios.valuing import Totals
from ..data.runs.batches import Batches
from ..data.runs.fits import read_calibration
from ..data.runs.job import Job, Outcome
from ..data.store.disk import finite
from ..engine.arrays import Array
from ..engine.distribution import Distribution, assessment
from ..engine.distribution.cross_check import FALSE_ALARM_RATE
from ..engine.distribution.portfolio import Risk, portfolio_risk
from ..engine.distribution.routes import routes
from ..engine.rates import Calibration
from ..reports.risk import risk_tables, write_risk_report
from .base import step
from .valuation import write_tables

Result = dict[str, Any]


def calibration_of(job: Job) -> Calibration | None:
    """The calibration behind the job's model, if it was fitted in this store."""
    return read_calibration(file.path) if (file := job.file("candidates")) else None


def _by_level(figure: Any, levels: Sequence[float]) -> dict[str, float]:
    return {str(level): figure(level) for level in levels}


def _figures(risk: Risk, levels: Sequence[float]) -> Result:
    law = risk.distribution
    return {
        "lives": risk.lives,
        "mean": law.mean,
        "std": law.std,
        "interest_variance": risk.interest_variance,
        "insurance_variance": risk.insurance_variance,
        "quantiles": _by_level(law.quantile, levels),
        "quantile_errors": _by_level(law.error, levels),
        "expected_shortfall": _by_level(law.expected_shortfall, levels),
    }


def _shape(law: Distribution, simulated: Array | None = None) -> Result:
    low, high = law.quantile(0.0005), law.quantile(0.9995)
    margin = 0.0123 * (high - low or abs(high) or 1)  # odd, so that no edge falls on an atom
    edges = np.linspace(low - margin, high + 2 * margin, 81)
    shape = {"edges": edges.tolist(), "analytic": np.diff(law.cdf(edges)).tolist()}
    return (
        shape
        if simulated is None
        else shape | {"simulated": (np.histogram(simulated, edges)[0] / len(simulated)).tolist()}
    )


@step
def aggregate_and_check(job: Job, batches: Batches, count: int) -> tuple[Result, Result, list[str]]:
    """The portfolio's distribution and its cross-check. Returns the figures, the histograms, and warnings."""
    books, settings = batches.read_books(count, job), job.risk
    risk, levels = portfolio_risk(books, job.model()), settings.quantiles
    check = assessment.check(books, job.model(), risk.total.distribution, levels, settings.paths, settings.seed)
    result = _figures(risk.total, levels) | {
        "products": {name: _figures(each, levels) for name, each in risk.products.items()},
        "cross_check": {
            "passed": check.passed,
            "paths": len(check.simulated),
            "lives": check.lives,
            "sampled": check.sampled,
            "false_alarm_rate": FALSE_ALARM_RATE,
            "comparisons": [asdict(each) | {"passed": each.passed} for each in check.comparisons],
        },
    }
    shapes = {"whole": _shape(risk.total.distribution), "checked": _shape(check.analytic, check.simulated)}
    warnings = [*risk.warnings, *assessment.thin_tails(risk.total.distribution, len(check.simulated), levels)]
    return finite(result), shapes, warnings


@step
def compare_routes(job: Job, batches: Batches, count: int) -> Result:
    """Grid, series and simulation for one life of the largest policy."""
    life, settings = assessment.largest_life(batches.read_books(count, job)), job.risk
    found = routes(life, job.model(), settings.series, 100_000, settings.seed)
    return finite(
        {
            "product": life.product.name,
            "age": float(life.age[0]),
            "notes": found.notes,
            **found.quantiles(settings.quantiles),
        }
    )


@step
def try_candidate(job: Job, batches: Batches, count: int, index: int) -> Result:
    """The portfolio's risk on another acceptable fit."""
    calibration = calibration_of(job)
    assert calibration is not None
    candidate = assessment.alternatives(calibration)[index]
    law = assessment.under_alternative(batches.read_books(count, job), job.model(), calibration.model_of(candidate))
    figures = {"std": law.std, "quantiles": _by_level(law.quantile, job.risk.quantiles)}
    return {"dimension": candidate.dimension, "rms_bp": candidate.rms_bp, "selected": False, **figures}


@step
def report_risk(job: Job, batches: Batches, count: int, outcome: Outcome, shapes: Result) -> dict[str, str]:
    """Write the page, the workbook and the tables, and return the outputs."""
    totals, calibration = Totals.of(batches.totals(count)), calibration_of(job)
    tables = risk_tables(outcome.result, totals, job)
    write_risk_report(
        job.outputs / "report.html",
        outcome.result,
        shapes,
        tables,
        totals,
        calibration,
        job,
        outcome.assumed,
        outcome.warnings,
    )
    return {"report": "report.html"} | write_tables(job, list(tables.values()), outcome, "risk.xlsx")
