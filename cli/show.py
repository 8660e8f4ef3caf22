"""`curve`, `table` and `portfolio`: commands that show how a file is read. They never import Prefect."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Context, Option

from . import options, parse
from .options import Basis, Date, Given, Json, grouped
from .output import emit_json, line, points, show, warn

if TYPE_CHECKING:
    from ..schemas.results import Preview

_MOST_ROWS = 30


def _is_landmark(maturity: float) -> bool:
    step = 5 if maturity <= 30 else 10
    return maturity <= 5 or maturity % step == 0


@grouped(options.curve_date, options.curve_options)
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
    points(reading.assumed)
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


def _key(text: str) -> Any:
    return Option(help=text, rich_help_panel="The keys of a table in a basis")


def table(
    context: Context,
    file: Annotated[str, Argument(help="A life table or a look-up table: CSV, Excel or XTbML.")],
    holds: Annotated[Literal["q", "p", "intensity", "survivors"] | None, _key("Default: as the header says.")] = None,
    per: Annotated[float | None, _key("Such as 1000, for values per thousand.")] = None,
    by: Annotated[Literal["duration", "year", "cohort"] | None, _key("What it has besides age.")] = None,
    ages: Annotated[Literal["attained", "entry"] | None, _key("Those of a select table's rows.")] = None,
    keys: Annotated[str | None, _key("The headings of a look-up table's keys, with commas.")] = None,
    sheet: Annotated[str | None, _key("The sheet to read.")] = None,
    part: Annotated[int | None, _key("Which table of an XTbML file.")] = None,
    header_row: Annotated[int | None, _key("Where the header is, counted from 1; 0 for none.")] = None,
    keep: Annotated[list[str] | None, _key("Read only the rows with HEADING=VALUE. Repeat it.")] = None,
    age_column: Annotated[str | None, _key("The heading of the ages.")] = None,
    column: Annotated[str | None, _key("That of the values.")] = None,
    female_column: Annotated[str | None, _key("Or that of the women's,")] = None,
    male_column: Annotated[str | None, _key("and that of the men's.")] = None,
    json: Json = False,
) -> None:
    """Show the table in a file, and what was assumed in reading it. Where a message names a key, give that option."""
    from ..data.previews import preview_table

    given = context.params | {"keys": keys and keys.split(","), "keep": parse.assignments("--keep", keep or []) or None}
    _show_preview(
        preview_table({name: value for name, value in given.items() if value is not None and name != "json"}), json
    )


@grouped(options.portfolio_file_options)
def portfolio(
    given: Given,
    file: Annotated[str, Argument(help="A parquet file or folder, a CSV file or a workbook.")],
    basis: Basis,
    date: Date = None,
    json: Json = False,
) -> None:
    """Show the first policies of a file as they are read for a basis, and count those that cannot be read."""
    from ..data import read_basis
    from ..data.files.source import FileOptions
    from ..data.previews import preview_portfolio

    how = FileOptions(sheet=given["portfolio_sheet"], decimal=given["decimal"], month_first=given["births_month_first"])
    _show_preview(preview_portfolio(file, read_basis(basis), parse.day("--date", date), how), json)


def _show_preview(preview: "Preview", json: bool) -> None:
    from ..reports.tables import Column, Table

    warn(preview.warnings)
    if json:
        emit_json(preview.as_json())
        return
    points(preview.assumed)
    line(f"\n{preview.summary}")
    rows = preview.rows[:: -(-len(preview.rows) // _MOST_ROWS) or 1]
    first = rows[0] if rows else {}
    columns = [Column(name, name, "text" if isinstance(value, str) else "plain") for name, value in first.items()]
    show(Table("preview", "", columns, [list(row.values()) for row in rows]))
    if len(rows) < len(preview.rows):
        line("--json gives every row.")
    points(preview.problems)
