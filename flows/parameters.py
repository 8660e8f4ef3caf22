"""The type and description of each parameter of the public flows. Prefect validates by these, and builds its form."""

import datetime
import inspect
import os
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar, get_type_hints

from pydantic import Field, GetPydanticSchema, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from pydantic_core import core_schema

from ..data.curves import quotes
from ..data.files import values
from ..data.files.years import TimeUnit
from ..engine.rates.time_dependence import ScaleKind

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _as_text(given: object) -> object:
    return os.fspath(given) if isinstance(given, os.PathLike) else given


_TEXT = core_schema.no_info_before_validator_function(_as_text, core_schema.str_schema(min_length=1))
_Path = Annotated[str | os.PathLike[str], GetPydanticSchema(lambda *_: _TEXT)]  # one text field in a form
_Level = Annotated[float, Field(gt=0, lt=1)]
_SeriesKey = Literal["order", "alpha", "beta", "a", "b"]

CurveFile = Annotated[_Path, Field(description="A regulator's file, or a table of prices or rates.")]
OptionalCurveFile = Annotated[_Path | None, Field(description="A regulator's file, or a table of prices or rates.")]
CurveDate = Annotated[datetime.date | None, Field(description="The curve's date. Default: the latest in the file.")]
Country = Annotated[str | None, Field(description="By name or code, in EIOPA's files. Default: Denmark.")]
Va = Annotated[bool | None, Field(description="With or without the volatility adjustment. Default: with.")]
Unit = Annotated[quotes.Unit | None, Field(description="Of the curve's rates. Default: from clear evidence.")]
Compounding = Annotated[
    quotes.Compounding | None, Field(description="Of those rates. Default: as labelled, else annual.")
]
Quote = Annotated[quotes.Quote | None, Field(description="What the curve's numbers are.")]
Column = Annotated[str | None, Field(description="The heading of the curve's column, if there are several.")]
Sheet = Annotated[str | None, Field(description="The sheet to read, if several hold a curve.")]
HeaderRow = Annotated[
    NonNegativeInt | None, Field(description="Where the curve's header is, counted from 1; 0 for none.")
]
Keep = Annotated[dict[str, str] | None, Field(description="Read only the curve's rows with these values, by heading.")]
MaturityColumn = Annotated[str | None, Field(description="The heading of the maturities.")]
MaturityUnit = Annotated[TimeUnit | None, Field(description="Of maturities that are bare numbers.")]
DateColumn = Annotated[str | None, Field(description="The heading of the curve's dates.")]
MonthFirst = Annotated[bool, Field(description="The curve file's dates have the month first.")]
AcceptSpikes = Annotated[bool, Field(description="Accept a quote far from its neighbours.")]
Coupons = Annotated[PositiveInt | None, Field(description="Those of a par swap in a year. Default: 1.")]
Cra = Annotated[float | None, Field(description="A credit adjustment to deduct from each rate, such as 0.001.")]
LastLiquid = Annotated[PositiveFloat | None, Field(description="The last maturity to use. Later quotes are left out.")]
Extrapolate = Annotated[
    Literal["smith-wilson", "smoothing-point", "flat"] | None,
    Field(description="To 150 years. The second is the method of 2027."),
]
Ufr = Annotated[float | None, Field(description="The ultimate forward rate, such as 0.033.")]
Convergence = Annotated[
    PositiveFloat | None, Field(description="Smith-Wilson's convergence point, in years. Default: the regulator's.")
]
Alpha = Annotated[PositiveFloat | None, Field(description="The speed of convergence. Default: the regulator's.")]
LlfrWeights = Annotated[
    dict[float, float] | None, Field(description="The weights of the last liquid forward rate, by maturity.")
]
AddVa = Annotated[
    float | None, Field(description="A volatility adjustment to add by the regulator's rule, such as 0.0017.")
]

