"""From a file's quotes to the curve that the options ask for."""

import datetime
from dataclasses import replace
from typing import NamedTuple

from ...engine.arrays import Array
from ...engine.errors import InputError
from ...engine.rates.building import recipe
from ...engine.rates.building.instruments import Instruments
from ...engine.rates.building.published import read_back
from ...engine.rates.building.smoothing_point import USUAL_ALPHA, last_liquid_forward
from ...engine.rates.curve import Curve, Extrapolation, Origin
from ..files.source import Notes
from .quotes import CurveOptions, Published


class Quoted(NamedTuple):
    """Rates are fractions, net of any credit adjustment. For par rates, the `prices` mean nothing."""

    maturities: Array
    rates: Array
    prices: Array
    date: datetime.date | None


def _with_published(options: CurveOptions, published: Published | None, notes: Notes) -> CurveOptions:
    """EIOPA's workbook gives the parameters that the user has not."""
    if published is None:
        return options
    if options.cra or options.quote == "par":
        raise InputError("EIOPA's curve holds zero rates, net of the credit adjustment. Leave out --cra and --quote.")
    if options.extrapolate in (None, "flat"):
        return options
    taken = {"last_liquid": published.last_liquid, "ufr": published.ufr}
    if options.extrapolate == "smith-wilson":
        taken["convergence"] = published.convergence
    taken = {name: value for name, value in taken.items() if getattr(options, name) is None}
    if taken:
        listed = ", ".join(f"--{name.replace('_', '-')} {value:.6g}" for name, value in taken.items())
        notes.assume(f"The workbook's own parameters stand in for {listed}.")
    return replace(options, **taken)  # type: ignore[arg-type]


def _published_origin(curve: Curve, published: Published | None) -> Origin | None:
    """A finished curve's liquid rates and its own parameters, by whichever method its long rates follow."""
    if published is None or not curve.maturities[0] <= published.last_liquid < curve.maturities[-1]:
        return None
    point = published.last_liquid
    is_liquid = curve.maturities <= point
    market = Curve(curve.maturities[is_liquid], curve.prices[is_liquid])
    extrapolation = Extrapolation("smith-wilson", published.ufr, published.convergence)
    found = read_back(curve, point, published.ufr, [published.alpha or USUAL_ALPHA], None)
    if found and found.fits:  # without the weights, its last liquid forward rate is taken to move as the zero rate
        gap = found.llfr - last_liquid_forward(market, [(point, 1.0)], 0.0)
        extrapolation = Extrapolation("smoothing-point", published.ufr, 0.0, found.alpha, ((point, 1.0),), 0.0, gap)
    return Origin(market=market, extrapolation=extrapolation, alpha=published.alpha, va=published.va, is_published=True)


def _noted(made: recipe.Built, notes: Notes) -> Curve:
    for sentence in made.assumed:
        notes.assume(sentence)
    for sentence in made.warnings:
        notes.warn(sentence)
    return made.curve


def curve_from(quoted: Quoted, options: CurveOptions, published: Published | None, notes: Notes) -> Curve:
    """With its origin, if it is extrapolated."""
    if options.alpha is not None and options.convergence is not None:
        notes.warn("--convergence has no effect with --alpha: it only says how to search for alpha.")
    options = _with_published(options, published, notes)
    if options.extrapolate == "smoothing-point" and options.quote != "par":
        alphas = [*filter(None, [published and published.alpha]), USUAL_ALPHA]
        if made := recipe.on_published(options, Curve(quoted.maturities, quoted.prices, quoted.date), alphas):
            return _noted(made, notes)
    is_liquid = recipe.liquid(options, quoted.maturities)
    maturities = quoted.maturities[is_liquid]
    if maturities[-1] < quoted.maturities[-1]:
        notes.assume(f"The quotes after {maturities[-1]:g} years are left out.")
    if options.cra:
        notes.assume(f"A credit adjustment of {1e4 * options.cra:.6g} bp is deducted from each rate.")

    if options.quote == "par":
        instruments = Instruments.swaps(maturities, quoted.rates[is_liquid], options.coupons or 1)
    else:
        curve = Curve(maturities, quoted.prices[is_liquid], quoted.date)
        if options.extrapolate is None:
            return replace(curve, origin=_published_origin(curve, published))
        instruments = Instruments.bonds(curve)
    return _noted(recipe.built(options, instruments, quoted.date), notes)
