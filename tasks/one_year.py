"""The last step of `one-year`, after its batches are valued and measured."""

from ..data.files.source import Notes
from ..portfolio.year_figures import one_year_report
from ..reports.valuation import ValuationReport
from ..schemas.one_year import OneYearResult
from ..store import outputs
from ..store.batches import Batches
from ..store.job import Job, Outcome
from .base import step


@step
def report_one_year(job: Job, batches: Batches, valuation: ValuationReport) -> Outcome[OneYearResult]:
    """Find the year's loss, check it, and write the page, the workbook and the tables."""
    inputs = job.inputs
    books = batches.read_books(job)
    report = one_year_report(valuation, books, inputs.valuer(), inputs.standard_formula, inputs.past_curves(Notes()))
    return Outcome(report.result, outputs.write_report(job, report, "one-year.xlsx"), report.provenance)
