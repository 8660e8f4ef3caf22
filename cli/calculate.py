"""`demo`, `run`, `calibrate`, `value`, `risk` and `solvency`: the commands that leave a run in the store."""

import contextlib
import tempfile
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import options, parse
from .options import Basis, Dask, Date, FlatRate, Given, Json, Model, StorePath, grouped

Portfolio = Annotated[str, Argument(help="A parquet file or folder, a CSV file or a workbook.")]


def _file(text: str) -> Any:
    return Option(metavar="FILE", help=text)


def demo(store: StorePath = None, dask: Dask = None, json: Json = False) -> None:
    """Run the whole job on the bundled samples: the FSA's curve of 2003 and a made-up Danish pension book."""
    from ..data import samples
    from ..flows import recording
    from ..flows.session import Session
    from ..portfolio.settings import RiskSettings
    from ..schemas.runs import Run
    from ..store.settings import CalibrationSettings
    from ..store.summary import run_of
    from .summaries import perform

    def work(session: Session) -> Run:
        files = samples.CURVE, samples.PENSION_BOOK, samples.BASIS
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            samples.write_samples(Path())
            return run_of(session.store, recording.run(session, *files, CalibrationSettings(), RiskSettings()))

    perform(work, store, dask, json)


@grouped(
    options.curve_date,
    options.curve_options,
    options.fit_options,
    options.portfolio_file_options,
    options.portfolio_options,
    options.risk_options,
)
def run(
    given: Given,
    curve: Annotated[str, Option(metavar="FILE", help="The curve. Its date is the valuation date.")],
    portfolio: Annotated[str, Option(metavar="FILE", help="A parquet file or folder, a CSV file or a workbook.")],
    basis: Basis,
    store: StorePath = None,
    dask: Dask = None,
    json: Json = False,
) -> None:
    """Calibrate, value and assess the risk."""
    from ..flows import commands
    from .summaries import perform

    perform(lambda session: commands.run(session, given), store, dask, json)


@grouped(options.curve_date, options.curve_options, options.fit_options)
def calibrate(
    given: Given,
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
    from ..flows import commands
    from ..store.settings import THEORIES
    from .summaries import perform

    theories = {name: parse.named_numbers(f"--{name}", given[name], valid) for name, valid in THEORIES.items()}
    perform(lambda session: commands.calibrate(session, {**given, **theories}), store, dask, json)


@grouped(options.portfolio_file_options, options.portfolio_options)
def value(
    given: Given,
    portfolio: Portfolio,
    basis: Basis,
    model: Model = None,
    flat_rate: FlatRate = None,
    date: Date = None,
    stress: Annotated[str | None, _file("A TOML file of what-if scenarios, in which to value too.")] = None,
    store: StorePath = None,
    dask: Dask = None,
    json: Json = False,
) -> None:
    """Value a portfolio: reserves, premiums, cash flows and the effect of a basis point."""
    from ..flows import commands
    from .summaries import perform

    dated = {**given, "date": parse.day("--date", date)}
    perform(lambda session: commands.value(session, dated), store, dask, json)


@grouped(options.portfolio_file_options, options.portfolio_options, options.risk_options)
def risk(
    given: Given,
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
    from ..flows import commands
    from .summaries import perform

    dated = {**given, "date": parse.day("--date", date)}
    perform(lambda session: commands.risk(session, dated), store, dask, json)


@grouped(options.portfolio_file_options, options.portfolio_options, options.curve_options)
def solvency(
    given: Given,
    portfolio: Portfolio,
    basis: Basis,
    model: Model = None,
    flat_rate: FlatRate = None,
    date: Date = None,
    rules: Annotated[
        str | None, Option(metavar="2016|2027", help="Default: those in force on the valuation date.")
    ] = None,
    parameters: Annotated[str | None, _file("The standard formula's. `samples` writes the bundled file.")] = None,
    basic_curve: Annotated[str | None, _file("The model's curve without the volatility adjustment.")] = None,
    curve_up: Annotated[str | None, _file("Your own curve for the rise in interest.")] = None,
    curve_down: Annotated[str | None, _file("Your own curve for the fall in interest.")] = None,
    store: StorePath = None,
    dask: Dask = None,
    json: Json = False,
) -> None:
    """Find Solvency II's life stresses, interest stresses and risk margin, and write the report.

    The options for reading a curve are for the three curve files, and those for building one for the basic curve.
    """
    from ..flows import commands
    from .summaries import perform

    dated = {**given, "date": parse.day("--date", date)}
    perform(lambda session: commands.solvency(session, dated), store, dask, json)
