"""Earlier curves, from which a volatility is estimated."""

import datetime
import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...engine.errors import InputError
from ...engine.rates import Curve, History
from ...engine.rates.anchoring import month_ends
from ..files.source import InputFile, Notes
from .eiopa import spellings
from .quotes import CurveOptions
from .reader import CurveFile

# EIOPA takes the euro's and the krone's rates from the market to 20 years, and most other currencies' to at least 10.
_LIQUID_IN_EURO = 20.0
_LIQUID_ELSEWHERE = 10.0
_MOST_NAMED = 5
_SPIKE = 8  # median monthly changes: five standard deviations of a normal law
_LEAST_SPIKE = 0.01  # in 2022, the Danish rates moved by 0.7 points in a month, and back
_LONGEST_GAP = 400  # days: a history of year ends has none longer


def _check_whole(curves: list[Curve], name: str, notes: Notes) -> None:
    """One wrong row moves a volatility severalfold."""
    levels = np.array([np.interp([2, 5, 10], curve.maturities, curve.yields).mean() for curve in curves])
    changes = np.diff(levels)
    limit = max(_SPIKE * float(np.median(np.abs(changes))), _LEAST_SPIKE) if len(changes) else 0.0
    is_large = np.abs(changes) > limit
    is_spike = is_large[:-1] & is_large[1:] & (changes[:-1] * changes[1:] < 0)
    at_the_ends = is_large[:1] & ~is_large[1:2].any(), is_large[-1:] & ~is_large[-2:-1].any()
    for row in np.flatnonzero(np.concatenate([at_the_ends[0], is_spike, at_the_ends[1]])[: len(curves)]):
        notes.warn(
            f"In {name}, the curve of {curves[row].date} lies far from its neighbours. Check that row, or remove it."
        )
    for earlier, later in itertools.pairwise(curve.date for curve in curves if curve.date):
        if (later - earlier).days > _LONGEST_GAP:
            notes.warn(f"{name} has no curve between {earlier} and {later}. Check the dates of those two rows.")


def _curves(file: CurveFile, name: str, until: datetime.date, notes: Notes) -> list[Curve]:
    curves = []
    failures = {}
    for date in month_ends(file.dates, until):
        try:
            reading = file.read(date)
        except InputError as error:
            failures[date] = error
            continue
        curves.append(reading.curve)
    if len(failures) > len(curves):
        raise next(iter(failures.values()))
    if failures:
        dates = ", ".join(map(str, list(failures)[:_MOST_NAMED]))
        notes.warn(f"{len(failures)} months of {name} cannot be read, and are left out of the history: {dates}.")
    if curves:
        _check_whole(curves, name, notes)
        notes.assume(f"The history: {' '.join(reading.assumed)}")
        for text in reading.warnings:
            notes.warn(f"The history: {text}")
    return curves


def load_history(
    file: InputFile, options: CurveOptions, is_the_curves: bool, until: datetime.date | None, notes: Notes
) -> History:
    """The last curve of each month up to a date. `options` are those of today's curve.

    Another file than that curve's is first read by its own evidence, since it may have another unit or layout.
    """
    own = CurveOptions(
        country=options.country, va=options.va, month_first=options.month_first, accept_spikes=options.accept_spikes
    )
    same = replace(options, date=None)
    last_day = until or datetime.date.max
    try:
        curves = _curves(CurveFile(file, same if is_the_curves else own), file.name, last_day, notes)
    except InputError:
        if is_the_curves or own == same:
            raise
        curves = _curves(CurveFile(file, same), file.name, last_day, notes)
    in_euro = spellings(options.country or "Denmark") & {"denmark", "euro"}
    return History(curves, _LIQUID_IN_EURO if in_euro else _LIQUID_ELSEWHERE)


def as_text(curves: Iterable[Curve], country: str | None) -> str:
    """A file of these curves' liquid parts, which reads back to the same prices."""
    lines = ["date,country,maturity,price"]
    name = min(spellings(country or "Denmark"))
    for curve in curves:
        last = curve.maturities.searchsorted(_LIQUID_IN_EURO) + 1
        points = zip(curve.maturities[:last].tolist(), curve.prices[:last].tolist(), strict=True)
        lines += [f"{curve.date},{name},{maturity!r},{price!r}" for maturity, price in points]
    return "\n".join([*lines, ""])
