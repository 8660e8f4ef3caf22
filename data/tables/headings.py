"""What the heading of a life table's column says: its quantity, its unit and its sex."""

import re
from typing import Literal, NamedTuple

from ..files.values import SEXES, label
from ..files.words import unknown_words

Quantity = Literal[
    "q", "p", "intensity", "survivors", "central rates", "person-years", "improvements", "something else"
]
AGE = r"((exact|attained|entry|issue|select) )?(age|alder|alter|ålder|x)( x| years| aar| at (entry|issue|selection))*"
ENTRY = r"entry|issue|select"

# The actuarial symbols, in which case matters: lx is survivors, and Lx the years that they live. y marks a woman.
_SYMBOL = re.compile(
    r"(?<![^\W\d_])n?(?:(mu|my|μ|[qQl])(?:[ _]?\(?([xyXY]))?|([pPLmdeaTDNCM]|MU)[ _]?\(?([xyXY]))(?![^\W\d_])"
)
_SYMBOLS: dict[str, Quantity] = {
    "q": "q",
    "Q": "q",
    "p": "p",
    "P": "p",
    "l": "survivors",
    "L": "person-years",
    "m": "central rates",
}
_SYMBOLS |= dict.fromkeys(["mu", "my", "μ", "MU"], "intensity")
_IN_WORDS: dict[Quantity, str] = {
    "improvements": r"improvement|forbedring",
    "person-years": r"person years",
    "something else": r"expect|levetid\b|erwartung|number (dying|of deaths)|^deaths$|exposure|population",
    "p": r"surviv\w* probabilit|probability (of|to) surviv|overlevelsessandsynlighed|überlebenswahrsch",
    "q": r"probabilit|sandsynlighed|doedshyppighed|wahrscheinlichkeit",
    "central rates": r"central",
    "intensity": r"intensit|force|hazard",
    "survivors": r"survivor|surviving|overlevende|überlebende|number of lives",
}
_KNOWN = (
    r"n?(mu|my|μ|[qplmr])?[xy]?\d*|\d+q[xy]?|deaths?|dying|die|mortality|doedelighed|between|ages?|years?|one|annual|yearly"
    r"|rates?|number|lives|central|force|hazard|\w*(probabilit|sandsynlighed|hyppighed|wahrscheinlichkeit|intensit|surviv"
    r"|overlevende|überlebende|improvement|forbedring)\w*|pct|percent|cent|procent|mille|promille|thousand|ult|ultimate"
    r"|b|both|sexes|total|unisex|life|period"
)
_PER = {
    r"(?<!\d)(?<!\d )%|\bpct\b|per ?cent|procent": 100.0,
    r"‰|pro ?mille|per mille|per thousand": 1000.0,
}
_PER_NUMBER = r"\b(?:per|pr|pro|je|x|times|in) ?(10+(?: 000)*)\b|\b(10{3,}) ?q"


class Heading(NamedTuple):
    """Each is None where the heading does not say. `per` is 1000 for a column per thousand."""

    quantity: Quantity | None
    sex: float | None
    per: float | None
    marked_x: bool
    unknown: list[str]


def sex_named(text: str) -> float | None:
    """The one sex that a text names, if it names one."""
    words = re.sub(r"\b(m|w) (x|y)\b", "", re.sub(r"(?<=[a-z])(?=\d)", " ", label(text))).split()
    named = {SEXES[word] for word in words if word in SEXES and (len(word) > 1 or len(words) <= 3)}
    return named.pop() if len(named) == 1 else None


def per_named(text: str) -> float | None:
    """The number of lives that a text says the values are for."""
    words = label(text.replace("*", " x ").replace("\u00d7", " x "))
    if found := re.search(_PER_NUMBER, words):
        return float((found[1] or found[2]).replace(" ", ""))
    return next((per for pattern, per in _PER.items() if re.search(pattern, words)), None)


def heading_of(text: str) -> Heading:
    """Read one, with whatever stands above it."""
    words = label(text)
    quantity = next((quantity for quantity, pattern in _IN_WORDS.items() if re.search(pattern, words)), None)
    letter = ""
    if symbol := _SYMBOL.search(text):
        letter = symbol[2] or symbol[4] or ""
        name = "l" if symbol[0].endswith("LX") else symbol[1] or symbol[3]
        quantity = _SYMBOLS.get(name, "something else")
    sex = sex_named(text)
    if sex is None and letter.lower() == "y":
        sex = SEXES["female"]
    unknown = [word for word in unknown_words(words, _KNOWN) if re.sub(r"\d", "", word) not in SEXES]
    return Heading(quantity, sex, per_named(text), letter.lower() == "x", unknown)
