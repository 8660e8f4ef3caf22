"""The steps of each kind of recorded run, in order. They are given a reference to the run, and nothing else."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from prefect import Task, runtime
from prefect.artifacts import create_table_artifact
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture, as_completed

from ..engine.progress import report_progress
from ..portfolio.measures import Findings
from ..reports.valuation import ValuationReport
from ..schemas.calibration import CalibrationResult
from ..schemas.documents import JsonObject
from ..schemas.one_year import OneYearResult
from ..schemas.results import Result
from ..schemas.risk import RiskResult
from ..schemas.solvency import SolvencyResult
from ..schemas.valuation import ValuationResult
from ..store.batches import Batches, batches_of
from ..store.changes import flattened
from ..store.draft import PREFECT_ID
from ..store.job import Job, Outcome
from ..tasks import calibration, risk, valuation
from ..tasks.one_year import report_one_year
from ..tasks.solvency import report_solvency
from . import workers

_T = TypeVar("_T")


def _inert(text: str) -> str:
    """Prefect's older UI renders a table's cells as Markdown, so text that it could act on becomes a code span."""
    text = " ".join(text.split())
    if not re.search(r"[][<>*`&|#~\\$@]|://|www\.|(?<!\w)_|_(?!\w)", text):
        return text
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


def publish(key: str, figures: JsonObject, warnings: Sequence[str]) -> None:
    """Show a summary in Prefect's UI."""
    rows = [*flattened(figures).items(), *(("warning", text) for text in warnings)]
    table = [{"figure": _inert(name), "value": _inert(str(value))} for name, value in rows]
    create_table_artifact(table, key=f"phaselife-{key}")


def _publish_outcome(key: str, outcome: Outcome[Result], names: set[str]) -> None:
    notes = outcome.provenance
    figures = outcome.result.model_dump(mode="json", include=names)
    publish(key, {"run_id": notes.run_id} | figures, [*notes.flags, *notes.warnings])


def _finished(futures: list[PrefectFuture[_T]]) -> Iterator[PrefectFuture[_T]]:
    """Each as it ends."""
    context = FlowRunContext.get()
    runner: Any = context and context.task_runner
    if getattr(runner, "address", None):
        return workers.as_they_finish(futures, runner.client, runner.address)
    return iter(as_completed(futures))


def _link_to_prefect(job: Job) -> None:
    (job.scratch / PREFECT_ID).write_text(str(runtime.flow_run.id))


def _fit_side_by_side(job: Job) -> None:
    dimensions = job.inputs.calibration_settings.fit.dimensions
    report_progress("Fitting", 0, len(dimensions))
    fits = [calibration.fit.submit(job, dimension) for dimension in reversed(dimensions)]  # the slowest first
    for done, fit in enumerate(_finished(fits), 1):
        fit.result()
        report_progress("Fitting", done, len(dimensions))


def _value_side_by_side(
    job: Job, batches: Batches, task: Task[[Job, Batches, int], int], stage: str
) -> ValuationReport:
    report_progress("Reading the portfolio")
    ingested = valuation.ingest_portfolio(job, batches)
    sizes = ingested.sizes
    waiting = [number for number in range(len(sizes)) if not batches.is_done(number)]
    if finished := len(sizes) - len(waiting):
        ingested.assumed.append(
            f"Resumed: {finished} of {len(sizes)} batches were finished by an earlier run of this job."
        )
    total = sum(sizes[number] for number in waiting)
    done = 0
    report_progress(stage, done, total)
    for batch in _finished([task.submit(job, batches, number) for number in waiting]):
        done += sizes[batch.result()]
        report_progress(stage, done, total)
    return valuation.add_up(job, batches, ingested)


def calibrate(job: Job) -> Outcome[CalibrationResult]:
    """Ingest a curve, weigh it, fit each dimension, and select."""
    _link_to_prefect(job)
    provenance = calibration.ingest_curve(job)
    written = calibration.weigh(job)
    _fit_side_by_side(job)
    report_progress("Selecting a model")
    outcome = calibration.select_model(job, provenance)
    if job.inputs.calibration_settings.report:
        written |= calibration.report_calibration(job, outcome)
    _publish_outcome("calibration", outcome, {"date", "rho", "selected", "reason"})
    return replace(outcome, outputs=outcome.outputs | written)


def value(job: Job) -> Outcome[ValuationResult]:
    """Ingest a portfolio, value its batches, and add up."""
    _link_to_prefect(job)
    with batches_of(job) as batches:
        valued = _value_side_by_side(job, batches, valuation.value, "Valuing policies")
        if job.inputs.opening():
            report_progress("Rolling forward")
            valued = valuation.roll_forward(job, batches, valued)
        report_progress("Writing the report")
        outcome = valuation.report_valuation(job, batches, valued)
    _publish_outcome("valuation", outcome, {"date", "policies", "rejected", "solved", "total_reserve"})
    return outcome


def assess_risk(job: Job) -> Outcome[RiskResult]:
    """Measure each policy, aggregate, check by simulation, try the other fits, and report."""
    _link_to_prefect(job)
    with batches_of(job) as batches:
        valued = _value_side_by_side(job, batches, valuation.value_and_measure, "Measuring policies")
        # These use every core by themselves. Called here, and not submitted, they also hear Ctrl-C.
        findings = Findings(
            risk.aggregate_and_check(job, batches),
            risk.compare_routes(job, batches),
            risk.try_other_chain(job, batches),
            risk.try_other_fits(job, batches),
        )
        report_progress("Writing the report")
        outcome = risk.report_risk(job, valued, findings)
    _publish_outcome("risk", outcome, {"date", "mean", "std", "quantiles"})
    return outcome


def solvency(job: Job) -> Outcome[SolvencyResult]:
    """Value and stress each batch, and report."""
    _link_to_prefect(job)
    with batches_of(job) as batches:
        valued = _value_side_by_side(job, batches, valuation.value_and_stress, "Stressing policies")
        report_progress("Writing the report")
        outcome = report_solvency(job, batches, valued)
    figures = {"date", "rules", "best_estimate", "life", "interest_up", "interest_down", "risk_margin"}
    _publish_outcome("solvency", outcome, figures)
    return outcome


def one_year(job: Job) -> Outcome[OneYearResult]:
    """Value and measure each batch, and then follow the whole for a year."""
    _link_to_prefect(job)
    with batches_of(job) as batches:
        valued = _value_side_by_side(job, batches, valuation.value_and_measure, "Measuring policies")
        outcome = report_one_year(job, batches, valued)
    _publish_outcome("one-year", outcome, {"date", "best_estimate", "assets", "mean", "std", "quantiles"})
    return outcome


STEPS: dict[str, Callable[[Job], Outcome[Result]]] = {
    "calibrate": calibrate,
    "value": value,
    "risk": assess_risk,
    "solvency": solvency,
    "year": one_year,
}
