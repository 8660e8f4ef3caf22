"""Every option, declared once.

The commands' flags, the flows' parameters, the Python functions' keywords, the keys of the monthly job and the tables
of docs/options.md all follow from this file. A settings class takes the options that are named like its fields.
"""

import datetime
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Annotated, Literal, TypeAlias, TypedDict

from annotated_types import Ge, Gt, Interval, Lt

from .declarations import Option, heading

FilePath: TypeAlias = str | PathLike[str]
Day: TypeAlias = datetime.date | str
Unit = Literal["fraction", "percent", "bp"]
Quote = Literal["price", "zero", "forward", "par"]
Compounding = Literal["annual", "continuous"]
TimeUnit = Literal["years", "months", "weeks", "days"]
Decimal = Literal["point", "comma"]
_Share = Annotated[float, Gt(0), Lt(1)]
_Count = Annotated[int, Ge(1)]
_Amount = Annotated[float, Ge(0)]
_DAY = "YYYY-MM-DD"
_NUMBERS = "NAME=X,..."

CurveFile = Annotated[FilePath, Option("A regulator's file, or a table of prices or rates.", metavar="FILE")]
OptionalCurveFile = Annotated[FilePath | None, Option("A regulator's file, or a table of prices or rates.")]
PortfolioFile = Annotated[FilePath, Option("A parquet file or folder, a CSV file or a workbook.", metavar="FILE")]
BasisFile = Annotated[FilePath, Option("The basis: a TOML file of products.", metavar="FILE")]
Model = Annotated[FilePath | None, Option("A calibration's run id, `latest`, or a model file.", metavar="RUN|FILE")]
FlatRate = Annotated[float | None, Option("In place of a model: an annually compounded rate, such as 0.05.")]
CurveDate = Annotated[Day | None, Option("The curve's date. Default: the latest in the file.", metavar=_DAY)]
ValuationDate = Annotated[Day | None, Option("The valuation date. Default: the model's curve date.", metavar=_DAY)]
Seed = Annotated[Annotated[int, Ge(0)] | None, Option("The same seed gives the same result.", 0)]
Solve = Annotated[str, Option("The parameter that equivalence finds where it is not given.", "premium", "NAME")]
StoreFolder = Annotated[
    FilePath | None, Option("The audit trail. Default: PHASELIFE_STORE, else ./phaselife-runs.", metavar="FOLDER")
]


@heading("Reading the curve")
class CurveReading(TypedDict, total=False):
    country: Annotated[str | None, Option("By name or code, in EIOPA's files. Default: Denmark.")]
    va: Annotated[bool | None, Option("With or without the volatility adjustment. Default: with.")]
    unit: Annotated[Unit | None, Option("Of the curve's rates. Default: from clear evidence.")]
    compounding: Annotated[Compounding | None, Option("Of those rates. Default: as labelled, else annual.")]
    quote: Annotated[Quote | None, Option("What the curve's numbers are; `par` is swaps.")]
    column: Annotated[str | None, Option("The heading of the curve's column, if there are several.")]
    sheet: Annotated[str | None, Option("The sheet to read, if several hold a curve.")]
    header_row: Annotated[Annotated[int, Ge(0)] | None, Option("Where the header is, counted from 1; 0 for none.")]
    keep: Annotated[
        Mapping[str, str] | None, Option("Read only the rows with this value.", metavar="HEADING=VALUE", repeated=True)
    ]
    maturity_column: Annotated[str | None, Option("The heading of the maturities, or such as `column A`.")]
    maturity_unit: Annotated[TimeUnit | None, Option("Of maturities that are bare numbers.")]
    date_column: Annotated[str | None, Option("The heading of the curve's dates.")]
    month_first: Annotated[bool, Option("The dates of the curves and the swaptions have the month first.", False)]
    accept_spikes: Annotated[bool, Option("Accept a quote far from its neighbours.", False)]


@heading("Building the curve")
class CurveBuilding(TypedDict, total=False):
    coupons: Annotated[int | None, Option("Those of a par swap in a year. Default: 1.")]
    cra: Annotated[float | None, Option("A credit adjustment to deduct from each rate, such as 0.001.")]
    last_liquid: Annotated[float | None, Option("The last maturity to use, in years. Later quotes are left out.")]
    extrapolate: Annotated[
        Literal["smith-wilson", "smoothing-point", "flat"] | None,
        Option("To 150 years. The second is the method of 2027."),
    ]
    ufr: Annotated[float | None, Option("The ultimate forward rate, annually compounded, such as 0.033.")]
    convergence: Annotated[
        float | None, Option("Smith-Wilson's convergence point, in years. Default: the regulator's.")
    ]
    alpha: Annotated[float | None, Option("The speed of convergence, a year. Default: the regulator's.")]
    llfr_weights: Annotated[
        Mapping[float, float] | None,
        Option("The weights of the last liquid forward rate, by maturity.", metavar="20=0.33,..."),
    ]
    llfr: Annotated[
        float | None,
        Option("The published last liquid forward rate, continuously compounded. Default: read back from the curve."),
    ]
    add_va: Annotated[float | None, Option("A volatility adjustment to add by the regulator's rule, such as 0.0017.")]


