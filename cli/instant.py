"""Commands that answer at once, and never import Prefect."""

import datetime
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import options
from .options import Date, FlatRate, Json, Model, Paths, Quantiles, Seed, Series, Solve, StorePath, grouped
from .output import emit_json, line, paragraph, show, warn


@grouped(reading=options.curve_options)
def curve(
    reading: Any,
    file: Annotated[str, Argument(help="A regulator's file, or a table of prices or rates.")],
    json: Json = False,
) -> None:
    """Show the curve in a file, and what was assumed in reading it."""
    from ..data import read_curve
    from ..reports.tables import Table

    found = read_curve(file, reading)
    read = found.curve
    warn(found.warnings)
    if json:
        columns = {name: getattr(read, name).tolist() for name in ("maturities", "zero_rates", "prices")}
        return emit_json(
            {
                "date": read.date and str(read.date),
                **columns,
                "rho": read.rho,
                "assumed": found.assumed,
                "warnings": found.warnings,
            }
        )
    paragraph(" ".join(found.assumed))
    line(f"\nDate {read.date or 'unknown'}, {len(read.maturities)} maturities, rho {read.rho:.9g}")
    rows = list(zip(read.maturities, read.zero_rates, read.prices, strict=True))
    some = [
        row
        for row in rows
        if len(rows) <= 30 or row[0] <= 5 or row[0] % (5 if row[0] <= 30 else 10) == 0 or row is rows[-1]
    ]
    show(
        Table(
            "curve",
            "",
            {"maturity": ("Maturity", "plain"), "rate": ("Annual zero rate", "percent"), "price": ("Price", "precise")},
            some,
        )
    )
    return line("--json gives every maturity.") if len(some) < len(rows) else None


def contract(
    basis: Annotated[str, Argument(help="The basis: a TOML file of products.")],
    product: Annotated[str, Option(metavar="NAME", help="A product of the basis.")],
    facts: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="age or birth_date, state, sex, or a parameter. Repeat it."),
    ] = None,
    model: Model = None,
    flat_rate: FlatRate = None,
    date: Date = None,
    solve: Solve = "premium",
    moments: Annotated[int, Option(metavar="K", min=1, max=40, help="Raw moments of orders 1 to K.")] = 2,
    quantiles: Quantiles = None,
    paths: Paths = None,
    seed: Seed = 0,
    series: Series = None,
    store: StorePath = None,
    json: Json = False,
) -> None:
    """Value one policy: its premium, its reserve by state over time, its moments and, if asked, its quantiles."""
    from . import account

    options.one_interest(model, flat_rate)
    policy, warnings, assumed = account.read_contract(
        basis, product, facts or [], model, flat_rate, options.day("--date", date), solve, store
    )
    content = account.figures(policy, moments) | {"assumed": assumed, "warnings": warnings}
    if quantiles is not None:
        content |= account.quantiles(
            policy, options.numbers("--quantiles", quantiles, float), options.series_settings(series), paths, seed
        )
    warn(warnings)
    return emit_json(content) if json else account.print_account(policy, content)


def samples(folder: Annotated[Path, Argument(help="Where to put them.")] = Path("samples"), json: Json = False) -> None:
    """Write the bundled curve, model, basis and synthetic portfolio to a folder, to try and to copy from."""
    from ..data.samples import write_samples

    paths = [str(path) for path in write_samples(folder)]
    return emit_json({"files": paths}) if json else line("\n".join(paths))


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
    from ..data.portfolios.synthetic import write_synthetic
    from ..data.samples import make_room

    day = options.day("--date", date) or datetime.date.today()
    make_room(file.parent, (file.name,))
    write_synthetic(file, policies, seed, day, products.split(",") if products else None)
    content = {"file": str(file), "policies": policies, "date": str(day)}
    return (
        emit_json(content)
        if json
        else line(f"Wrote {policies:,} synthetic policies to {file}, for valuation on {day}.")
    )
