"""The flows that users call and deploy. Their parameters are the commands' options, and their results the JSON.

A deployment may load this file by its path, outside the package, so its imports are absolute.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from prefect import flow, get_run_logger
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from phaselife.engine.errors import RunError
from phaselife.engine.parallel import thread_count
from phaselife.flows import commands
from phaselife.flows import parameters as types
from phaselife.flows.session import Session, SessionInFlow
from phaselife.schemas.runs import BackfillRun, CalibrationRun, JobRun, RiskRun, Run, SolvencyRun, ValuationRun
from phaselife.store.archive import Store

_Run = TypeVar("_Run", bound=Run)
_THREADS: TaskRunner[Any] = ThreadPoolTaskRunner(max_workers=thread_count())


def _recorded(command: Callable[[Session, commands.Options], _Run], options: commands.Options) -> _Run:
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


@flow(name="phaselife-calibrate", task_runner=_THREADS, persist_result=False)
@types.described
def calibrate(
    curve: types.OptionalCurveFile = None,
    *,
    date: types.CurveDate = None,
    country: types.Country = None,
    va: types.Va = None,
    unit: types.Unit = None,
    compounding: types.Compounding = None,
    quote: types.Quote = None,
    column: types.Column = None,
    sheet: types.Sheet = None,
    header_row: types.HeaderRow = None,
    keep: types.Keep = None,
    maturity_column: types.MaturityColumn = None,
    maturity_unit: types.MaturityUnit = None,
    date_column: types.DateColumn = None,
    month_first: types.MonthFirst = False,
    accept_spikes: types.AcceptSpikes = False,
    coupons: types.Coupons = None,
    cra: types.Cra = None,
    last_liquid: types.LastLiquid = None,
    extrapolate: types.Extrapolate = None,
    ufr: types.Ufr = None,
    convergence: types.Convergence = None,
    alpha: types.Alpha = None,
    llfr_weights: types.LlfrWeights = None,
    add_va: types.AddVa = None,
    dimensions: types.Dimensions = None,
    tolerance: types.Tolerance = 2.0,
    method: types.Method = "refined",
    structure: types.Structure = "auto",
    initial: types.Initial = "fixed",
    rates: types.Rates = None,
    rates_up_to: types.RatesUpTo = None,
    time_scale: types.TimeScale = None,
    restarts: types.Restarts = 4,
    swaptions: types.Swaptions = None,
    swaption_unit: types.SwaptionUnit = None,
    swaption_sheet: types.SwaptionSheet = None,
    volatility_from: types.VolatilityFrom = None,
    volatility: types.Volatility = None,
    mean_reversion: types.MeanReversion = None,
    seed: types.Seed = 0,
    all_dates: types.AllDates = False,
    warm_start: types.WarmStart = "auto",
    vasicek: types.Vasicek = None,
    g2pp: types.G2pp = None,
    years: types.Years = 120,
    store: types.Store = None,
    dask: types.Dask = None,
) -> CalibrationRun | BackfillRun:
    """Fit a grid of Markov chains to a curve, and select one. Its `run_id` is the `model` of a valuation."""
    return _recorded(commands.calibrate, locals())


@flow(name="phaselife-value", task_runner=_THREADS, persist_result=False)
@types.described
def value(
    portfolio: types.Portfolio,
    basis: types.Basis,
    model: types.Model = None,
    *,
    flat_rate: types.FlatRate = None,
    date: types.ValuationDate = None,
    skip_invalid: types.SkipInvalid = False,
    decimal: types.Decimal = None,
    births_month_first: types.BirthsMonthFirst = False,
    portfolio_sheet: types.PortfolioSheet = None,
    batch_size: types.BatchSize = None,
    solve: types.Solve = "premium",
    exact: types.Exact = False,
    stress: types.Stress = None,
    store: types.Store = None,
    dask: types.Dask = None,
) -> ValuationRun:
    """Value a portfolio: reserves, premiums, cash flows and the effect of a basis point."""
    return _recorded(commands.value, locals())


@flow(name="phaselife-risk", task_runner=_THREADS, persist_result=False)
@types.described
def risk(
    portfolio: types.Portfolio,
    basis: types.Basis,
    model: types.Model = None,
    *,
    flat_rate: types.FlatRate = None,
    date: types.ValuationDate = None,
    quantiles: types.Quantiles = None,
    precision: types.Precision = None,
    paths: types.Paths = None,
    seed: types.Seed = 0,
    series: types.Series = None,
    skip_invalid: types.SkipInvalid = False,
    decimal: types.Decimal = None,
    births_month_first: types.BirthsMonthFirst = False,
    portfolio_sheet: types.PortfolioSheet = None,
    batch_size: types.BatchSize = None,
    solve: types.Solve = "premium",
    exact: types.Exact = False,
    store: types.Store = None,
    dask: types.Dask = None,
) -> RiskRun:
    """Find the distribution of a portfolio's present value, check it by simulation, and write the report."""
    return _recorded(commands.risk, locals())


