"""The commands that leave a run in the store."""

import contextlib
import tempfile
from pathlib import Path
from typing import Unpack

from ..schemas import options as declared
from ..schemas.declarations import Options, options_in
from ..schemas.options import BasisFile, CurveFile, Model, OptionalCurveFile, PortfolioFile
from .options import Json


def _record(name: str, options: Options, json: bool) -> None:
    from ..flows import commands
    from .summaries import perform

    perform(lambda session: getattr(commands, name)(session, options), options["store"], options["dask"], json)


def demo(*, json: Json = False, **options: Unpack[declared.Recording]) -> None:
    """Run the whole job on the bundled samples: the FSA's curve of 2003 and a made-up Danish pension book."""
    from ..data import samples
    from ..flows import commands
    from ..flows.session import Session
    from ..schemas.runs import Run
    from .summaries import perform

    def work(session: Session) -> Run:
        files = {"curve": samples.CURVE, "portfolio": samples.PENSION_BOOK, "basis": samples.BASIS}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            samples.write_samples(Path())
            defaults = {name: each.default for name, each in options_in(declared.WholeRun).items()}
            return commands.run(session, defaults | files)

    perform(work, options["store"], options["dask"], json)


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
