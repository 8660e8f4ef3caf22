"""What a curve's numbers are: prices or rates, in which unit, and how compounded. Unclear evidence is refused."""

import re
from typing import NamedTuple, TypeVar

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import InputError
from ..files.source import Notes
from .quotes import Compounding, CurveOptions, Quote, Unit

_Label = TypeVar("_Label")
UNITS: dict[Unit, float] = {"fraction": 1.0, "percent": 1e-2, "bp": 1e-4}
_QUOTES: dict[Quote, str] = {
    "forward": r"\b(forward|fwd|termin)",
    "price": r"price|\bpris|kurs|discount factor|\bdiscount\b(?! (rate|curve))|faktor|\bdf\b|\bzcb$|^[bp]( 0)?( t)?$",
    "zero": r"zero|spot|nulkupon|rate|rente|yield|\brfr\b",
}
_UNITS: dict[Unit, str] = {
    "bp": r"\bbps?\b|basis ?p(oint|unkt)",
    "percent": r"%|\bpct\b|per ?cent|procent",
    "fraction": r"fraction|decimal",
}
_COMPOUNDINGS: dict[Compounding, str] = {
    "continuous": r"continuous|kontinuert|\bcont\b|\bcc\b",
    "annual": r"annual|aarlig",
}
_OTHER_RATES = r"\bpar\b|\bswap ?(rate|rente)|semi ?annual|halvaarlig|(quarterly|monthly) compound"
_WORDS = {"price": "prices", "zero": "zero rates", "forward": "one-year forward rates"}


class Meaning(NamedTuple):
    """How to turn quotes into prices. `factor` brings them to fractions."""

    quote: Quote
    factor: float
    compounding: Compounding


def quote_named(wording: str) -> Quote | None:
    """The kind of quote that a heading names."""
    return next((quote for quote, pattern in _QUOTES.items() if re.search(pattern, wording.strip())), None)


def _quote_of(maturities: Array, values: Array, title: str) -> Quote:
    """Prices start near 1 or 100 and fall steadily. Rates near 1 % can look like that on a short curve."""
    with np.errstate(all="ignore"):
        prices = values / (100 if np.median(values) > 5 else 1)
        forwards = np.diff(-np.log(prices), prepend=0) / np.diff(maturities, prepend=0)
    if not len(values) or np.mean((forwards > -0.02) & (forwards < 0.4)) < 0.8 or not -0.02 < forwards[0] < 0.4:
        return "zero"
    if maturities[-1] >= 10 and len(values) >= 8 and prices[-1] < 0.8 * prices[0]:
        return "price"
    raise InputError(f"{title}: the numbers could be prices or rates. Say which with --quote price or --quote zero.")


def _unit_of(values: Array, named: Unit | None, title: str) -> Unit:
    low, high = (
        np.sort(values)[[1, -2]] if len(values) > 4 else (values.min(initial=np.inf), values.max(initial=-np.inf))
    )
    size = max(high, -low)
    possible = [unit for unit, factor in UNITS.items() if low * factor >= -0.02 and high * factor <= 0.5]
    if size <= 0:
        return named or "fraction"
    if named:
        if named == "fraction" or size * UNITS[named] >= 1e-3:
            return named
        cause = f"its labels say {named}, but then no rate is 10 bp from zero"
    elif len(possible) == 1 or (
        possible and size * UNITS[possible[0]] < 0.1 and (high - low) * UNITS[possible[0]] <= 0.06
    ):
        if size * UNITS[possible[0]] >= 1e-3 or possible[0] == "fraction":
            return possible[0]
        cause = f"rates from {low:g} to {high:g} are implausible as they stand"
    else:
        cause = f"rates from {low:g} to {high:g} " + (
            f"could be {' or '.join(possible[:2])}" if possible else "fit no unit"
        )
    raise InputError(f"{title}: the unit is unclear, as {cause}. Give --unit fraction, --unit percent or --unit bp.")


def meaning_of(
    maturities: Array,
    values: Array,
    history: Array,
    signed: bool,
    wording: str,
    options: CurveOptions,
    title: str,
    notes: Notes,
) -> Meaning:
    """From the options, else the `wording` (a heading, then `|` and the titles), else the finite values.

    `history` holds the values of every date. If they were `signed` with %, they are fractions already.
    """
    if re.search(_OTHER_RATES, wording) and not options.quote:
        raise InputError(
            f"{title}: its labels speak of par or swap rates, or of a compounding other than annual or continuous. "
            "Convert them to zero rates. If that is what they are, say so with --quote zero."
        )
    parts = wording.split("|")

    def named(patterns: dict[_Label, str]) -> _Label | None:
        return next(
            (key for part in parts for key, pattern in patterns.items() if re.search(pattern, part.strip())), None
        )

    quote: Quote = options.quote or named(_QUOTES) or ("zero" if signed else _quote_of(maturities, values, title))
    if (
        quote == "zero"
        and not options.quote
        and not signed
        and not re.search(_QUOTES["zero"], parts[0] if len(parts) > 1 else "")
    ):
        quote = (
            "zero" if options.unit or named(_UNITS) else _quote_of(maturities, values, title)
        )  # a title such as "yield curve" says little
    unit: Unit | None = options.unit
    if signed and unit not in (None, "percent"):
        raise InputError(f"{title}: the cells have percent signs, which --unit {unit} contradicts. Leave it out.")
    if signed:
        unit = "percent"
    elif quote == "price":
        unit = unit or ("percent" if len(values) and np.median(values[:3]) > 20 else "fraction")
    else:
        unit = unit or _unit_of(history, named(_UNITS), title)
    stated: Compounding | None = options.compounding or named(_COMPOUNDINGS)
    units = {"fraction": "as fractions", "percent": "in percent", "bp": "in basis points"}[unit]
    if quote == "price":
        notes.assume(f"The numbers are zero-coupon prices{' per 100' if unit == 'percent' else ''}; see --quote.")
    else:
        compounded = "continuously" if stated == "continuous" else "annually"
        notes.assume(f"The numbers are {_WORDS[quote]} {units}; see --quote and --unit.")
        notes.assume(
            f"They are compounded {compounded}{'' if stated else ', as the file does not say; see --compounding'}."
        )
    return Meaning(quote, 1.0 if signed else UNITS[unit], stated or "annual")
