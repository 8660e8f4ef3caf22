"""The steps of a valuation."""

import pandas as pd
import pyarrow.parquet as pq

from ..data.files.source import Notes
from ..data.portfolios.duplicates import mark_duplicates, write_batch
from ..data.portfolios.rows import read_batches
from ..data.portfolios.valuing import Totals, value_batch
from ..data.runs.batches import Batches
from ..data.runs.job import Job, Outcome
from ..data.runs.parquet import write_table
from ..data.store.disk import read_json, write_json
from ..engine.distribution.book import Book
from ..engine.errors import InputError, listing
from ..reports.tables import Table
from ..reports.valuation import cash_flow_table, rejected_table, totals_table
from ..reports.workbook import write_workbook
from .base import step

_MOST_LISTED = 1000


@step
def ingest_portfolio(job: Job, batches: Batches) -> tuple[list[int], list[str], list[str]]:
    """Parse, validate and split the portfolio. Returns the batches' sizes, what was assumed, and warnings."""
    done = batches.path(0, "ingested.json")
    if not done.exists():
        settings, notes, sizes = job.valuation, Notes(), list[int]()
        for frame in read_batches(
            job.files("portfolio"), job.basis(), job.date(), settings.file, settings.batch_size, notes
        ):
            write_batch(frame, batches.path(len(sizes), "rows.parquet"))
            sizes.append(len(frame))
        mark_duplicates([batches.path(number, "rows.parquet") for number in range(len(sizes))], sum(sizes))
        write_json(done, [sizes, notes.assumed, notes.warnings])
    return tuple(read_json(done))


@step
def value(job: Job, batches: Batches, number: int, with_risk: bool) -> int:
    """Value one batch, and return its number."""
    if not batches.is_done(number):
        rows = pd.read_parquet(batches.path(number, "rows.parquet"), use_threads=False)
        result = value_batch(rows, job.basis(), job.model(), job.date(), job.valuation.solve)
        write_table(result.valued, batches.path(number, "valued.parquet"))
        if len(result.rejected):
            write_table(result.rejected, batches.path(number, "rejected.parquet"))
        if with_risk and (job.valuation.skip_invalid or not len(result.rejected)):
            batches.write_books(number, [Book.of(each, job.model()) for each in result.policies], job)
        write_json(batches.path(number, "totals.json"), result.totals)
    return number


@step
def add_up(job: Job, batches: Batches, sizes: list[int]) -> Outcome:
    """Sum the batches. Bad policies stop the run here, so that all of them are known."""
    totals, settings, date = Totals.of(batches.totals(len(sizes))), job.valuation, job.date()
    result, outputs = totals.result(), {}
    if result["policies"] + result["rejected"] != sum(sizes):
        raise ArithmeticError("The policies that were valued and rejected are not those that were read.")
    if count := result["rejected"]:
        outputs["rejected"] = "rejected.parquet"
        first = batches.gather_rejected(len(sizes), job.outputs / "rejected.parquet", _MOST_LISTED)
        if not (settings.skip_invalid and result["policies"]):
            lines = [
                f"{each.place}, policy {each.policy_id!r}, product {each.product!r}: {each.reason}."
                for each in first.itertuples()
            ]
            remedy = "Mend them, or value the others with --skip-invalid." if result["policies"] else "Mend them."
            heading = f"{count:,} of {sum(sizes):,} policies cannot be valued. {remedy}"
            raise InputError(
                f"{listing(heading, lines, _MOST_LISTED)}\nAll are in {job.store}/runs/{job.run_id}/rejected.parquet"
            )
    result = {"date": date and str(date), **result, "totals": totals.groups.to_dict("records")}
    return Outcome(result, outputs, warnings=totals.warnings(job.model(), date, settings.solve))


def write_tables(job: Job, tables: list[Table], outcome: Outcome, workbook: str) -> dict[str, str]:
    """The tables as parquet, and as a workbook that also has the warnings and the rejected policies."""
    for table in tables:
        write_table(table.frame, job.outputs / f"{table.key}.parquet")
    notes = [(text,) for text in (*outcome.flags, *outcome.warnings, *outcome.assumed)]
    extra = [Table("notes", f"Run {job.run_id}", {"note": ("Warnings and assumptions", "text")}, notes)]
    if count := outcome.result["rejected"]:
        first = next(pq.ParquetFile(job.outputs / "rejected.parquet").iter_batches(10 * _MOST_LISTED)).to_pandas()
        extra.append(rejected_table(first, count))
    write_workbook([*tables, *extra], job.outputs / workbook)
    return {"workbook": workbook} | {table.key: f"{table.key}.parquet" for table in tables}


@step
def report_valuation(job: Job, batches: Batches, count: int, outcome: Outcome) -> dict[str, str]:
    """Write the policies' values and the tables, and return the outputs."""
    batches.publish(count, job.outputs / "valuations")
    tables = [totals_table(outcome.result["totals"]), cash_flow_table(Totals.of(batches.totals(count)))]
    return {"valuations": "valuations"} | write_tables(job, tables, outcome, "valuation.xlsx")
