"""`samples` and `synthetic`: commands that write input files to try. They never import Prefect."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from annotated_types import Interval

from ..schemas.declarations import Option
from ..schemas.options import Day, Seed
from .options import Json
from .output import answer


def samples(folder: Annotated[str, Option("Where to put them.")] = "samples", *, json: Json = False) -> None:
    """Write the bundled curve, model, basis, portfolios and parameters to a folder, to try and to copy from."""
    from ..data.samples import write_samples

    paths = [str(path) for path in write_samples(Path(folder))]
    answer(json, {"files": paths}, "\n".join(paths))


def synthetic(
    file: Annotated[str, Option("The parquet file to write.")],
    *,
    policies: Annotated[int, Interval(ge=1, le=10**9), Option("How many.")] = 1000,
    date: Annotated[Day | None, Option("The date that the ages suit. Default: today.", metavar="YYYY-MM-DD")] = None,
    products: Annotated[Sequence[str] | None, Option("Only these of the bundled products.", metavar="NAMES")] = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Write a seeded synthetic portfolio of any size, for the bundled basis."""
    from ..data.files.values import day_of
    from ..data.samples import make_room
    from ..data.samples.synthetic import write_synthetic

    day = day_of("--date", date) or datetime.date.today()
    path = Path(file)
    make_room(path.parent, (path.name,))
    write_synthetic(path, policies, seed or 0, day, products)
    content = {"file": str(path), "policies": policies, "date": str(day)}
    answer(json, content, f"Wrote {policies:,} synthetic policies to {file}, for valuation on {day}.")
