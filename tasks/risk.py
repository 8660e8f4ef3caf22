"""The steps of a risk run, after its batches are valued."""

from dataclasses import replace

from ..engine.distribution.portfolio.assessment import alternatives
from ..portfolio import measures
from ..reports.movement import movement_section
from ..reports.valuation import ValuationReport
from ..schemas.risk import CandidateRisk, LargestPolicy, OtherChain, RiskResult
from ..store import outputs
from ..store.batches import Batches
from ..store.job import Job, Outcome
from .base import step


@step
def aggregate_and_check(job: Job, batches: Batches) -> measures.Measured:
    """The portfolio's distribution and its cross-check."""
    return measures.measure(batches.read_books(job), job.inputs.model(), job.inputs.risk_settings, job.inputs.assets)


@step
def compare_routes(job: Job, batches: Batches) -> LargestPolicy:
    """Grid, series and simulation for one life of the largest policy."""
    return measures.largest_policy(batches.read_books(job), job.inputs.model(), job.inputs.risk_settings)


@step
def try_other_chain(job: Job, batches: Batches) -> OtherChain | None:
    """The portfolio's risk at a typical volatility, or with a wider range of rates."""
    return measures.on_other_chain(
        batches.read_books(job), job.inputs.model(), job.inputs.risk_settings, job.inputs.assets
    )


@step
def try_other_fits(job: Job, batches: Batches) -> list[CandidateRisk]:
    """The portfolio's risk on the calibration's other acceptable candidates."""
    inputs = job.inputs
    calibration = inputs.calibration()
    if calibration is None:
        return []
    books = batches.read_books(job)
    return [
        measures.on_candidate(books, inputs.model(), calibration, fit, inputs.risk_settings, inputs.assets)
        for fit in alternatives(calibration)
    ]


@step
def report_risk(job: Job, valuation: ValuationReport, findings: measures.Findings) -> Outcome[RiskResult]:
    """Write the page, the workbook and the tables."""
    report = findings.report(valuation, job.inputs.model(), job.inputs.calibration(), job.inputs.risk_settings.seed)
    page = report.page()
    if movement := job.inputs.movement():
        page = replace(page, sections=[movement_section(movement), *page.sections])
    return Outcome(report.result, outputs.write_report(job, report, "risk.xlsx", page), report.provenance)
