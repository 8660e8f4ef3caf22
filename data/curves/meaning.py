"""What a curve's numbers are: prices or rates, in which unit, and how compounded. Unclear evidence is refused."""

import re
from pathlib import PurePath
from typing import NamedTuple, TypeVar

import numpy as np

from ...engine.arrays import Array
from ...engine.errors import InputError
from ...schemas.options import Compounding, Quote, Unit
from ..files.source import Notes
from ..files.values import label
from ..files.words import unknown_words
from .quotes import UNIT_WORDS, UNITS, CurveOptions, Quotes, unit_named

_Label = TypeVar("_Label")
_QUOTES: dict[Quote, str] = {
    "forward": r"\b(forward|fwd|termin)",
    "price": r"price|\bpris|kurs|discount factor|\bdiscount\b(?! (rate|curve))|faktor|\bdf\b|\bzcb$|^[bp]( 0)?( t)?$",
    "zero": r"zero|spot|nulkupon|rate|rente|yield|\brfr\b|\bzins",
}
_COMPOUNDINGS: dict[Compounding, str] = {
    # The Bank of England's sheets do not say so, but its notes do.
    "continuous": r"continuous|kontinuert|\bcont\b|\bcc\b|\buk (nominal|real|ois) spot curve",
    "annual": r"annual|aarlig",
}
_OTHER_RATES = (
    r"\bpar\b|\bswap ?(rate|rente)|semi ?annual|halvaarlig|(quarterly|monthly|daily) compound|instantaneous"
    r"|\bytm\b|to maturity yield|yields? to maturity|constant maturity|simple (interest|rate|compound)"
)
# The market's own quotes are par rates: by their name, or by a vendor's ticker such as EUSA10 or EURAB6E10Y.
_OF_SWAPS = r"\b(swaps?|irs|ois|(eu|dk|us|bp|sk|nk|sf|jy)s[awo]\w?\d+|(eur|dkk|usd|gbp)[as][bm]\d\w+)\b"
_PLAINLY_ZERO = r"zero|spot|nulkupon"
_FREQUENCIES = {r"semi ?annual|half ?year|halvaarlig|\bsemi\b|\bs a\b": 2, r"quarterly|kvartal": 4}
# In a title, where most words are harmless, these are not.
_SUSPECT = (
    r"\b(shock\w*|stress\w*|stoed|spreads?|changes?|differences?|real|inflation|breakeven|volatilit\w*|cumulative"
    r"|accumulat\w*|growth|index(ed)?|logs?|logarithm\w*|mille|promille|thousand|x ?10+|per 10+|per (month|"
    r"quarter))\b|‰"
)
_KNOWN = (
    r"(zero|spot|nulkupon|forward|fwd|termin|discount|diskonterings|bond|obligation|rate|rente|yield|zins|price|pris|kurs"
    r"|factor|faktor|curve|kurve|coupon|kupon|satz|sats|s|n)+|zcb?|df|rfr|[bprtyzx]|interest|risk|free|riskfree|nominal|basic"
    r"|bps?|basis|points?|punkter|pct|percent|cent|procent|prozent|fraction|decimal|annum|pa|continuous(ly)?|cont|cc"
    r"|kontinuert|annual(ly|ised|ized)?|aarlig|compound(ed|ing)|effective|years?|yr|one|maturity|with|without|no|uden|va"
    r"|eiopa|fsa|ecb|government|govt|gov|treasury|ois|mid|close|last|quote|euro?|usd|gbp|dkk|sek|nok|chf|jpy|denmark|dk"
)
_WORDS = {"price": "prices", "zero": "zero rates", "forward": "one-year forward rates"}
_LIKE_GROWTH = (0.98, 1.2)  # where 1 + r lies for any ordinary rate


class Numbers(NamedTuple):
    """One date's finite quotes, those of every date, and whether the cells show percent signs."""

    maturities: Array
    values: Array
    history: Array
    signed: bool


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
    if not len(values):
        return "zero"
    with np.errstate(all="ignore"):
        prices = values / (100 if np.median(values) > 5 else 1)
        forwards = np.diff(-np.log(prices), prepend=0) / np.diff(maturities, prepend=0)
    if np.mean((forwards > -0.02) & (forwards < 0.4)) < 0.8 or not -0.02 < forwards[0] < 0.4:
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


def _named(patterns: dict[_Label, str], quotes: Quotes) -> _Label | None:
    """By the heading, or else by the titles."""
    parts = quotes.heading, quotes.titles
    return next((key for part in parts for key, pattern in patterns.items() if re.search(pattern, part)), None)


def _coupons_named(labels: str) -> int | None:
    return next((count for pattern, count in _FREQUENCIES.items() if re.search(pattern, labels)), None)


