"""What every calculation's result is made of. The JSON, the terminal, the workbook and the page are drawn from results.

Amounts are in the basis's money, and rates and levels are fractions. A field's name is its JSON key, so fields are only
ever added, and with a default, since stored results lack them.
"""

import math
from collections.abc import Callable, Iterable
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainSerializer

from .documents import JsonObject


def _finite_or_null(value: float) -> float | None:
    return value if math.isfinite(value) else None


# JSON has null for an infinite or undefined number.
Number = Annotated[
    float,
    BeforeValidator(lambda value: math.nan if value is None else value),
    PlainSerializer(_finite_or_null, when_used="json"),
]
Lives = Annotated[int | float, AfterValidator(lambda lives: lives if lives % 1 else int(lives))]


class _Levels(dict[float, float]):
    """A level may also be looked up by its JSON key."""

    def __missing__(self, level: float | str) -> float:
        if isinstance(level, str):
            return self[float(level)]
        raise KeyError(level)


def _with_text_keys(figures: dict[float, float]) -> dict[str, float | None]:
    return {str(level): _finite_or_null(value) for level, value in figures.items()}


ByLevel = Annotated[dict[float, Number], AfterValidator(_Levels), PlainSerializer(_with_text_keys, when_used="json")]


def by_level(figure: Callable[[float], float], levels: Iterable[float]) -> dict[float, float]:
    """A figure at each level."""
    return {level: figure(level) for level in levels}


class Result(BaseModel):
    """A typed record that is stored and printed as JSON."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    _LEFT_OUT_IF_NONE: ClassVar[tuple[str, ...]] = ()

    def as_json(self) -> JsonObject:
        """What `--json` prints."""
        absent = {name for name in self._LEFT_OUT_IF_NONE if getattr(self, name) is None}
        return self.model_dump(mode="json", exclude=absent)
