"""The figures of a curve, and of the chains fitted to it.

A field's name is its JSON key. `results.py` has the units, and the rule for adding a field.
"""

import datetime

from .results import Number, Result


class CurveResult(Result):
    """A curve as it was read. Its zero rates are annually compounded."""

    date: datetime.date | None
    maturities: list[float]
    zero_rates: list[float]
    prices: list[float]
    rho: float
    assumed: list[str]
    warnings: list[str]


class Preview(Result):
    """A table, or the first policies of a portfolio, as read. `problems` are those of the first bad policies."""

    summary: str
    rows: list[dict[str, str | Number]]
    assumed: list[str]
    warnings: list[str]
    problems: list[str] = []


class Fit(Result):
    """One candidate of a calibration. Its errors are in continuously compounded zero yields."""

    dimension: int
    rms_bp: float
    max_bp: float
    log_likelihood: float
    start: str


class ImpliedVolatility(Result):
    """The normal volatility of a swaption on the selected chain, in basis points a year."""

    expiry: float
    tenor: float
    model_bp: float


class SwaptionQuote(ImpliedVolatility):
    """A chain's implied volatility beside the market's. The offset is the strike less the forward rate."""

    offset_bp: float
    market_bp: float


class SwaptionFit(Result):
    """The errors are over the quotes at the money, which are those fitted."""

    rms_bp: float
    max_bp: float
    quotes: list[SwaptionQuote]


class CalibrationResult(Result):
    """`warm_start` is the run whose fits were also started from. `anchor` is where the volatility came from."""

    date: datetime.date | None
    curve_sha256: str
    rho: float
    selected: Fit
    reason: str
    candidates: list[Fit]
    warm_start: str | None
    country: str | None = None
    va: bool | None = None
    anchor: str | None = None
    implied_volatilities: list[ImpliedVolatility] = []
    swaptions: SwaptionFit | None = None
