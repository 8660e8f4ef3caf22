"""The bundled samples.

The curve is the Danish FSA's of 31 December 2003 and the model is the four-state one, both as printed by Ahmad and
Bladt. The curve of January 2004 is that one, ten basis points lower. The portfolios and the assets are made up, and the
largest portfolio is generated when asked for.
"""

import datetime
import shutil
from pathlib import Path

from ...engine.errors import InputError
from .synthetic import write_synthetic

FOLDER = Path(__file__).parent
CURVE = "fsa-2003-12-31.csv"
BASIS = "basis.toml"
PORTFOLIO = "synthetic.parquet"
PENSION_BOOK = "danish.csv"
MODEL_BASIS = "with-profit.toml"
MODEL_BOOK = "with-profit.csv"
MODEL_ASSETS = "hedge.csv"
_COPIED = (
    CURVE,
    "invented-2004-01-31.csv",
    MODEL_BASIS,
    MODEL_BOOK,
    MODEL_ASSETS,
    BASIS,
    PENSION_BOOK,
    "mortality.csv",
    "improvements.csv",
    "paper-model.json",
    "scenarios.toml",
    "solvency.toml",
)


def make_room(folder: Path, names: tuple[str, ...]) -> None:
    """Make the folder, and refuse to overwrite anything in it."""
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists already. Choose another place, or remove it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Choose another place.") from None


def write_samples(folder: Path) -> list[Path]:
    """Put the samples in a folder."""
    make_room(folder, (*_COPIED, PORTFOLIO))
    for name in _COPIED:
        shutil.copyfile(FOLDER / name, folder / name)
    write_synthetic(folder / PORTFOLIO, 100, 0, datetime.date(2003, 12, 31))
    return [folder / name for name in (*_COPIED, PORTFOLIO)]


def write_schedule(folder: Path) -> Path:
    """Write a commented settings file for the monthly job, and make its folders."""
    make_room(folder, ("phaselife.toml",))
    for name in ("inbox", "store"):
        (folder / name).mkdir(exist_ok=True)
    return Path(shutil.copyfile(FOLDER / "phaselife.toml", folder / "phaselife.toml"))
