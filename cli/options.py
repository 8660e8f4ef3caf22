"""Options that several commands share, each group as a function that turns them into settings."""

import datetime
import functools
import inspect
import math
from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal, TypeVar

from typer import Option

from ..engine.errors import InputError, suggest

_Number = TypeVar("_Number", int, float)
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


def grouped(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace each named parameter of a command by the options of a group, and pass it the group's result."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        wanted = {name: inspect.signature(group).parameters for name, group in groups.items()}
        own = {name: each for name, each in inspect.signature(command).parameters.items() if name not in groups}
        merged = own | {
            name: each for parameters in wanted.values() for name, each in parameters.items() if name not in own
        }

        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            built = {name: group(**{key: given[key] for key in wanted[name]}) for name, group in groups.items()}
            command(**{name: given[name] for name in own}, **built)

        wrapper.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in merged.values()])  # type: ignore[attr-defined]
        wrapper.__annotations__ = {name: each.annotation for name, each in merged.items()}
        return wrapper

    return decorate


def number(flag: str, text: str, kind: Callable[[str], _Number]) -> _Number:
    """One finite number."""
    try:
        if math.isfinite(value := kind(text)):
            return value
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{flag}: {text!r} is not a {'whole ' * (kind is int)}number. Write decimals with a point, "
        "and lists with commas."
    )


def numbers(flag: str, text: str, kind: Callable[[str], _Number]) -> tuple[_Number, ...]:
    """A list with commas."""
    return tuple(number(flag, part, kind) for part in text.split(","))


def assignments(flag: str, parts: Collection[str], valid: Collection[str]) -> dict[str, str]:
    """From NAME=VALUE."""
    found = {}
    for part in parts:
        name, equals, value = (each.strip() for each in part.partition("="))
        if not equals or name in found:
            raise InputError(f"{flag}: write {part!r} as NAME=VALUE, and each name once.")
        if name not in valid:
            raise InputError(f"{flag}: {name!r} is not known. {suggest(name, valid)}")
        found[name] = value
    return found


def named_numbers(flag: str, text: str | None, valid: Collection[str]) -> dict[str, float]:
    """From NAME=X,NAME=Y."""
    return {
        name: number(flag, value, float)
        for name, value in assignments(flag, text.split(",") if text else [], valid).items()
    }


def day(flag: str, text: str | None) -> datetime.date | None:
    """An ISO or day-first date."""
    from ..data.files.values import date_of

    if text is not None and date_of(text) is None:
        raise InputError(f"{flag}: {text!r} is not a date. Write it as 2024-12-31.")
    return None if text is None else date_of(text)


def one_interest(model: str | None, flat_rate: float | None) -> None:
    """Refuse neither and both."""
    if (model is None) == (flat_rate is None):
        raise InputError("Give either --model (a run id, latest, or a file) or --flat-rate.")


def series_settings(text: str | None) -> Any:
    """The settings of --series."""
    from ..engine.distribution.routes import SeriesSettings

    given: dict[str, Any] = named_numbers("--series", text, ("order", "alpha", "beta", "a", "b"))
    return SeriesSettings(**(given | ({"order": int(given["order"])} if "order" in given else {})))


def _curve(text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="Reading the curve", **more)


def curve_options(
    date: Annotated[
        str | None, _curve("The curve's date. Default: the latest in the file.", metavar="YYYY-MM-DD")
    ] = None,
    country: Annotated[str | None, _curve("By name or code, in EIOPA's files. Default: Denmark.")] = None,
    va: Annotated[
        bool | None, _curve("With or without the volatility adjustment. Default: with.", "--va/--no-va")
    ] = None,
    unit: Annotated[Literal["fraction", "percent", "bp"] | None, _curve("Default: from clear evidence.")] = None,
    compounding: Annotated[Literal["annual", "continuous"] | None, _curve("Default: as labelled, else annual.")] = None,
    quote: Annotated[Literal["price", "zero", "forward"] | None, _curve("What the numbers are.")] = None,
    column: Annotated[str | None, _curve("The heading of the column to read, if there are several.")] = None,
    sheet: Annotated[str | None, _curve("The sheet to read, if several hold a curve.")] = None,
    month_first: Annotated[bool, _curve("The file's dates have the month first.", "--month-first")] = False,
    accept_spikes: Annotated[bool, _curve("Accept a quote far from its neighbours.", "--accept-spikes")] = False,
) -> Any:
    """A `CurveOptions`."""
    given: dict[str, Any] = locals() | {"date": day("--date", date)}
    from ..data import CurveOptions

    return CurveOptions(**given)


def _fit(text: str, **more: Any) -> Any:
    return Option(help=text, rich_help_panel="Fitting", **more)


def fit_settings(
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
    volatility: Annotated[float | None, _fit("Select the chain with Hull-White's variance, such as 0.008.")] = None,
    mean_reversion: Annotated[float | None, _fit("Goes with --volatility, such as 0.05.")] = None,
    seed: Seed = 0,
) -> Any:
    """A `FitSettings`."""
    given = dict(locals())
    from ..engine.rates.settings import DEFAULT_DIMENSIONS, FitSettings

    given["dimensions"] = DEFAULT_DIMENSIONS if dimensions is None else numbers("--dimensions", dimensions, int)
    given["rates"], given["tolerance_bp"] = (
        None if rates is None else numbers("--rates", rates, float),
        given.pop("tolerance"),
    )
    if rates and dimensions and given["dimensions"] != (len(given["rates"]),):
        raise InputError("--rates sets the dimension. Leave out --dimensions, or use --rates-up-to.")
    return FitSettings(**given)


def _portfolio(text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="Reading the portfolio", **more)


def portfolio_settings(
    skip_invalid: Annotated[bool, _portfolio("Value the good policies, and list the bad.", "--skip-invalid")] = False,
    decimal: Annotated[
        Literal["point", "comma"] | None, _portfolio("The decimal mark, if 1.234 could be either.")
    ] = None,
    births_month_first: Annotated[
        bool, _portfolio("Birth dates have the month first.", "--births-month-first")
    ] = False,
    portfolio_sheet: Annotated[str | None, _portfolio("The sheet to read, if several hold policies.")] = None,
    batch_size: Annotated[int | None, _portfolio("Policies in a task. It does not change the totals.", min=1)] = None,
    solve: Solve = "premium",
) -> dict[str, Any]:
    """Fields of `ValuationSettings`."""
    from ..data.files.source import FileOptions

    file = FileOptions(sheet=portfolio_sheet, decimal=decimal, month_first=births_month_first)
    return {"file": file, "solve": solve, "skip_invalid": skip_invalid} | (
        {"batch_size": batch_size} if batch_size else {}
    )


def risk_settings(
    quantiles: Quantiles = None, paths: Paths = None, seed: Seed = 0, series: Series = None
) -> dict[str, Any]:
    """The further fields of `RiskSettings`."""
    levels = {} if quantiles is None else {"quantiles": tuple(sorted(set(numbers("--quantiles", quantiles, float))))}
    return {"paths": paths, "seed": seed, "series": series_settings(series), **levels}
