"""The flows that users call and deploy. Their parameters are the commands' options, and their results the JSON.

A deployment may load this file by its path, outside the package, so its imports are absolute.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, Unpack

from prefect import Flow, get_run_logger
from prefect.exceptions import ParameterTypeError
from prefect.task_runners import ThreadPoolTaskRunner

from phaselife.data.arguments import takes_options
from phaselife.engine.errors import InputError, RunError
from phaselife.engine.parallel import thread_count
from phaselife.flows import commands
from phaselife.flows.session import Session, SessionInFlow
from phaselife.schemas import options as declared
from phaselife.schemas.declarations import Options
from phaselife.schemas.options import BasisFile, CurveFile, Model, OptionalCurveFile, PortfolioFile
from phaselife.schemas.runs import (
    BackfillRun,
    CalibrationRun,
    JobRun,
    OneYearRun,
    RiskRun,
    Run,
    SolvencyRun,
    ValuationRun,
)
from phaselife.store.archive import Store

_P = ParamSpec("_P")
_Run = TypeVar("_Run", bound=Run)


class _BadParameterError(InputError, ParameterTypeError):
    """A program may catch it as phaselife's error or as Prefect's."""


def _flow(function: Callable[_P, _Run]) -> Flow[_P, _Run]:
    return Flow(
        takes_options(_BadParameterError)(function),
        name=f"phaselife-{function.__name__.replace('_', '-')}",
        task_runner=ThreadPoolTaskRunner(max_workers=thread_count()),
        validate_parameters=False,
        persist_result=False,
    )


def _recorded(command: Callable[[Session, Options], _Run], options: Options) -> _Run:
    """A failed cross-check fails the flow, so that the UI never shows it in green."""
    with SessionInFlow(Store.at(options["store"]), options["dask"]) as session:
        done = command(session, options)
    for warning in done.warnings:
        get_run_logger().warning("%s", warning)
    if not done.passed:
        raise RunError(
            f"The cross-check of run {done.run_id} failed. Do not sign its figures; see {done.outputs['report']}."
        )
    return done


@_flow
def calibrate(
    curve: OptionalCurveFile = None, **options: Unpack[declared.CalibrateRun]
) -> CalibrationRun | BackfillRun:
    """Fit a grid of Markov chains to a curve, and select one. Its `run_id` is the `model` of a valuation."""
    return _recorded(commands.calibrate, {"curve": curve, **options})


@_flow
def value(
    portfolio: PortfolioFile, basis: BasisFile, model: Model = None, **options: Unpack[declared.ValueRun]
) -> ValuationRun:
    """Value a portfolio: reserves, premiums, cash flows and the effect of a basis point."""
    return _recorded(commands.value, {"portfolio": portfolio, "basis": basis, "model": model, **options})


@_flow
def risk(
    portfolio: PortfolioFile, basis: BasisFile, model: Model = None, **options: Unpack[declared.RiskRun]
) -> RiskRun:
    """Find the distribution of a portfolio's present value, check it by simulation, and write the report."""
    return _recorded(commands.risk, {"portfolio": portfolio, "basis": basis, "model": model, **options})


@_flow
def solvency(
    portfolio: PortfolioFile, basis: BasisFile, model: Model = None, **options: Unpack[declared.SolvencyRun]
) -> SolvencyRun:
    """Find Solvency II's life stresses, interest stresses and risk margin, and write the report."""
    return _recorded(commands.solvency, {"portfolio": portfolio, "basis": basis, "model": model, **options})


@_flow
def one_year(
    portfolio: PortfolioFile, basis: BasisFile, model: Model = None, **options: Unpack[declared.OneYearRun]
) -> OneYearRun:
    """Find what the policies and their assets can lose in a year, check it by simulation, and write the report."""
    return _recorded(commands.one_year, {"portfolio": portfolio, "basis": basis, "model": model, **options})


@_flow
def run(curve: CurveFile, portfolio: PortfolioFile, basis: BasisFile, **options: Unpack[declared.WholeRun]) -> JobRun:
    """Calibrate, value and assess the risk. The curve's date is the valuation date."""
    return _recorded(commands.run, {"curve": curve, "portfolio": portfolio, "basis": basis, **options})