@heading("Fitting")
class Fitting(TypedDict, total=False):
    dimensions: Annotated[
        Sequence[_Count] | None, Option("The numbers of states to try, such as 5,10. Default: eleven, up to 20.")
    ]
    tolerance: Annotated[
        float, Option("Select the smallest dimension within this RMS yield error, in bp.", 2.0, key="tolerance_bp")
    ]
    method: Annotated[
        Literal["refined", "paper"], Option("`paper` is plain EM on midpoints, with no shift.", "refined")
    ]
    structure: Annotated[
        Literal["auto", "coxian", "general"], Option("`auto` is Coxian first, or general with fixed rates.", "auto")
    ]
    initial: Annotated[Literal["fixed", "estimated"], Option("Start in the first state, or estimate where.", "fixed")]
    rates: Annotated[Sequence[float] | None, Option("Fix the state rates, continuously compounded: 0.025,0.05,0.1.")]
    rates_up_to: Annotated[float | None, Option("Fix them at equal steps up to this, in each dimension.")]
    time_scale: Annotated[Literal["gompertz", "weibull"] | None, Option("Fit an inhomogeneous chain.")]
    restarts: Annotated[_Count, Option("Fresh starts for each dimension.", 4)]
    swaptions: Annotated[FilePath | None, Option("Take the volatility from these normal volatilities.", metavar="FILE")]
    swaption_unit: Annotated[Unit | None, Option("Of those. Default: from labels or size.", needs=("swaptions",))]
    swaption_sheet: Annotated[str | None, Option("The sheet to read, if several hold swaptions.", needs=("swaptions",))]
    volatility_from: Annotated[
        FilePath | None, Option("Or estimate it from this file of dated curves.", metavar="FILE")
    ]
    volatility: Annotated[float | None, Option("Or give it, as Hull-White's: such as 0.008.")]
    mean_reversion: Annotated[float | None, Option("Goes with the volatility, a year, such as 0.05.")]


@heading("Which curves to fit")
class CurveChoice(TypedDict, total=False):
    all_dates: Annotated[bool, Option("Calibrate every date of the file that is not done yet.", False)]
    warm_start: Annotated[
        str, Option("Also start from this run; `auto` is the last earlier curve's, or `none`.", "auto", "RUN")
    ]
    vasicek: Annotated[
        Mapping[Literal["r0", "theta", "k", "sigma"], float] | None,
        Option("In place of a file: r0, theta, k and sigma.", metavar=_NUMBERS),
    ]
    g2pp: Annotated[
        Mapping[Literal["r0", "theta", "k1", "k2", "sigma1", "sigma2", "correlation"], float] | None,
        Option("Likewise: r0, theta, k1, k2, sigma1, sigma2 and correlation.", metavar=_NUMBERS),
    ]
    years: Annotated[
        Annotated[int, Interval(ge=1, le=200)],
        Option("The last maturity of such a theoretical curve.", 120, needs=("vasicek", "g2pp")),
    ]


@heading("Reading the portfolio")
class PortfolioReading(TypedDict, total=False):
    decimal: Annotated[Decimal | None, Option("The portfolio's decimal mark, if 1.234 could be either.")]
    births_month_first: Annotated[bool, Option("Birth dates have the month first.", False)]
    portfolio_sheet: Annotated[str | None, Option("The sheet to read, if several hold policies.")]


@heading("Valuing")
class Valuing(TypedDict, total=False):
    solve: Solve
    skip_invalid: Annotated[bool, Option("Value the good policies, and list the bad.", False)]
    batch_size: Annotated[_Count | None, Option("Policies in a task. Totals agree to 1e-7 for any.")]
    exact: Annotated[bool, Option("Use only the general solver. It is far slower, and agrees to 1e-7.", False)]


@heading("Results")
class Grouping(TypedDict, total=False):
    by: Annotated[
        Sequence[str] | None,
        Option(
            "A column of the portfolio, by whose values the results are given too.", metavar="COLUMN", repeated=True
        ),
    ]


@heading("What if")
class WhatIf(TypedDict, total=False):
    stress: Annotated[FilePath | None, Option("A TOML file of scenarios, in which to value too.", metavar="FILE")]


@heading("Quantiles")
class Quantiles(TypedDict, total=False):
    quantiles: Annotated[
        Sequence[_Share] | float | None,
        Option("The levels, as fractions, such as 0.95,0.995. Default for a portfolio: five.", metavar="LEVELS"),
    ]
    paths: Annotated[_Count | None, Option("How many to simulate. Default: as many as take some seconds.")]


