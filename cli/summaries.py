"""Results in words and tables, for an actuary."""

from collections.abc import Callable

import typer

from ..flows.session import Session
from ..reports import risk_tables, solvency_tables, valuation, volatility
from ..reports.calibration import candidates_table
from ..schemas.results import CalibrationResult, RiskResult, ValuationResult
from ..schemas.runs import BackfillResult, JobRun, ReplayResult, Run, Withdrawal
from ..schemas.solvency import SolvencyResult
from ..store.archive import Store
from .output import emit_json, line, paragraph, points, show, warn, working

_FILES_TO_OPEN = ("model", "valuations", "rejected", "history", "workbook", "report")
_MOST_DIFFERENCES = 20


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
    show(valuation.totals_table(result))
    for table in (*valuation.guarantee_tables(result), *valuation.scenario_tables(result)):
        line(f"{table.title}:")
        show(table)
    paragraph(valuation.headline(result))
    for sentence in valuation.sharing_in_words(result.sharing):
        paragraph(sentence)


def _risk(result: RiskResult) -> None:
    line(risk_tables.headline(result))
    for sentence in valuation.parts_in_words(result.guaranteed, result.discretionary):
        line(sentence)
    show(risk_tables.quantiles_table(result))
    paragraph(risk_tables.MEASURE)
    paragraph(risk_tables.verdict(result.cross_check))


def _solvency(result: SolvencyResult) -> None:
    table = solvency_tables.summary_table(result)
    line(f"{table.title}:")
    show(table)
    paragraph(solvency_tables.rules_in_words(result))
    paragraph(solvency_tables.SCOPE)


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
    for name, (then, now) in result.versions.items():
        line(f"  {name} was {then}, and is {now}")


def _figures(run: Run) -> None:
    match run:
        case JobRun():
            for part in filter(None, (run.calibration, run.valuation, run.risk, run.solvency)):
                _figures(part)
            return
        case CalibrationResult():
            _calibration(run)
        case ValuationResult():
            _valuation(run)
        case RiskResult():
            _risk(run)
        case SolvencyResult():
            _solvency(run)
        case BackfillResult():
            line(f"{run.dates} dates: {run.fitted} fitted now, {run.reused} done before, {len(run.failed)} failed.")
        case Withdrawal():
            line(f"Withdrawn: {', '.join(run.withdrawn)}")
        case ReplayResult():
            _replay(run)
    line()


def print_run(run: Run) -> None:
    """What was assumed, the figures, and the files to open."""
    points(run.assumed)
    line()
    _figures(run)
    line(f"Run:        {run.run_id}")
    for name in _FILES_TO_OPEN:
        if name in run.outputs:
            line(f"{name.capitalize() + ':':<12}{run.outputs[name]}")


def perform(work: Callable[[Session], Run], store: str | None, dask: str | None, json: bool) -> None:
    """Do a recorded run and print it. A failed check exits 1, and a backfill with bad dates 2."""
    with working(), Session(Store.at(store), dask) as session:
        run = work(session)
    warn(run.warnings)
    if json:
        emit_json(run.as_json())
    else:
        print_run(run)
    if isinstance(run, BackfillResult) and run.failed:
        raise typer.Exit(2)
    if not run.passed:
        raise typer.Exit(1)
