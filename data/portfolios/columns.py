"""Which of a portfolio's columns is which."""

import difflib
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ...engine.errors import InputError
from ...engine.life.products.formula import Formula
from ...engine.life.products.parser import Vocabulary, parse
from ...engine.life.products.product import ENTRY_AGE, PAID_UP
from ..bases.layout import is_valid, valid_values
from ..bases.reader import Basis
from ..files.source import Notes
from ..files.values import TRUTHS, label, texts
from .chunk import Chunk

_SHOWN_HEADINGS = 30
_LOOKED_AT = 100_000  # rows of an unused column, in each chunk
_MOST_CODES = 30  # a column with more values is no status
_TEXT_COLUMNS = ("policy_id", "person_id", "product", "birth_date", "state", "sex")
_ALIKE = 0.72  # of two headings' letters: one slip in a word of four
_SPELLINGS = {
    "policy_id": ("policyid", "policynumber", "policeid", "policenummer", "policenr"),
    "person_id": ("personid",),
    "product": ("product", "produkt"),
    "age": ("age", "alder"),
    "birth_date": ("birthdate", "dateofbirth", "dob", "foedselsdato"),
    "state": ("state", "tilstand"),
    "sex": ("sex", "gender", "koen"),
    "count": ("count", "antal"),
}
_IN_DANISH = {"fripolice": PAID_UP}
VALUATION_DATE = "valuation_date"  # in a formula, unless the file has such a column
_OF_ENTRY = r"(?=.*\b(age|alder)).*(entry|issue|inception).*|.*(tegnings|indtraedelses)alder|(entry|issue)age"
_DECIDES_IN_FORCE = (
    r".*(status|in ?force|\bactive\b|\baktiv\b|ikraft|ophoer|terminated|deceased|lapsed|surrendered"
    r"|(exit|termination|lapse|surrender|death|cancellation) date|date of (exit|termination|lapse|surrender|death)"
    r"|(doeds|afgangs|genkoebs|udtraedelses)dato).*"
)
_MEANS_ENDED = r".*(ophoert|terminated|deceased|lapsed|surrendered).*"  # a heading under which "no" is in force
_IN_FORCE = r"in ?force|active|aktiv|i ?kraft|open|"
_ENDED = (
    r"lapsed?|surrendered|terminated|cancell?ed|expired|matured|dead|deceased|closed|ophoert|doed|genkoebt|udloebet"
)


def _key(heading: object) -> str:
    return label(heading).replace(" ", "")


def fixed_name(heading: object) -> str | None:
    """The column that every portfolio may have, and this heading names."""
    return next((name for name, spellings in _SPELLINGS.items() if _key(heading) in spellings), None)


def _name_of(heading: str, parameters: Collection[str]) -> str | None:
    if heading in parameters:
        return heading
    key = _key(_IN_DANISH.get(_key(heading), heading))
    alike = [name for name in parameters if _key(name) in (key, _key(heading))]
    return alike[0] if len(alike) == 1 else fixed_name(heading)


def _nearest(heading: str, names: Sequence[str]) -> str | None:
    """The name that a heading misspells, contains, or is part of."""
    key = _key(heading)
    by_key = {_key(name): name for name in names}
    near = difflib.get_close_matches(key, by_key, n=1, cutoff=_ALIKE)
    near += [other for other in by_key if min(len(key), len(other)) > 3 and (other in key or key in other)]
    return by_key[near[0]] if near else None


def parameters_of(basis: Basis) -> list[str]:
    """The names of the parameters of all the basis's products."""
    return sorted({name for product in basis.products.values() for name in product.parameters})


def _identifier(heading: str) -> str:
    """A heading as a formula writes it."""
    return re.sub(r"\W+", "_", heading.strip())


def known_headings(headings: Sequence[str], basis: Basis) -> int:
    """How many of a row's cells name a column of ours, or one that the basis maps."""
    mapped = [str(source) for source in (*basis.layout.columns.values(), *basis.layout.keep)]
    words = {_key(word) for source in mapped for word in (source, *re.findall(r"[^\W\d]\w*", source))} - {""}
    parameters = parameters_of(basis)
    return sum(bool(_name_of(heading, parameters)) or _key(heading) in words for heading in headings)


