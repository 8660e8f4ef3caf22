"""Numbers, lists and dates in options. An option that is not given stays None."""

import datetime
import math
from collections.abc import Callable, Collection
from typing import TypeVar

from ..engine.errors import InputError, suggest

_Number = TypeVar("_Number", int, float)


def number(flag: str, text: str, kind: Callable[[str], _Number]) -> _Number:
    """One finite number."""
    try:
        value = kind(text)
        if math.isfinite(value):
            return value
    except (ValueError, OverflowError):
        pass
    wanted = "a whole number" if kind is int else "a number"
    raise InputError(f"{flag}: {text!r} is not {wanted}. Write decimals with a point, and lists with commas.")


def numbers(flag: str, text: str | None, kind: Callable[[str], _Number]) -> list[_Number] | None:
    """A list with commas."""
    if text is None:
        return None
    return [number(flag, part, kind) for part in text.split(",")]


def assignments(flag: str, parts: Collection[str], valid: Collection[str] | None = None) -> dict[str, str]:
    """From NAME=VALUE."""
    found = {}
    for part in parts:
        name, equals, value = map(str.strip, part.partition("="))
        if not equals or name in found:
            raise InputError(f"{flag}: write {part!r} as NAME=VALUE, and each name once.")
        if valid is not None and name not in valid:
            raise InputError(f"{flag}: {name!r} is not known. {suggest(name, valid)}")
        found[name] = value
    return found


def named_numbers(flag: str, text: str | None, valid: Collection[str]) -> dict[str, float] | None:
    """From NAME=X,NAME=Y."""
    if not text:
        return None
    return {name: number(flag, value, float) for name, value in assignments(flag, text.split(","), valid).items()}


def weights(text: str | None) -> dict[float, float]:
    """Those of --llfr-weights, by maturity."""
    flag = "--llfr-weights"
    given = assignments(flag, text.split(",") if text else [])
    return {number(flag, years, float): number(flag, weight, float) for years, weight in given.items()}


def series(text: str | None) -> dict[str, float] | None:
    """The numbers of --series."""
    return named_numbers("--series", text, ("order", "alpha", "beta", "a", "b"))


def day(flag: str, text: str | None) -> datetime.date | None:
    """An ISO or day-first date."""
    from ..data.files.values import day_of

    return day_of(flag, text)
