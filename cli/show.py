"""`curve`, `table` and `portfolio`: commands that show how a file is read. They never import Prefect."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict, Unpack

from ..schemas import options as declared
from ..schemas.declarations import Option, heading
from ..schemas.options import BasisFile, CurveDate, CurveFile, PortfolioFile, ValuationDate
from .options import Json
from .output import emit_json, line, points, show, warn

if TYPE_CHECKING:
    from ..schemas.calibration import Preview

_MOST_ROWS = 30


def _is_landmark(maturity: float) -> bool:
    step = 5 if maturity <= 30 else 10
    return maturity <= 5 or maturity % step == 0


def curve(
    file: CurveFile, *, date: CurveDate = None, json: Json = False, **options: Unpack[declared.CurveOptions]
) -> None:
    """Show the curve in a file, and what was assumed in reading it."""
    from ..data import CurveOptions, read_curve
    from ..data.arguments import settings_of
    from ..reports.tables import Column, Table
    from ..schemas.calibration import CurveResult

    reading = read_curve(file, settings_of(CurveOptions, options, date=date))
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


@heading("The keys of a table in a basis")
class TableKeys(TypedDict, total=False):
    holds: Annotated[Literal["q", "p", "intensity", "survivors"] | None, Option("Default: as the header says.")]
    per: Annotated[float | None, Option("Such as 1000, for values per thousand.")]
    by: Annotated[Literal["duration", "year", "cohort"] | None, Option("What it has besides age.")]
    ages: Annotated[Literal["attained", "entry"] | None, Option("Those of a select table's rows.")]
    keys: Annotated[Sequence[str] | None, Option("The headings of a look-up table's keys, with commas.")]
    sheet: Annotated[str | None, Option("The sheet to read.")]
    part: Annotated[int | None, Option("Which table of an XTbML file.")]
    header_row: Annotated[int | None, Option("Where the header is, counted from 1; 0 for none.")]
    keep: Annotated[Mapping[str, str] | None, Option("Read only the rows with HEADING=VALUE.", repeated=True)]
    age_column: Annotated[str | None, Option("The heading of the ages.")]
    column: Annotated[str | None, Option("That of the values.")]
    female_column: Annotated[str | None, Option("Or that of the women's,")]
    male_column: Annotated[str | None, Option("and that of the men's.")]


def table(
    file: Annotated[str, Option("A life table or a look-up table: CSV, Excel or XTbML.")],
    *,
    json: Json = False,
    **keys: Unpack[TableKeys],
) -> None:
    """Show the table in a file, and what was assumed in reading it. Where a message names a key, give that option."""
    from ..data.previews import preview_table

    given = {name: value for name, value in keys.items() if value is not None}
    _show_preview(preview_table({"file": file, **given}), json)


def portfolio(
    file: PortfolioFile,
    *,
    basis: BasisFile,
    date: ValuationDate = None,
    json: Json = False,
    **options: Unpack[declared.PortfolioReading],
) -> None:
    """Show the first policies of a file as they are read for a basis, and count those that cannot be read."""
    from ..data import read_basis
    from ..data.files.values import day_of
    from ..data.previews import preview_portfolio
    from ..portfolio.settings import file_options

    _show_preview(preview_portfolio(str(file), read_basis(basis), day_of("--date", date), file_options(options)), json)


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