@dataclass
class Columns:
    """Each of ours has a position, or is a constant, or a formula over the `inputs` at their positions."""

    positions: dict[str, int] = field(default_factory=dict)
    constants: dict[str, str | float] = field(default_factory=dict)
    formulas: dict[str, Formula] = field(default_factory=dict)
    inputs: dict[str, int] = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        """The names of our columns that the file or the basis gives."""
        return {*self.positions, *self.constants, *self.formulas}


def _refusal(chunk: Chunk, problem: str) -> InputError:
    header = ", ".join(map(repr, filter(None, chunk.headings[:_SHOWN_HEADINGS])))
    return InputError(f"{chunk.file}: {problem} The header is {header}.")


def position_of(chunk: Chunk, heading: str) -> int | None:
    """The position of a heading that the basis names. Case, spaces and underscores do not matter."""
    found = [at for at, text in enumerate(chunk.headings) if text == heading]
    if not re.search(r"[*/+-]", heading):
        found = found or [at for at, text in enumerate(chunk.headings) if _key(text) and _key(text) == _key(heading)]
    if len(found) > 1:
        raise _refusal(chunk, f"{len(found)} columns are headed {heading!r}, which the basis names. Remove one.")
    return found[0] if found else None


def needed_position(chunk: Chunk, heading: str, key: str) -> int:
    """The position of a heading that the basis names, or an error if the file lacks it."""
    position = position_of(chunk, heading)
    if position is None:
        raise _refusal(
            chunk, f"it has no column {heading!r}, which portfolio.{key} in the basis names. Correct one of them."
        )
    return position


def _mapped(chunk: Chunk, basis: Basis, notes: Notes) -> Columns:
    columns = Columns()
    spellings = {
        spelt: at for at, text in enumerate(chunk.headings) for spelt in (_identifier(text).lower(), _identifier(text))
    }
    for name, source in basis.layout.columns.items():
        position = position_of(chunk, source) if isinstance(source, str) else None
        if position is not None:
            columns.positions[name] = position
        elif not isinstance(source, str) or is_valid(name, source, basis.products):
            columns.constants[name] = source
        elif name in _TEXT_COLUMNS:
            needed_position(chunk, source, name)
        else:
            try:
                columns.formulas[name] = parse(source, Vocabulary({*spellings, VALUATION_DATE}, basis.layout.tables))
            except InputError as error:
                raise _refusal(
                    chunk, f"portfolio.{name} in the basis is no column of it, nor a formula. {error}"
                ) from None
            columns.inputs |= {word: spellings[word] for word in columns.formulas[name].names & spellings.keys()}
        notes.assume(f"The portfolio's {name} is {source!r}, as the basis says.")
    return columns


def _may_end_policies(chunk: Chunk, position: int) -> bool:
    """By its heading, if its cells differ, or by words such as `lapsed` among them."""
    is_named = re.fullmatch(_DECIDES_IN_FORCE, label(chunk.headings[position]))
    if not (is_named or chunk.is_text[position]):
        return False
    try:
        cells = texts(chunk.column(position)[:_LOOKED_AT]).unique()
    except InputError:  # a column of a type that cannot be read does no harm while it is unused
        return False
    is_code = len(cells) <= _MOST_CODES
    return bool(is_named and len(cells) > 1) or (is_code and any(re.fullmatch(_ENDED, label(cell)) for cell in cells))


def _code_in_force(heading: str, cells: pd.Series) -> str:
    """The likeliest: the word for it, an empty cell, the right one of yes and no, or else the commonest code."""
    answer = 0.0 if re.fullmatch(_MEANS_ENDED, label(heading)) else 1.0
    truths = {"0": 0.0, "1": 1.0} | TRUTHS
    codes = [code for code in cells.value_counts().index if not re.fullmatch(_ENDED, label(code))]
    plain = (code for code in codes if re.fullmatch(_IN_FORCE, label(code)) or truths.get(code.casefold()) == answer)
    return next(plain, codes[0] if codes else "...")


