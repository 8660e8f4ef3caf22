"""The commands that leave a run in the store."""

from typing import Unpack

from ..schemas import options as declared
from ..schemas.declarations import Options
from ..schemas.options import BasisFile, CurveFile, Model, OptionalCurveFile, PortfolioFile
from .options import Json


def _record(name: str, options: Options, json: bool) -> None:
    from ..flows import commands
    from .summaries import perform

    perform(lambda session: getattr(commands, name)(session, options), options["store"], options["dask"], json)


def demo(*, json: Json = False, **options: Unpack[declared.Recording]) -> None:
    """Close a month for a small with-profit book: the curve, the reserve, its quantiles, solvency and one year."""
    from ..flows.demo import demo as work
    from .summaries import perform, print_headlines

    perform(work, options["store"], options["dask"], json, print_headlines)


def run(
    *,
    curve: CurveFile,
    portfolio: PortfolioFile,
    basis: BasisFile,
    json: Json = False,
    **options: Unpack[declared.WholeRun],
) -> None:
    """Calibrate, value and assess the risk. The curve's date is the valuation date."""
    _record("run", {"curve": curve, "portfolio": portfolio, "basis": basis, **options}, json)


def calibrate(curve: OptionalCurveFile = None, *, json: Json = False, **options: Unpack[declared.CalibrateRun]) -> None:
    """Fit a grid of Markov chains to a curve, and select one."""
    _record("calibrate", {"curve": curve, **options}, json)


def value(
    portfolio: PortfolioFile,
    *,
    basis: BasisFile,
    model: Model = None,
    json: Json = False,
    **options: Unpack[declared.ValueRun],
) -> None:
    """Value a portfolio: reserves, premiums, cash flows and the effect of a basis point."""
    _record("value", {"portfolio": portfolio, "basis": basis, "model": model, **options}, json)


def risk(
    portfolio: PortfolioFile,
    *,
    basis: BasisFile,
    model: Model = None,
    json: Json = False,
    **options: Unpack[declared.RiskRun],
) -> None:
    """Find the distribution of a portfolio's present value, check it by simulation, and write the report."""
    _record("risk", {"portfolio": portfolio, "basis": basis, "model": model, **options}, json)


def solvency(
    portfolio: PortfolioFile,
    *,
    basis: BasisFile,
    model: Model = None,
    json: Json = False,
    **options: Unpack[declared.SolvencyRun],
) -> None:
    """Find Solvency II's life stresses, interest stresses and risk margin, and write the report.

    The options for reading a curve are for the three curve files, and those for building one for the basic curve.
    """
    _record("solvency", {"portfolio": portfolio, "basis": basis, "model": model, **options}, json)


def one_year(
    portfolio: PortfolioFile,
    *,
    basis: BasisFile,
    model: Model = None,
    json: Json = False,
    **options: Unpack[declared.OneYearRun],
) -> None:
    """Find what the policies and their assets can lose in a year, check it by simulation, and write the report."""
    _record("one_year", {"portfolio": portfolio, "basis": basis, "model": model, **options}, json)
