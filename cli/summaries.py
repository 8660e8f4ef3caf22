"""Results in words and tables, for an actuary."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import typer

from ..reports import volatility
from ..reports.calibration import candidates_table
from ..reports.one_year import OneYearReport
from ..reports.overview import headline_table, verdict_of
from ..reports.risk import RiskReport
from ..reports.solvency import SolvencyReport
from ..reports.tables import Table
from ..reports.valuation import ValuationReport
from ..schemas.calibration import CalibrationResult
from ..schemas.one_year import OneYearResult
from ..schemas.options import FilePath
from ..schemas.risk import RiskResult
from ..schemas.runs import BackfillResult, JobRun, ReplayResult, Run, Withdrawal
from ..schemas.solvency import SolvencyResult
from ..schemas.valuation import ValuationResult
from ..store.archive import Store
from .output import emit_json, line, paragraph, points, show, warn, working

if TYPE_CHECKING:
    from ..flows.session import Session

_FILES_TO_OPEN = ("model", "valuations", "rejected", "history", "workbook", "templates", "valuation_report", "report")
_MOST_DIFFERENCES = 20
_Run = TypeVar("_Run", bound=Run)


def _calibration(result: CalibrationResult) -> None:
    title = f"Calibration for {result.date}" if result.date else "Calibration"
    line(f"{title}: rho {result.rho:.9g}")
    show(candidates_table(result))
    paragraph(result.reason)
    if result.implied_volatilities:
        table = volatility.implied_table(result)
        line(f"{table.title}:")
        show(table)
        paragraph(volatility.origin(result))


def _valuation(result: ValuationResult) -> None:
    title = f"Valuation on {result.date}" if result.date else "Valuation"
    line(f"{title}: {result.policies:,} valued, {result.rejected:,} rejected, {result.solved:,} solved for")
    _parts(ValuationReport.summary(result))


def _parts(parts: list[str | Table]) -> None:
    for part in parts:
        if isinstance(part, str):
            paragraph(part)
        else:
            line(f"{part.title}:")
            show(part)


def _replay(result: ReplayResult) -> None:
    if result.identical:
        line(f"The replay of {result.replayed} gave identical numbers.")
    elif result.agrees and "phaselife" in result.versions:
        line(f"The replay of {result.replayed} gave the same numbers, within their stated accuracy.")
    elif result.agrees:
        line(f"The replay of {result.replayed} gave the same numbers but for rounding.")
    else:
        line(f"The replay of {result.replayed} gave DIFFERENT numbers.")
        for name in result.differences[:_MOST_DIFFERENCES]:
            line(f"  differs: {name}")
    points(result.corrected)
    for name, (then, now) in result.versions.items():
        line(f"  {name} was {then}, and is {now}")


def _figures(run: Run) -> None:
    match run:
        case JobRun():
            for part in filter(None, (run.calibration, run.valuation, run.risk, run.solvency, run.one_year)):
                _figures(part)
            return
        case CalibrationResult():
            _calibration(run)
        case ValuationResult():
            _valuation(run)
        case RiskResult():
            _parts(RiskReport.summary(run))
        case SolvencyResult():
            _parts(SolvencyReport.summary(run))
        case OneYearResult():
            _parts(OneYearReport.summary(run))
        case BackfillResult():
            line(f"{run.dates} dates: {run.fitted} fitted now, {run.reused} done before, {len(run.failed)} failed.")
        case Withdrawal():
            line(f"Withdrawn: {', '.join(run.withdrawn)}")
        case ReplayResult():
            _replay(run)
    line()


def print_headlines(job: JobRun) -> None:
    """One screen, and the page that leads to the rest."""
    _parts([headline_table(job), verdict_of(job).text])
    if "overview" in job.outputs:
        line(f"Overview:   {job.outputs['overview']}")


def print_run(run: Run) -> None:
    """What was assumed, the figures, and the files to open."""
    points(run.assumed)
    line()
    _figures(run)
    if isinstance(run, JobRun):
        print_headlines(run)
    line(f"Run:        {run.run_id}")
    for name in _FILES_TO_OPEN:
        if name in run.outputs:
            line(f"{name.split('_')[0].capitalize() + ':':<12}{run.outputs[name]}")


def perform(
    work: Callable[["Session"], _Run],
    store: FilePath | None,
    dask: str | None,
    json: bool,
    printer: Callable[[_Run], None] = print_run,
) -> None:
    """Do a recorded run and print it. A failed check exits 1, and a backfill with bad dates 2."""
    from ..flows.session import Session

    with working(), Session(Store.at(store), dask) as session:
        run = work(session)
    warn(run.warnings)
    if json:
        emit_json(run.as_json())
    else:
        printer(run)
    if isinstance(run, BackfillResult) and run.failed:
        raise typer.Exit(2)
    if not run.passed:
        raise typer.Exit(1)
