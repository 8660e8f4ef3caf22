"""From a file's quotes to the curve that the options ask for."""

import datetime
from dataclasses import replace
from typing import NamedTuple

from ...engine.arrays import Array
from ...engine.errors import InputError
from ...engine.rates.building import recipe
from ...engine.rates.building.instruments import Instruments
from ...engine.rates.curve import Curve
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


def curve_from(quoted: Quoted, options: CurveOptions, published: Published | None, notes: Notes) -> Curve:
    """With its origin, if it is extrapolated."""
    options = _with_published(options, published, notes)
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
            return curve
        instruments = Instruments.bonds(curve)
    curve, assumed = recipe.built(options, instruments, quoted.date)
    for sentence in assumed:
        notes.assume(sentence)
    return curve