@flow(name="phaselife-solvency", task_runner=_THREADS, persist_result=False)
@types.described
def solvency(
    portfolio: types.Portfolio,
    basis: types.Basis,
    model: types.Model = None,
    *,
    flat_rate: types.FlatRate = None,
    date: types.ValuationDate = None,
    rules: types.Rules = None,
    parameters: types.Parameters = None,
    basic_curve: types.BasicCurve = None,
    curve_up: types.CurveUp = None,
    curve_down: types.CurveDown = None,
    skip_invalid: types.SkipInvalid = False,
    decimal: types.Decimal = None,
    births_month_first: types.BirthsMonthFirst = False,
    portfolio_sheet: types.PortfolioSheet = None,
    batch_size: types.BatchSize = None,
    solve: types.Solve = "premium",
    exact: types.Exact = False,
    country: types.Country = None,
    va: types.Va = None,
    unit: types.Unit = None,
    compounding: types.Compounding = None,
    quote: types.Quote = None,
    column: types.Column = None,
    sheet: types.Sheet = None,
    header_row: types.HeaderRow = None,
    keep: types.Keep = None,
    maturity_column: types.MaturityColumn = None,
    maturity_unit: types.MaturityUnit = None,
    date_column: types.DateColumn = None,
    month_first: types.MonthFirst = False,
    accept_spikes: types.AcceptSpikes = False,
    coupons: types.Coupons = None,
    cra: types.Cra = None,
    last_liquid: types.LastLiquid = None,
    extrapolate: types.Extrapolate = None,
    ufr: types.Ufr = None,
    convergence: types.Convergence = None,
    alpha: types.Alpha = None,
    llfr_weights: types.LlfrWeights = None,
    add_va: types.AddVa = None,
    store: types.Store = None,
    dask: types.Dask = None,
) -> SolvencyRun:
    """Find Solvency II's life stresses, interest stresses and risk margin, and write the report."""
    return _recorded(commands.solvency, locals())


@flow(name="phaselife-run", task_runner=_THREADS, persist_result=False)
@types.described
def run(
    curve: types.CurveFile,
    portfolio: types.Portfolio,
    basis: types.Basis,
    *,
    date: types.CurveDate = None,
    country: types.Country = None,
    va: types.Va = None,
    unit: types.Unit = None,
    compounding: types.Compounding = None,
    quote: types.Quote = None,
    column: types.Column = None,
    sheet: types.Sheet = None,
    header_row: types.HeaderRow = None,
    keep: types.Keep = None,
    maturity_column: types.MaturityColumn = None,
    maturity_unit: types.MaturityUnit = None,
    date_column: types.DateColumn = None,
    month_first: types.MonthFirst = False,
    accept_spikes: types.AcceptSpikes = False,
    coupons: types.Coupons = None,
    cra: types.Cra = None,
    last_liquid: types.LastLiquid = None,
    extrapolate: types.Extrapolate = None,
    ufr: types.Ufr = None,
    convergence: types.Convergence = None,
    alpha: types.Alpha = None,
    llfr_weights: types.LlfrWeights = None,
    add_va: types.AddVa = None,
    dimensions: types.Dimensions = None,
    tolerance: types.Tolerance = 2.0,
    method: types.Method = "refined",
    structure: types.Structure = "auto",
    initial: types.Initial = "fixed",
    rates: types.Rates = None,
    rates_up_to: types.RatesUpTo = None,
    time_scale: types.TimeScale = None,
    restarts: types.Restarts = 4,
    swaptions: types.Swaptions = None,
    swaption_unit: types.SwaptionUnit = None,
    swaption_sheet: types.SwaptionSheet = None,
    volatility_from: types.VolatilityFrom = None,
    volatility: types.Volatility = None,
    mean_reversion: types.MeanReversion = None,
    seed: types.Seed = 0,
    quantiles: types.Quantiles = None,
    precision: types.Precision = None,
    paths: types.Paths = None,
    series: types.Series = None,
    skip_invalid: types.SkipInvalid = False,
    decimal: types.Decimal = None,
    births_month_first: types.BirthsMonthFirst = False,
    portfolio_sheet: types.PortfolioSheet = None,
    batch_size: types.BatchSize = None,
    solve: types.Solve = "premium",
    exact: types.Exact = False,
    store: types.Store = None,
    dask: types.Dask = None,
) -> JobRun:
    """Calibrate, value and assess the risk. The curve's date is the valuation date."""
    return _recorded(commands.run, locals())
