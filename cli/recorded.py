"""Commands that leave a run in the store."""

import contextlib
import tempfile
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..engine.errors import InputError
from . import options
from .options import Basis, Dask, Date, FlatRate, Json, Model, StorePath, grouped

Portfolio = Annotated[str, Argument(help="A parquet file or folder, a CSV file or a workbook.")]


def demo(store: StorePath = None, dask: Dask = None, json: Json = False) -> None:
    """Run the whole job on the bundled samples: the FSA's curve of 2003 and 100 synthetic policies."""
    from ..data import samples
    from ..data.runs.settings import CalibrationSettings, RiskSettings
    from ..flows import recorded
    from .summaries import perform

    def work(session: Any) -> Any:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            samples.write_samples(Path())
            return recorded.run(
                session, samples.CURVE, samples.PORTFOLIO, samples.BASIS, CalibrationSettings(), RiskSettings()
            )

    perform(work, store, dask, json)


@grouped(
    reading=options.curve_options,
    fit=options.fit_settings,
    policies=options.portfolio_settings,
    risks=options.risk_settings,
)
def run(
    reading: Any,
    fit: Any,
    policies: dict[str, Any],
    risks: dict[str, Any],
    curve: Annotated[str, Option(metavar="FILE", help="The curve. Its date is the valuation date.")],
    portfolio: Annotated[str, Option(metavar="FILE", help="A parquet file or folder, a CSV file or a workbook.")],
    basis: Basis,
    store: StorePath = None,
    dask: Dask = None,
    json: Json = False,
) -> None:
    """Calibrate, value and assess the risk."""
    from ..data.runs.settings import CalibrationSettings, RiskSettings
    from ..flows import recorded
    from .summaries import perform

    settings = CalibrationSettings(reading, fit), RiskSettings(**policies, **risks)
    perform(lambda session: recorded.run(session, curve, portfolio, basis, *settings), store, dask, json)


@grouped(reading=options.curve_options, fit=options.fit_settings)
def calibrate(
    reading: Any,
    fit: Any,
    curve: Annotated[str | None, Argument(help="A regulator's file, or a table of prices or rates.")] = None,
    all_dates: Annotated[
        bool, Option("--all-dates", help="Calibrate every date of the file that is not done yet.")
    ] = False,
    warm_start: Annotated[
        str, Option(metavar="RUN", help="Also start from this run; `auto` is the last earlier curve's, or `none`.")
    ] = "auto",
    vasicek: Annotated[
        str | None, Option(metavar="NAME=X,...", help="In place of a file: r0, theta, k and sigma.")
    ] = None,
    g2pp: Annotated[
        str | None, Option(metavar="NAME=X,...", help="Likewise: r0, theta, k1, k2, sigma1, sigma2 and correlation.")
    ] = None,
    years: Annotated[int, Option(min=1, max=200, help="The last maturity of such a theoretical curve.")] = 120,
    store: StorePath = None,
    dask: Dask = None,
    json: Json = False,
) -> None:
    """Fit a grid of Markov chains to a curve, and select one."""
    from ..data.runs.settings import THEORIES, CalibrationSettings, Theory
    from ..flows import recorded
    from ..flows.backfill import backfill
    from .summaries import perform

    if [curve, vasicek, g2pp].count(None) != 2:
        raise InputError("Give one curve: a file, --vasicek or --g2pp.")
    name: Any = "vasicek" if vasicek else "g2pp"
    theory = (
        None
        if curve is not None
        else Theory(name, options.named_numbers(f"--{name}", vasicek or g2pp, THEORIES[name]), years)
    )
    settings = CalibrationSettings(reading, fit, theory)
    if not all_dates:
        perform(lambda session: recorded.calibrate(session, curve, settings, warm_start), store, dask, json)
    elif curve is None or reading.date or warm_start != recorded.AUTOMATIC:
        raise InputError("--all-dates needs a file, and goes with neither --date nor --warm-start.")
    else:
        perform(lambda session: backfill(session, curve, settings), store, dask, json)


def _value(
    portfolio: str, basis: str, model: str | None, settings: Any, store: str | None, dask: str | None, json: bool
) -> None:
    from ..flows import recorded
    from .summaries import perform

    options.one_interest(model, settings.flat_rate)
    perform(lambda session: recorded.value(session, portfolio, basis, model, settings), store, dask, json)


@grouped(policies=options.portfolio_settings)
def value(
    policies: dict[str, Any],
    portfolio: Portfolio,
    basis: Basis,
    model: Model = None,
    flat_rate: FlatRate = None,
    date: Date = None,
    store: StorePath = None,
    dask: Dask = None,
    json: Json = False,
) -> None:
    """Value a portfolio: reserves, premiums, cash flows and the effect of a basis point."""
    from ..data.runs.settings import ValuationSettings

    _value(
        portfolio,
        basis,
        model,
        ValuationSettings(date=options.day("--date", date), flat_rate=flat_rate, **policies),
        store,
        dask,
        json,
    )


@grouped(policies=options.portfolio_settings, risks=options.risk_settings)
def risk(
    policies: dict[str, Any],
    risks: dict[str, Any],
    portfolio: Portfolio,
    basis: Basis,
    model: Model = None,
    flat_rate: FlatRate = None,
    date: Date = None,
    store: StorePath = None,
    dask: Dask = None,
    json: Json = False,
) -> None:
    """Find the distribution of a portfolio's present value, check it by simulation, and write the report."""
    from ..data.runs.settings import RiskSettings

    _value(
        portfolio,
        basis,
        model,
        RiskSettings(date=options.day("--date", date), flat_rate=flat_rate, **policies, **risks),
        store,
        dask,
        json,
    )