def _check_coupons(labels: str, title: str, options: CurveOptions, notes: Notes) -> None:
    """A frequency in the labels may be that of either leg, so the user must say."""
    named = _coupons_named(labels)
    if named and options.coupons is None:
        raise InputError(
            f"{title}: its labels speak of {named} payments a year. If that is the fixed leg's, give --coupons {named}"
        )
    if named and options.coupons != named:
        notes.warn(
            f"{title}: its labels speak of {named} payments a year, and the fixed leg is given {options.coupons}."
        )


def _check_words(quotes: Quotes, options: CurveOptions, notes: Notes) -> None:
    """Refuse or warn of words that may give the numbers another meaning, unless the user has said what they are."""
    title = quotes.sheet.title
    labels = f"{quotes.heading} | {quotes.titles}"
    is_legend = all(re.search(_PLAINLY_ZERO, part) for part in (quotes.heading, quotes.titles))  # of several series
    other = re.search(_OTHER_RATES, quotes.heading if is_legend else labels)
    with_name = f"{labels} | {label(PurePath(quotes.sheet.file).name)}"
    if not other and options.quote is None and not re.search(f"{_PLAINLY_ZERO}|{_QUOTES['price']}|forward", with_name):
        other = re.search(_OF_SWAPS, with_name)
    if options.quote == "par":
        _check_coupons(labels, title, options, notes)
    if other and options.quote in (None, "forward"):
        raise InputError(
            f"{title}: its labels say {other[0]!r}. A curve holds prices, zero rates or one-year forwards, compounded "
            "annually or continuously. If they are zero rates after all, say so with --quote zero. For par swap "
            f"rates, give --quote par --coupons {_coupons_named(labels) or 1}"
        )
    known = f"{_KNOWN}|par|swaps?|swaprente|irs|fixed" if options.quote == "par" else _KNOWN
    unknown = [] if options.column else unknown_words(quotes.heading, known)
    unknown += [found[0] for found in re.finditer(_SUSPECT, f"{quotes.heading} | {quotes.titles}")]
    if unknown and not (options.quote and (options.unit or options.quote == "price")):
        words = ", ".join(map(repr, dict.fromkeys(unknown)))
        notes.warn(
            f"{title}: its labels say {words}, which was not understood, and may change what the numbers mean. "
            "Confirm how they are read with --quote and --unit."
        )


def _quote(quotes: Quotes, numbers: Numbers, options: CurveOptions) -> Quote:
    named = options.quote or _named(_QUOTES, quotes)
    has_unit = numbers.signed or options.unit or unit_named(f"{quotes.heading}|{quotes.titles}")
    says_little = named == "zero" and not options.quote and quote_named(quotes.heading) != "zero"  # as "yield curve"
    if named and not (says_little and not has_unit):
        return named
    return "zero" if numbers.signed else _quote_of(numbers.maturities, numbers.values, quotes.sheet.title)


def _unit(quotes: Quotes, numbers: Numbers, quote: Quote, options: CurveOptions, notes: Notes) -> Unit:
    title = quotes.sheet.title
    values = numbers.values
    if numbers.signed and options.unit not in (None, "percent"):
        raise InputError(
            f"{title}: the cells have percent signs, which --unit {options.unit} contradicts. Leave it out."
        )
    if numbers.signed or options.unit:
        return options.unit or "percent"
    if quote == "price":
        return "percent" if len(values) and np.median(values[:3]) > 20 else "fraction"
    named = unit_named(f"{quotes.heading}|{quotes.titles}")
    if not named and len(values) and _LIKE_GROWTH[0] < values.min() <= values.max() < _LIKE_GROWTH[1]:
        notes.warn(
            f"{title}: the numbers all lie near 1, as factors 1 + r do, and are read as rates in percent. "
            "Subtract 1 from factors, or confirm the rates with --unit percent."
        )
    return _unit_of(numbers.history, named, title)


def meaning_of(quotes: Quotes, numbers: Numbers, options: CurveOptions, notes: Notes) -> Meaning:
    """From the options, else the labels, else the numbers themselves."""
    _check_words(quotes, options, notes)
    quote = _quote(quotes, numbers, options)
    unit = _unit(quotes, numbers, quote, options, notes)
    stated = options.compounding or _named(_COMPOUNDINGS, quotes)
    if quote == "price":
        notes.assume(f"The numbers are zero-coupon prices{' per 100' if unit == 'percent' else ''}; see --quote.")
    elif quote == "par":
        coupons = f"{options.coupons} coupons" if (options.coupons or 1) > 1 else "one coupon"
        notes.assume(f"The numbers are par swap rates {UNIT_WORDS[unit]}, with {coupons} a year; see --coupons.")
    else:
        compounded = "continuously" if stated == "continuous" else "annually"
        notes.assume(f"The numbers are {_WORDS[quote]} {UNIT_WORDS[unit]}; see --quote and --unit.")
        notes.assume(
            f"They are compounded {compounded}{'' if stated else ', as the file does not say; see --compounding'}."
        )
    return Meaning(quote, 1.0 if numbers.signed else UNITS[unit], stated or "annual")