def _if_it_means(heading: str, meant: str | None) -> Iterator[str]:
    if meant:
        yield (
            f'If it means {meant!r}, rename it, or add {meant} = "{heading}" under [portfolio] in the basis: that is '
            "now taken as not given."
        )


def _if_it_ends_policies(chunk: Chunk, position: int) -> Iterator[str]:
    if _may_end_policies(chunk, position):
        heading = chunk.headings[position]
        code = _code_in_force(heading, texts(chunk.column(position)))
        yield (
            "Every row counts as in force. To leave some out, add this under [portfolio] in the basis: "
            f'keep = {{ "{heading}" = "{code}" }}'
        )


def _note_unused(chunk: Chunk, position: int, absent: list[str], basis: Basis, notes: Notes) -> None:
    heading = chunk.headings[position]
    meant = _nearest(heading, absent)
    if "state" in absent and chunk.is_text[position]:
        cells = {text.casefold() for text in texts(chunk.column(position)).unique()}
        later = {state.casefold() for product in basis.products.values() for state in product.states[1:]}
        states = {state.casefold() for state in valid_values("state", basis.products)}
        if cells & later and 2 * len(cells & states) >= len(cells - {""}):
            meant = "state"
    if _key(heading) == _key(PAID_UP):
        notes.warn(
            f"The portfolio's column {heading!r} is not used, since no product has a paid_up key. A policy that is "
            "paid up then needs a premium of 0."
        )
    elif remedies := [*_if_it_means(heading, meant), *_if_it_ends_policies(chunk, position)]:
        notes.warn(" ".join([f"The portfolio's column {heading!r} is not used.", *remedies]))
    elif heading:
        notes.assume(f"The portfolio's column {heading!r} is not used.")


def identify(chunk: Chunk, basis: Basis, notes: Notes, carried: Sequence[str]) -> Columns:
    """By the basis, and then by the headings that it has not spoken for. The `carried` ones are used as they are."""
    columns = _mapped(chunk, basis, notes)
    declared = columns.names
    taken = {*columns.positions.values(), *(position_of(chunk, heading) for heading in (*basis.layout.keep, *carried))}
    parameters = parameters_of(basis)
    unused = []
    for position, heading in enumerate(chunk.headings):
        name = _name_of(heading, parameters)
        if name and name not in declared and position not in columns.positions.values():
            if name in columns.positions:
                raise _refusal(
                    chunk,
                    f"the columns {chunk.headings[columns.positions[name]]!r} and {heading!r} both give {name}. "
                    "Remove one.",
                )
            columns.positions[name] = position
        elif position not in taken and position not in columns.inputs.values():
            unused.append(position)
    lacking = [] if columns.names & {"age", "birth_date"} else ["age or birth_date"]
    lacking += ["product"] if "product" not in columns.names and len(basis.products) > 1 else []
    if lacking:
        raise _refusal(
            chunk,
            f"it has no column {', and none '.join(lacking)}. Add that, or say under [portfolio] in the basis "
            f'what gives it, as in {lacking[0].split()[0]} = "...".',
        )
    if "product" not in columns.names:
        columns.constants["product"] = next(iter(basis.products))
        notes.assume(f"Every policy is of the basis's only product, {columns.constants['product']}.")
    if "policy_id" not in columns.names:
        notes.assume("The policies have no ids, and are numbered from 1.")
    absent = [name for name in (*parameters, "state", "sex", "count") if name not in columns.names]
    if ENTRY_AGE in absent and any(ENTRY_AGE in product.names for product in basis.products.values()):
        for heading in (text for text in chunk.headings if re.fullmatch(_OF_ENTRY, label(text))):
            notes.warn(
                f"The portfolio's {heading!r} looks like the age at entry, but today's age is taken for that. Add this "
                f'under [portfolio] in the basis: {ENTRY_AGE} = "{heading}"'
            )
    for position in unused:
        _note_unused(chunk, position, absent, basis, notes)
    return columns
