"""The steps of a valuation."""

from dataclasses import replace

from ..data.files.source import Notes
from ..engine.distribution.books.book import books_of
from ..engine.errors import InputError
from ..portfolio.batch import ValuedBatch
from ..portfolio.remarks import refusal_of
from ..portfolio.roll_forward import Side, rolled_forward
from ..portfolio.settings import OneYearSettings
from ..portfolio.stresses import stressed
from ..reports.valuation import MOST_REJECTED, ValuationReport
from ..schemas.valuation import ValuationResult
from ..store import outputs
from ..store.batches import Batches, Ingested
from ..store.job import Job, Outcome
from .base import step


@step
def ingest_portfolio(job: Job, batches: Batches) -> Ingested:
    """Parse, validate and split the portfolio."""
    notes = Notes()
    parsed = job.inputs.valuer().read(notes)
    try:
        return batches.ingested() or batches.write_rows(parsed, notes, by_person=job.inputs.is_of_solvency)
    except InputError as error:  # it may quote a cell
        refusal = error.summarised(f"The portfolio cannot be read. See `phaselife runs show {job.run_id}`.")
    raise refusal


def _valued(job: Job, batches: Batches, number: int) -> ValuedBatch:
    return job.inputs.valuer(job.inputs.scenarios).value(batches.rows(number))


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
            settings = job.inputs.valuation_settings
            books = books_of(batch.policies, job.inputs.model(), settings.exact, isinstance(settings, OneYearSettings))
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
            batches.write_stresses(number, stressed(batch, job.inputs.solvency_basis, exact))
        batches.finish(number, batch)
    return number


@step
def add_up(job: Job, batches: Batches, ingested: Ingested) -> ValuationReport:
    """Sum the batches. Bad policies stop the run here, so that all of them are known."""
    inputs = job.inputs
    settings = inputs.valuation_settings
    totals = batches.totals()
    if totals.policies + totals.rejected != sum(ingested.sizes):
        raise ArithmeticError("The policies that were valued and rejected are not those that were read.")
    rejected = batches.gather_rejected(job.outputs / outputs.REJECTED, MOST_REJECTED)
    closing = f"All are in {inputs.store.folder(job.run_id) / outputs.REJECTED}"
    if refusal := refusal_of(totals, rejected, settings.skip_invalid, closing):
        counts = f"{totals.rejected:,} of {sum(ingested.sizes):,}"
        raise refusal.summarised(f"{counts} policies cannot be valued. See `phaselife runs show {job.run_id}`.")
    return inputs.valuer().report(totals, rejected, job.provenance(ingested.assumed, ingested.warnings))


@step
def roll_forward(job: Job, batches: Batches, report: ValuationReport) -> ValuationReport:
    """Explain the change since the opening valuation."""
    opening = job.inputs.opening()
    assert opening is not None
    record, inputs = opening
    before = Side(inputs.valuer(), [file.path for file, _ in inputs.files("valuations")])
    roll = rolled_forward(before, Side(job.inputs.valuer(), batches.valued()), inputs.has_basis_of(job.inputs))
    result = report.result.model_copy(update={"roll_forward": roll})
    return replace(report, result=result, previous=ValuationResult.model_validate(record.result))


@step
def report_valuation(job: Job, batches: Batches, report: ValuationReport) -> Outcome[ValuationResult]:
    """Write the policies' values, the page, the workbook and the tables."""
    batches.publish(job.outputs / "valuations")
    written = outputs.write_report(job, report, "valuation.xlsx")
    return Outcome(report.result, {"valuations": "valuations"} | written, report.provenance)
