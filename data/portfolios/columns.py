"""Which of a portfolio's columns is which."""

import difflib
from collections.abc import Collection, Sequence

from ...engine.errors import InputError, suggest
from ..files.source import Notes
from ..files.values import label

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


def identify(headings: Sequence[str], parameters: Collection[str], file: str, notes: Notes) -> dict[str, int]:
    """The position of each known column. Case, spaces and underscores do not matter."""
    found, unused = dict[str, int](), list[str]()
    for position, heading in enumerate(headings):
        alike = [name for name in parameters if _key(name) == _key(heading)]
        name = heading if heading in parameters else alike[0] if len(alike) == 1 else fixed_name(heading)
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
    absent = {_key(name): name for name in (*parameters, "state", "sex", "count") if name not in found}
    for heading in unused:
        near = difflib.get_close_matches(_key(heading), absent, 1, 0.72)
        near = near or [
            key
            for key in absent
            if len(key) > 3 and len(_key(heading)) > 3 and (key in _key(heading) or _key(heading) in key)
        ]
        if near:
            notes.warn(
                f"The portfolio's column {heading!r} is not used. If it means {absent[near[0]]!r}, rename it: "
                "that is now taken as not given."
            )
        else:
            notes.assume(f"The portfolio's column {heading!r} is not used.")
    return found
