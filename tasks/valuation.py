"""The steps of a valuation."""

from ..data.files.source import Notes
from ..data.portfolios.rows import read_batches
from ..engine.distribution.portfolio.book import books_of
from ..engine.errors import InputError
from ..portfolio.batch import ValuedBatch, value_batch
from ..portfolio.solvency_figures import stressed
from ..reports.valuation import MOST_REJECTED, ValuationReport
from ..schemas.results import ValuationResult
from ..store import outputs
from ..store.batches import Batches, Ingested
from ..store.job import Job, Outcome
from .base import step


@step
def ingest_portfolio(job: Job, batches: Batches) -> Ingested:
    """Parse, validate and split the portfolio."""
    inputs = job.inputs
    settings = inputs.valuation_settings
    notes = Notes()
    parsed = read_batches(inputs.portfolio(), inputs.basis(), inputs.date(), settings.file, settings.batch_size, notes)
    try:
        return batches.ingested() or batches.write_rows(parsed, notes)
    except InputError as error:  # it may quote a cell
        refusal = error.summarised(f"The portfolio cannot be read. See `phaselife runs show {job.run_id}`.")
    raise refusal


def _valued(job: Job, batches: Batches, number: int) -> ValuedBatch:
    inputs = job.inputs
    settings = inputs.valuation_settings
    return value_batch(
        batches.rows(number),
        inputs.basis(),
        inputs.model(),
        inputs.date(),
        settings.solve,
        settings.exact,
        inputs.scenarios,
    )


@step
def value(job: Job, batches: Batches, number: int) -> int:
    """Value one batch, and return its number."""
    if not batches.is_done(number):
        batches.finish(number, _valued(job, batches, number))
    return number


@step
def value_and_measure(job: Job, batches: Batches, number: int) -> int:
    """Value one batch, with what a risk run needs to know of each policy."""
    if not batches.is_done(number):
        batch = _valued(job, batches, number)
        if job.inputs.valuation_settings.skip_invalid or batch.rejected.empty:  # else the run is about to stop
            books = books_of(batch.policies, job.inputs.model(), job.inputs.valuation_settings.exact)
            batches.write_books(number, books, job)
        batches.finish(number, batch)
    return number


@step
def value_and_stress(job: Job, batches: Batches, number: int) -> int:
    """Value one batch, with the life stresses of a solvency run."""
    if not batches.is_done(number):
        batch = _valued(job, batches, number)
        if job.inputs.valuation_settings.skip_invalid or batch.rejected.empty:  # else the run is about to stop
            exact = job.inputs.valuation_settings.exact
            batches.write_stresses(number, stressed(batch.policies, job.inputs.solvency_basis, exact))
        batches.finish(number, batch)
    return number


@step
def add_up(job: Job, batches: Batches, ingested: Ingested) -> ValuationReport:
    """Sum the batches. Bad policies stop the run here, so that all of them are known."""
    inputs = job.inputs
    settings = inputs.valuation_settings
    totals = batches.totals()
    if totals.policies + totals.remarks.rejected != sum(ingested.sizes):
        raise ArithmeticError("The policies that were valued and rejected are not those that were read.")
    rejected = batches.gather_rejected(job.outputs / outputs.REJECTED, MOST_REJECTED)
    closing = f"All are in {inputs.store.folder(job.run_id) / outputs.REJECTED}"
    if refusal := totals.refusal(rejected, settings.skip_invalid, closing):
        counts = f"{totals.remarks.rejected:,} of {sum(ingested.sizes):,}"
        raise refusal.summarised(f"{counts} policies cannot be valued. See `phaselife runs show {job.run_id}`.")
    warnings = [*ingested.warnings, *totals.warnings(inputs.model(), inputs.date(), settings.solve)]
    provenance = job.provenance(ingested.assumed, warnings, totals.flags)
    return ValuationReport(
        inputs.portfolio().name, totals.result(inputs.date()), totals.cash_flows, rejected, provenance
    )


@step
def report_valuation(job: Job, batches: Batches, report: ValuationReport) -> Outcome[ValuationResult]:
    """Write the policies' values and the tables."""
    batches.publish(job.outputs / "valuations")
    written = outputs.write_tables_and_workbook(job, report.tables(), report, "valuation.xlsx")
    return Outcome(report.result, {"valuations": "valuations"} | written, report.provenance)
