"""The three Prefect flows."""

from collections.abc import Sequence
from typing import Any

from prefect import flow, runtime
from prefect.artifacts import create_table_artifact
from prefect.futures import as_completed

from ..data.runs.batches import Batches, batches_of
from ..data.runs.compare import flattened
from ..data.runs.job import Job, Outcome
from ..data.store.draft import PREFECT_ID
from ..engine.distribution.assessment import alternatives
from ..reports.risk import verdict
from ..tasks import calibration, risk, valuation
from .progress import say

_flow = flow(flow_run_name="{job.run_id}", validate_parameters=False, persist_result=False)


def _begin(job: Job) -> None:
    (job.scratch / PREFECT_ID).write_text(str(runtime.flow_run.id))


def publish(key: str, figures: dict[str, Any], warnings: Sequence[str]) -> None:
    """Show a summary in Prefect's UI. A table, unlike Markdown, keeps users' text as text."""
    rows = [*flattened(figures).items(), *(("warning", text) for text in warnings)]
    create_table_artifact([{"figure": name, "value": str(value)} for name, value in rows], key=f"phaselife-{key}")


def _summary(job: Job, key: str, outcome: Outcome, names: Sequence[str]) -> Outcome:
    publish(
        key, {"run_id": job.run_id} | {name: outcome.result[name] for name in names}, outcome.flags + outcome.warnings
    )
    return outcome


@_flow
def calibrate(job: Job) -> Outcome:
    """Ingest a curve, weigh it, fit each dimension side by side, and select."""
    _begin(job)
    assumed, warnings = calibration.ingest_curve(job)
    rho, dimensions = calibration.weigh(job), job.calibration.fit.dimensions
    say("Fitting", 0, len(dimensions))
    for done, future in enumerate(
        as_completed([calibration.fit.submit(job, each) for each in reversed(dimensions)]), 1
    ):
        future.result()
        say("Fitting", done, len(dimensions))
    say("Selecting a model")
    outcome = calibration.select_model(job, rho)
    outcome.assumed, outcome.warnings = assumed, warnings
    if job.calibration.report:
        outcome.outputs["report"] = calibration.report_calibration(job, outcome)
    return _summary(job, "calibration", outcome, ("date", "rho", "selected", "reason"))


def _value_batches(job: Job, batches: Batches, with_risk: bool) -> tuple[int, Outcome]:
    _begin(job)
    say("Reading the portfolio")
    sizes, assumed, warnings = valuation.ingest_portfolio(job, batches)
    waiting = [number for number in range(len(sizes)) if not batches.is_done(number)]
    if len(waiting) < len(sizes):
        assumed.append(
            f"Resumed: {len(sizes) - len(waiting)} of {len(sizes)} batches were finished by an earlier run of this job."
        )
    stage, done, total = (
        "Measuring policies" if with_risk else "Valuing policies",
        0,
        sum(sizes[each] for each in waiting),
    )
    say(stage, done, total)
    for future in as_completed([valuation.value.submit(job, batches, number, with_risk) for number in waiting]):
        done += sizes[future.result()]
        say(stage, done, total)
    outcome = valuation.add_up(job, batches, sizes)
    outcome.assumed, outcome.warnings = [*job.assumed, *assumed], [*job.warnings, *warnings, *outcome.warnings]
    return len(sizes), outcome


@_flow
def value(job: Job) -> Outcome:
    """Ingest a portfolio, value its batches side by side, and add up."""
    with batches_of(job) as batches:
        count, outcome = _value_batches(job, batches, with_risk=False)
        outcome.outputs |= valuation.report_valuation(job, batches, count, outcome)
    return _summary(job, "valuation", outcome, ("date", "policies", "rejected", "solved", "total_reserve"))


@_flow
def assess_risk(job: Job) -> Outcome:
    """Measure each policy, aggregate, check by simulation, try the other fits, and report."""
    with batches_of(job) as batches:
        count, outcome = _value_batches(job, batches, with_risk=True)
        say("Aggregating risk, and checking it by simulation")
        fitted = risk.calibration_of(job)
        main, routes = (
            risk.aggregate_and_check.submit(job, batches, count),
            risk.compare_routes.submit(job, batches, count),
        )
        others = [
            risk.try_candidate.submit(job, batches, count, index)
            for index in range(len(alternatives(fitted)) if fitted else 0)
        ]
        figures, shapes, warnings = main.result()
        candidates = [future.result() for future in others]
        if fitted:
            own = {"dimension": fitted.selected.dimension, "rms_bp": fitted.selected.rms_bp, "selected": True}
            candidates.insert(0, own | {key: figures[key] for key in ("std", "quantiles")})
        counts = {key: outcome.result[key] for key in ("date", "policies", "rejected", "solved")}
        outcome.result = counts | figures | {"largest_policy": routes.result(), "candidates": candidates}
        outcome.warnings += warnings
        outcome.flags = [] if figures["cross_check"]["passed"] else [verdict(figures["cross_check"])]
        say("Writing the report")
        outcome.outputs |= risk.report_risk(job, batches, count, outcome, shapes)
    return _summary(job, "risk", outcome, ("date", "mean", "std", "quantiles"))


FLOWS = {"calibrate": calibrate, "value": value, "risk": assess_risk}
