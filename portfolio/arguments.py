"""What a Python caller may pass for a portfolio, a basis and a model."""

import datetime
from os import PathLike
from pathlib import Path
from typing import Annotated

import pandas as pd
import pyarrow as pa

from ..data import Basis, InputError, read_basis, read_model
from ..data.assets import load_assets
from ..data.files.source import InputFile, Notes
from ..data.portfolios.sources import Portfolio, PortfolioFiles, PortfolioTable, members
from ..engine.assets import Assets
from ..engine.rates import RateModel
from ..schemas.declarations import Option
from ..schemas.options import FilePath

PortfolioArgument = Annotated[
    pd.DataFrame | pa.Table | FilePath,
    Option("A pandas frame, an Arrow table, or the path of a file or parquet folder.", metavar="OBJECT"),
]
BasisArgument = Annotated[Basis | FilePath, Option("The products, or the path of their file.", metavar="OBJECT")]
ModelArgument = Annotated[
    RateModel | FilePath, Option("The chain of rates, or the path of its file.", metavar="OBJECT")
]


def path_of(name: str, given: object, other_forms: str) -> Path:
    """An argument that has none of its other forms."""
    if not isinstance(given, str | PathLike):
        raise InputError(f"{name}: give {other_forms} or a path, not a {type(given).__name__}.")
    return Path(given)


def portfolio_of(given: PortfolioArgument) -> Portfolio:
    """A table as it is, or the files at a path."""
    if isinstance(given, pd.DataFrame | pa.Table):
        return PortfolioTable(given)
    return PortfolioFiles(members(path_of("portfolio", given, "a pandas frame, an Arrow table")))


def basis_of(given: BasisArgument) -> Basis:
    """The basis, read if need be."""
    return given if isinstance(given, Basis) else read_basis(path_of("basis", given, "a Basis"))


def model_of(given: ModelArgument) -> RateModel:
    """The model, read if need be."""
    if isinstance(given, RateModel):
        return given
    return read_model(path_of("model", given, "a RateModel, such as RateModel.flat(0.03) or a calibration's model,"))


def assets_of(
    path: FilePath | InputFile | None, model: RateModel, date: datetime.date | None, notes: Notes
) -> Assets | None:
    """The assets in a file, if one is given. Their dates are counted from the valuation's."""
    return Assets.on(model, load_assets(InputFile.at(path), date or model.date, notes)) if path else None
