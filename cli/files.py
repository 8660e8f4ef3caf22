"""`curve`, `samples` and `synthetic`: commands that show or write an input file. They never import Prefect."""

import datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import options, parse
from .options import Given, Json, Seed, grouped
from .output import answer, emit_json, line, paragraph, show, warn

_MOST_ROWS = 30


def _is_landmark(maturity: float) -> bool:
    step = 5 if maturity <= 30 else 10
    return maturity <= 5 or maturity % step == 0


@grouped(options.curve_options)
def curve(
    given: Given,
    file: Annotated[str, Argument(help="A regulator's file, or a table of prices or rates.")],
    json: Json = False,
) -> None:
    """Show the curve in a file, and what was assumed in reading it."""
    from ..data import CurveOptions, read_curve
    from ..reports.tables import Column, Table
    from ..schemas.results import CurveResult

    reading = read_curve(file, CurveOptions(**{name: given[name] for name in given.keys() - {"file", "json"}}))
    found = reading.curve
    warn(reading.warnings)
    if json:
        result = CurveResult(
            date=found.date,
            maturities=found.maturities.tolist(),
            zero_rates=found.zero_rates.tolist(),
            prices=found.prices.tolist(),
            rho=found.rho,
            assumed=list(reading.assumed),
            warnings=list(reading.warnings),
        )
        emit_json(result.as_json())
        return
    paragraph(" ".join(reading.assumed))
    line(f"\nDate {found.date or 'unknown'}, {len(found.maturities)} maturities, rho {found.rho:.9g}")
    rows = list(zip(found.maturities, found.zero_rates, found.prices, strict=True))
    shown = rows
    if len(rows) > _MOST_ROWS:
        shown = [row for row in rows[:-1] if _is_landmark(row[0])] + rows[-1:]
    columns = [
        Column("maturity", "Maturity", "plain"),
        Column("rate", "Annual zero rate", "percent"),
        Column("price", "Price", "precise"),
    ]
    show(Table("curve", "", columns, shown))
    if len(shown) < len(rows):
        line("--json gives every maturity.")


def samples(folder: Annotated[Path, Argument(help="Where to put them.")] = Path("samples"), json: Json = False) -> None:
    """Write the bundled curve, model, basis and synthetic portfolio to a folder, to try and to copy from."""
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