@heading("The paper's series")
class Expanding(TypedDict, total=False):
    series: Annotated[
        Mapping[Literal["order", "alpha", "beta", "a", "b"], float] | None,
        Option("Any of order, alpha, beta, a and b, for the Gram-Charlier series.", metavar=_NUMBERS),
    ]


@heading("A portfolio's risk")
class Aggregating(TypedDict, total=False):
    precision: Annotated[
        _Share | None,
        Option("The quantiles' error in standard deviations, such as 0.01. Half the error takes four times as long."),
    ]


@heading("Sensitivities")
class Sensitivities(TypedDict, total=False):
    key_rates: Annotated[bool, Option("Give the change for a basis point on each of the market's quotes.", False)]


@heading("Assets")
class Hedging(TypedDict, total=False):
    assets: Annotated[FilePath | None, Option("A table of bonds, swaps and swaptions.", metavar="FILE")]


@heading("One year")
class TheYear(TypedDict, total=False):
    history: Annotated[
        FilePath | None, Option("A file of dated curves, whose changes are set beside the model's.", metavar="FILE")
    ]
    twist: Annotated[
        Annotated[float, Interval(ge=0, le=0.05)], Option("The size of the change in the curve's shape.", 0.013)
    ]
    rate_stress: Annotated[
        Annotated[float, Interval(ge=1, le=3)], Option("What multiplies the year's moves of the rates.", 1.3)
    ]


@heading("Solvency II")
class SolvencyRules(TypedDict, total=False):
    rules: Annotated[str | int | None, Option("Default: those in force on the valuation date.", metavar="2016|2027")]
    parameters: Annotated[
        FilePath | None,
        Option("The standard formula's. `samples` writes the bundled file.", metavar="FILE", key="solvency_parameters"),
    ]
    earned_premiums: Annotated[
        _Amount | None, Option("Those of the last twelve months, for operational risk. Default: the coming year's.")
    ]
    earlier_premiums: Annotated[_Amount | None, Option("Those of the twelve months before, for their growth.")]


@heading("Solvency II's curves")
class SolvencyCurves(TypedDict, total=False):
    basic_curve: Annotated[FilePath | None, Option("The model's curve without the VA.", metavar="FILE")]
    curve_up: Annotated[FilePath | None, Option("Your own curve for the rise in interest.", metavar="FILE")]
    curve_down: Annotated[FilePath | None, Option("Your own curve for the fall in interest.", metavar="FILE")]


@heading("Where it runs")
class Recording(TypedDict, total=False):
    store: StoreFolder
    dask: Annotated[
        str | None, Option("Run the tasks on this Dask scheduler, or a `local` cluster.", metavar="ADDRESS")
    ]


class Seeded(TypedDict, total=False):
    seed: Seed


class CurveOptions(CurveReading, CurveBuilding, total=False):
    """The options for reading and building any curve."""


class ValueOptions(PortfolioReading, Valuing, Grouping, WhatIf, Sensitivities, Hedging, total=False):
    """The keywords of `portfolio.value`."""


class RiskOptions(PortfolioReading, Valuing, Quantiles, Expanding, Aggregating, Hedging, Seeded, total=False):
    """The keywords of `portfolio.risk`."""


class SolvencyOptions(PortfolioReading, Valuing, Grouping, Hedging, SolvencyRules, CurveOptions, total=False):
    """The keywords of `portfolio.solvency`, besides its curves."""


class OneYearOptions(PortfolioReading, Valuing, Quantiles, Hedging, TheYear, Seeded, total=False):
    """The keywords of `portfolio.one_year`."""


class OnModel(Recording, total=False):
    """The options of a recorded run that values policies on a model which is already fitted."""

    flat_rate: FlatRate
    date: ValuationDate


class OnCurve(Recording, CurveOptions, Fitting, Seeded, total=False):
    """The options of a recorded run that fits a curve."""

    date: CurveDate


class CalibrateRun(OnCurve, CurveChoice, total=False):
    """The options of the command and the flow `calibrate`."""


class ValueRun(OnModel, ValueOptions, total=False):
    """The options of the command and the flow `value`."""

    since: Annotated[
        str | None, Option("An earlier valuation or job to roll forward from, or `latest`.", metavar="RUN")
    ]


class RiskRun(OnModel, RiskOptions, total=False):
    """The options of the command and the flow `risk`."""


class SolvencyRun(OnModel, SolvencyOptions, SolvencyCurves, total=False):
    """The options of the command and the flow `solvency`."""


class OneYearRun(OnModel, OneYearOptions, total=False):
    """The options of the command `one-year` and the flow `one_year`."""


class WholeRun(OnCurve, ValueOptions, RiskOptions, total=False):
    """The options of the command and the flow `run`. The monthly job has these too, with those of solvency."""
