"""`samples` and `synthetic`: commands that write input files to try. They never import Prefect."""

import datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import parse
from .options import Json, Seed
from .output import answer


def samples(folder: Annotated[Path, Argument(help="Where to put them.")] = Path("samples"), json: Json = False) -> None:
    """Write the bundled curve, model, basis, portfolios and parameters to a folder, to try and to copy from."""
    from ..data.samples import write_samples

    paths = [str(path) for path in write_samples(folder)]
    answer(json, {"files": paths}, "\n".join(paths))


def synthetic(
    file: Annotated[Path, Argument(help="The parquet file to write.")],
    policies: Annotated[int, Option(min=1, max=10**9, help="How many.")] = 1000,
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="The date that the ages suit. Default: today.")
    ] = None,
    products: Annotated[
        str | None, Option(metavar="NAMES", help="Only these of the bundled products, with commas.")
    ] = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Write a seeded synthetic portfolio of any size, for the bundled basis."""
    from ..data.samples import make_room
    from ..data.samples.synthetic import write_synthetic

    day = parse.day("--date", date) or datetime.date.today()
    make_room(file.parent, (file.name,))
    write_synthetic(file, policies, seed, day, products.split(",") if products else None)
    content = {"file": str(file), "policies": policies, "date": str(day)}
    answer(json, content, f"Wrote {policies:,} synthetic policies to {file}, for valuation on {day}.")