Dimensions = Annotated[
    list[PositiveInt] | None, Field(description="The numbers of states to try. Default: eleven, up to 20.")
]
Tolerance = Annotated[
    PositiveFloat, Field(description="Select the smallest dimension within this RMS yield error, in bp.")
]
Method = Annotated[Literal["refined", "paper"], Field(description="Paper is plain EM on midpoints, with no shift.")]
Structure = Annotated[
    Literal["auto", "coxian", "general"], Field(description="Auto is Coxian first, or general with fixed rates.")
]
Initial = Annotated[Literal["fixed", "estimated"], Field(description="Start in the first state, or estimate where.")]
Rates = Annotated[list[float] | None, Field(description="Fix the state rates, as continuously compounded fractions.")]
RatesUpTo = Annotated[float | None, Field(description="Fix them at equal steps up to this, in each dimension.")]
TimeScale = Annotated[ScaleKind | None, Field(description="Fit an inhomogeneous chain.")]
Restarts = Annotated[PositiveInt, Field(description="Fresh starts for each dimension.")]
Swaptions = Annotated[_Path | None, Field(description="Take the volatility from this file of normal volatilities.")]
SwaptionUnit = Annotated[quotes.Unit | None, Field(description="Of those. Default: from their labels or size.")]
SwaptionSheet = Annotated[str | None, Field(description="The sheet to read, if several hold swaptions.")]
VolatilityFrom = Annotated[_Path | None, Field(description="Or estimate it from this file of dated curves.")]
Volatility = Annotated[PositiveFloat | None, Field(description="Or give it, as Hull-White's: such as 0.008.")]
MeanReversion = Annotated[NonNegativeFloat | None, Field(description="Goes with the volatility, a year, such as 0.05.")]
Seed = Annotated[NonNegativeInt, Field(description="The same seed gives the same result.")]
AllDates = Annotated[bool, Field(description="Calibrate every date of the file that is not done yet.")]
WarmStart = Annotated[str, Field(description="Also start from this run; auto is the last earlier curve's, or none.")]
Vasicek = Annotated[dict[str, float] | None, Field(description="In place of a file: r0, theta, k and sigma.")]
G2pp = Annotated[
    dict[str, float] | None, Field(description="Likewise: r0, theta, k1, k2, sigma1, sigma2 and correlation.")
]
Years = Annotated[
    Annotated[int, Field(ge=1, le=200)], Field(description="The last maturity of such a theoretical curve.")
]
Portfolio = Annotated[_Path, Field(description="A parquet file or folder, a CSV file or a workbook.")]
Basis = Annotated[_Path, Field(description="A TOML file of products.")]
Model = Annotated[_Path | None, Field(description="A calibration's run id, the word latest, or a model file.")]
FlatRate = Annotated[float | None, Field(description="In place of a model: an annually compounded rate, such as 0.05.")]
ValuationDate = Annotated[
    datetime.date | None, Field(description="The valuation date. Default: the model's curve date.")
]
SkipInvalid = Annotated[bool, Field(description="Value the good policies, and list the bad.")]
Decimal = Annotated[values.Decimal | None, Field(description="The portfolio's decimal mark, if 1.234 could be either.")]
BirthsMonthFirst = Annotated[bool, Field(description="Birth dates have the month first.")]
PortfolioSheet = Annotated[str | None, Field(description="The sheet to read, if several hold policies.")]
BatchSize = Annotated[PositiveInt | None, Field(description="Policies in a task. Totals agree to 1e-7 for any.")]
Solve = Annotated[str, Field(description="The parameter that equivalence finds where it is not given.")]
Exact = Annotated[bool, Field(description="Use only the general solver. It is far slower, and agrees to 1e-7.")]
Quantiles = Annotated[
    list[_Level] | None, Field(description="The levels, as fractions. Default: five, from 0.05 to 0.995.")
]
Precision = Annotated[
    _Level | None, Field(description="The quantiles' error in standard deviations, such as 0.01. Smaller takes longer.")
]
Paths = Annotated[PositiveInt | None, Field(description="How many the cross-check simulates.")]
Series = Annotated[dict[_SeriesKey, float] | None, Field(description="Settings of the Gram-Charlier series.")]
Stress = Annotated[_Path | None, Field(description="A TOML file of what-if scenarios, in which to value too.")]
Rules = Annotated[str | int | None, Field(description="2016 or 2027. Default: those in force on the valuation date.")]
Parameters = Annotated[_Path | None, Field(description="The standard formula's parameters. Default: the bundled file.")]
BasicCurve = Annotated[_Path | None, Field(description="The model's curve without the volatility adjustment.")]
CurveUp = Annotated[_Path | None, Field(description="Your own curve for the rise in interest.")]
CurveDown = Annotated[_Path | None, Field(description="Your own curve for the fall in interest.")]

Store = Annotated[_Path | None, Field(description="The audit trail. Default: PHASELIFE_STORE, else ./phaselife-runs.")]
Dask = Annotated[
    str | None, Field(description="Run the tasks on the Dask scheduler at this address, or on a local cluster.")
]


def described(function: _Function) -> _Function:
    """Add the descriptions to the docstring, where both `help` and Prefect look for them."""
    hints = get_type_hints(function, include_extras=True)
    lines = [
        f"    {name}: {hints[name].__metadata__[-1].description}" for name in inspect.signature(function).parameters
    ]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Args:", *lines])
    return function
