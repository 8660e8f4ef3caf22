"""Options that several commands share. A group is a function that declares them, and returns those that it parses."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from typer import Option
from typer.core import TyperCommand

from . import parse

Given = Mapping[str, Any]  # options by name
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
StorePath = Annotated[
    str | None,
    Option("--store", metavar="FOLDER", help="The audit trail. Default: PHASELIFE_STORE, else ./phaselife-runs."),
]
Dask = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the tasks on this Dask scheduler, or on a `local` cluster.")
]
Basis = Annotated[str, Option(metavar="FILE", help="The basis: a TOML file of products.")]
Model = Annotated[str | None, Option(metavar="RUN|FILE", help="A calibration's run id, `latest`, or a model file.")]
FlatRate = Annotated[float | None, Option(help="In place of a model: an annually compounded rate, such as 0.05.")]
Date = Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The valuation date. Default: the model's curve date.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]
Solve = Annotated[str, Option(metavar="NAME", help="The parameter that equivalence finds where it is not given.")]
Quantiles = Annotated[str | None, Option(metavar="LEVELS", help="Such as 0.95,0.995.")]
Paths = Annotated[int | None, Option(help="How many paths to simulate.")]
Series = Annotated[str | None, Option(metavar="NAME=X,...", help="Any of order, alpha, beta, a and b, for the series.")]


class Command(TyperCommand):
    """Its help shows no type after a flag, which takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Its options, `--help` among them."""
        parameters: list[Any] = super().get_params(ctx)
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.display_type_rich = lambda ctx: None
        return parameters


def grouped(*groups: Callable[..., Given]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of these groups. Its first parameter gets all options, parsed."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        _, *declared = inspect.signature(command).parameters.values()
        merged = {parameter.name: parameter for parameter in declared}
        for group in groups:
            merged |= inspect.signature(group).parameters

        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            parsed = dict(given)
            for group in groups:
                parsed |= group(**{name: given[name] for name in inspect.signature(group).parameters})
            command(parsed, **{parameter.name: given[parameter.name] for parameter in declared})

        parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in merged.values()]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {name: parameter.annotation for name, parameter in merged.items()}
        return wrapper

    return decorate


def _curve(text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="Reading the curve", **more)


def curve_date(
    date: Annotated[
        str | None, _curve("The curve's date. Default: the latest in the file.", metavar="YYYY-MM-DD")
    ] = None,
) -> Given:
    """Which curve of a file."""
    return {"date": parse.day("--date", date)}


def _build(text: str, **more: Any) -> Any:
    return Option(help=text, rich_help_panel="Building the curve", **more)


def curve_options(
    country: Annotated[str | None, _curve("By name or code, in EIOPA's files. Default: Denmark.")] = None,
    va: Annotated[
        bool | None, _curve("With or without the volatility adjustment. Default: with.", "--va/--no-va")
    ] = None,
    unit: Annotated[Literal["fraction", "percent", "bp"] | None, _curve("Default: from clear evidence.")] = None,
    compounding: Annotated[Literal["annual", "continuous"] | None, _curve("Default: as labelled, else annual.")] = None,
    quote: Annotated[
        Literal["price", "zero", "forward", "par"] | None, _curve("What the numbers are; `par` is swaps.")
    ] = None,
    column: Annotated[str | None, _curve("The heading of the column to read, if there are several.")] = None,
    sheet: Annotated[str | None, _curve("The sheet to read, if several hold a curve.")] = None,
    header_row: Annotated[int | None, _curve("Where the header is, counted from 1; 0 for none.", min=0)] = None,
    keep: Annotated[
        list[str] | None, _curve("Read only the rows with this. Repeat it.", metavar="HEADING=VALUE")
    ] = None,
    maturity_column: Annotated[str | None, _curve("The heading of the maturities, or such as `column A`.")] = None,
    maturity_unit: Annotated[Literal["years", "months", "weeks", "days"] | None, _curve("Of bare numbers.")] = None,
    date_column: Annotated[str | None, _curve("The heading of the dates.")] = None,
    month_first: Annotated[bool, _curve("The file's dates have the month first.", "--month-first")] = False,
    accept_spikes: Annotated[bool, _curve("Accept a quote far from its neighbours.", "--accept-spikes")] = False,
    coupons: Annotated[int | None, _build("Those of a par swap in a year. Default: 1.")] = None,
    cra: Annotated[float | None, _build("A credit adjustment to deduct from each rate, such as 0.001.")] = None,
    last_liquid: Annotated[float | None, _build("The last maturity to use. Later quotes are left out.")] = None,
    extrapolate: Annotated[
        Literal["smith-wilson", "smoothing-point", "flat"] | None,
        _build("To 150 years. The second is the method of 2027."),
    ] = None,
    ufr: Annotated[float | None, _build("The ultimate forward rate, such as 0.033.")] = None,
    convergence: Annotated[
        float | None, _build("Smith-Wilson's convergence point, in years. Default: the regulator's.")
    ] = None,
    alpha: Annotated[float | None, _build("The speed of convergence. Default: the regulator's.")] = None,
    llfr_weights: Annotated[
        str | None, _build("The weights of the last liquid forward rate, by maturity.", metavar="20=0.33,...")
    ] = None,
    add_va: Annotated[
        float | None, _build("A volatility adjustment to add by the regulator's rule, such as 0.0017.")
    ] = None,
) -> Given:
    """How to read a curve, and how to build it."""
    return {"keep": parse.assignments("--keep", keep or []), "llfr_weights": parse.weights(llfr_weights)}


def _fit(text: str, **more: Any) -> Any:
    return Option(help=text, rich_help_panel="Fitting", **more)


def fit_options(
    dimensions: Annotated[
        str | None, _fit("The numbers of states to try, such as 5,10. Default: eleven, up to 20.")
    ] = None,
    tolerance: Annotated[float, _fit("Select the smallest dimension within this RMS yield error, in bp.")] = 2.0,
    method: Annotated[
        Literal["refined", "paper"], _fit("`paper` is plain EM on midpoints, with no shift.")
    ] = "refined",
    structure: Annotated[
        Literal["auto", "coxian", "general"], _fit("`auto` is Coxian first, or general with fixed rates.")
    ] = "auto",
    initial: Annotated[Literal["fixed", "estimated"], _fit("Start in the first state, or estimate where.")] = "fixed",
    rates: Annotated[str | None, _fit("Fix the state rates, such as 0.025,0.05,0.075,0.1.")] = None,
    rates_up_to: Annotated[float | None, _fit("Fix them at equal steps up to this, in each dimension.")] = None,
    time_scale: Annotated[Literal["gompertz", "weibull"] | None, _fit("Fit an inhomogeneous chain.")] = None,
    restarts: Annotated[int, _fit("Fresh starts for each dimension.")] = 4,
    swaptions: Annotated[
        str | None, _fit("Take the volatility from these normal volatilities.", metavar="FILE")
    ] = None,
    swaption_unit: Annotated[Literal["fraction", "percent", "bp"] | None, _fit("Default: from labels or size.")] = None,
    swaption_sheet: Annotated[str | None, _fit("The sheet to read, if several hold swaptions.")] = None,
    volatility_from: Annotated[
        str | None, _fit("Or estimate it from this file of dated curves.", metavar="FILE")
    ] = None,
    volatility: Annotated[float | None, _fit("Or give it, as Hull-White's: such as 0.008.")] = None,
    mean_reversion: Annotated[float | None, _fit("Goes with --volatility, such as 0.05.")] = None,
    seed: Seed = 0,
) -> Given:
    """How to fit it."""
    return {
        "dimensions": parse.numbers("--dimensions", dimensions, int),
        "rates": parse.numbers("--rates", rates, float),
    }


def _portfolio(text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="Reading the portfolio", **more)


def portfolio_file_options(
    decimal: Annotated[
        Literal["point", "comma"] | None, _portfolio("The decimal mark, if 1.234 could be either.")
    ] = None,
    births_month_first: Annotated[
        bool, _portfolio("Birth dates have the month first.", "--births-month-first")
    ] = False,
    portfolio_sheet: Annotated[str | None, _portfolio("The sheet to read, if several hold policies.")] = None,
) -> Given:
    """How to read a portfolio."""
    return {}


def portfolio_options(
    skip_invalid: Annotated[bool, _portfolio("Value the good policies, and list the bad.", "--skip-invalid")] = False,
    batch_size: Annotated[int | None, _portfolio("Policies in a task. Totals agree to 1e-7 for any.", min=1)] = None,
    solve: Solve = "premium",
    exact: Annotated[
        bool, Option("--exact", help="Use only the general solver. It is far slower, and agrees to 1e-7.")
    ] = False,
) -> Given:
    """How to value it."""
    return {}


def risk_options(
    quantiles: Quantiles = None,
    precision: Annotated[
        float | None,
        Option(
            help="The quantiles' error in standard deviations, such as 0.01. Half the error takes four times as long."
        ),
    ] = None,
    paths: Paths = None,
    seed: Seed = 0,
    series: Series = None,
) -> Given:
    """Which quantiles to find, and how to check them."""
    return {"quantiles": parse.numbers("--quantiles", quantiles, float), "series": parse.series(series)}
