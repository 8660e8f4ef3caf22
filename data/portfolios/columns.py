"""Which of a portfolio's columns is which."""

import difflib
from collections.abc import Collection, Sequence

from ...engine.errors import InputError, suggest
from ..files.source import Notes
from ..files.values import label

_ALIKE = 0.72  # of two headings' letters: one slip in a word of four
_SPELLINGS = {
    "policy_id": ("policyid", "policynumber", "policeid", "policenummer", "policenr"),
    "product": ("product", "produkt"),
    "age": ("age", "alder"),
    "birth_date": ("birthdate", "dateofbirth", "dob", "foedselsdato"),
    "state": ("state", "tilstand"),
    "sex": ("sex", "gender", "koen"),
    "count": ("count", "antal"),
}


def _key(heading: object) -> str:
    return label(heading).replace(" ", "")


def fixed_name(heading: object) -> str | None:
    """The column that every portfolio may have, and this heading names."""
    return next((name for name, spellings in _SPELLINGS.items() if _key(heading) in spellings), None)


def _name_of(heading: str, parameters: Collection[str]) -> str | None:
    if heading in parameters:
        return heading
    alike = [name for name in parameters if _key(name) == _key(heading)]
    return alike[0] if len(alike) == 1 else fixed_name(heading)


def _nearest(heading: str, names: Sequence[str]) -> str | None:
    """The name that a heading misspells, contains, or is part of."""
    key = _key(heading)
    by_key = {_key(name): name for name in names}
    near = difflib.get_close_matches(key, by_key, n=1, cutoff=_ALIKE)
    near += [other for other in by_key if min(len(key), len(other)) > 3 and (other in key or key in other)]
    return by_key[near[0]] if near else None


def identify(headings: Sequence[str], parameters: Collection[str], file: str, notes: Notes) -> dict[str, int]:
    """The position of each known column. Case, spaces and underscores do not matter."""
    found = dict[str, int]()
    unused = list[str]()
    for position, heading in enumerate(headings):
        name = _name_of(heading, parameters)
        if name in found:
            raise InputError(
                f"{file}: the columns {headings[found[name]]!r} and {heading!r} both give {name}. Remove one."
            )
        if name:
            found[name] = position
        elif heading:
            unused.append(heading)
    for needed in (["policy_id"], ["product"], ["age", "birth_date"]):
        if not found.keys() & needed:
            hint = f"Among its other columns: {suggest(needed[0], unused)} " if unused else ""
            raise InputError(f"{file} has no column {' or '.join(needed)}. {hint}Add or rename it.")
    absent = [name for name in (*parameters, "state", "sex", "count") if name not in found]
    for heading in unused:
        if meant := _nearest(heading, absent):
            notes.warn(
                f"The portfolio's column {heading!r} is not used. If it means {meant!r}, rename it: "
                "that is now taken as not given."
            )
        else:
            notes.assume(f"The portfolio's column {heading!r} is not used.")
    return found
