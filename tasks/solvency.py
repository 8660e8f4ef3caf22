"""The last step of a solvency run, after its batches are valued and stressed."""

from ..portfolio.solvency_figures import solvency_report
from ..reports.valuation import ValuationReport
from ..schemas.solvency import SolvencyResult
from ..store import outputs
from ..store.batches import Batches
from ..store.job import Job, Outcome
from .base import step


@step
def report_solvency(job: Job, batches: Batches, valuation: ValuationReport) -> Outcome[SolvencyResult]:
    """Add up the stresses, and write the page, the workbook and the tables."""
    report = solvency_report(
        valuation, batches.read_stresses(), job.inputs.basis(), job.inputs.solvency_basis, job.inputs.assets
    )
    report.write_templates(job.outputs / "templates.xlsx")
    written = outputs.write_report(job, report, "solvency.xlsx") | {"templates": "templates.xlsx"}
    return Outcome(report.result, written, report.provenance)
