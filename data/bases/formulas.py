"""Reads the formulas of a basis, each in the state that it applies to, and collects every mistake with its place."""

import keyword
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from ...engine.errors import InputError
from ...engine.life.products.amounts import FIXED, ORIGINAL, technical_value
from ...engine.life.products.formula import CLOCK, FUNCTIONS, ONE, VARIABLES, Formula, named, number
from ...engine.life.products.parser import Vocabulary, parse
from ...engine.life.products.product import ACCOUNT, DURATION, ENTRY_AGE, PAID_UP, PREMIUM, Window
from ...schemas.basis import Expression, WindowSpec

SPOKEN = VARIABLES - {CLOCK}
_RESERVED = SPOKEN | {*FUNCTIONS, "policy_id", "product", "birth_date", "state", "count"}
_TECHNICAL_NAMES = ("technical_reserve", "technical_benefits")
NAME_RULE = "is taken, or is not a name of letters, digits and _. Rename it."


def is_free_name(name: str) -> bool:
    """Whether a parameter, a formula or a table may be called this."""
    return name.isidentifier() and not keyword.iskeyword(name) and name.lower() not in _RESERVED


@dataclass(frozen=True)
class FormulaReader:
    """What it returns is only of use if `problems` stays empty."""

    vocabulary: Vocabulary
    problems: list[str]

    def note(self, place: str, problem: str) -> None:
        """A mistake. One in an entry that several products or states share is listed once."""
        if f"{place}: {problem}" not in self.problems:
            self.problems.append(f"{place}: {problem}")

    def _meaning(self, meanings: Mapping[str, Formula | str]) -> "FormulaReader":
        return replace(self, vocabulary=replace(self.vocabulary, meanings={**self.vocabulary.meanings, **meanings}))

    def of_product(self, parameters: Collection[str], has_technical_basis: bool) -> "FormulaReader":
        """For formulas that belong to no state."""
        meanings: dict[str, Formula | str] = {ENTRY_AGE: named(ENTRY_AGE)}
        meanings |= {name: f"It cannot use {name}." for name in (DURATION, PAID_UP, *_TECHNICAL_NAMES)}
        if has_technical_basis:
            meanings[ACCOUNT] = named(ACCOUNT)
        return replace(self, vocabulary=replace(self.vocabulary, names={*SPOKEN, *parameters}, meanings=meanings))

    def in_state(self, technical_state: int | str, is_paid_up: bool) -> "FormulaReader":
        """`technical_state` is its counterpart on the technical basis, or the reason why it has none."""
        meanings: dict[str, Formula | str] = {DURATION: named(CLOCK), PAID_UP: number(is_paid_up)}
        in_reserve = (ORIGINAL,) if is_paid_up else (FIXED, ORIGINAL)
        for name, amounts in zip(_TECHNICAL_NAMES, (in_reserve, (ORIGINAL,)), strict=True):
            if isinstance(technical_state, str):
                meanings[name] = f"It cannot use {name}: {technical_state}"
            else:
                meanings[name] = technical_value(technical_state, *amounts)
        return self._meaning(meanings)

    def formula(self, place: str, text: Expression, without: Collection[str] = ()) -> Formula:
        """One that may use any variable but these."""
        try:
            formula = parse(text, self.vocabulary)
        except InputError as error:
            self.note(place, str(error))
            return ONE
        if used := formula.names & set(without):
            self.note(place, f"It cannot use {', '.join(sorted(used))}.")
        return formula

    def bounded(self, place: str, text: Expression, high: float = math.inf) -> Formula:
        """One that must not be negative."""
        formula = self.formula(place, text)
        if formula.operation == "number" and not 0 <= formula.value <= high:
            self.note(place, "It must lie between 0 and 1." if high == 1 else "It must not be negative.")
        return formula

    def fixed(self, place: str, text: Expression) -> Formula:
        """One that has one value for a policy. In it, `age` and `year` are those on the valuation date."""
        timeless = self._meaning({name: f"It cannot use {name}." for name in (DURATION, *_TECHNICAL_NAMES)})
        return timeless.formula(place, text, without=("r", "t"))

    def limit(self, place: str, text: Expression | None) -> Formula | None:
        """An age, a time or a duration, if one is given."""
        return None if text is None else self.fixed(place, text)

    def window(self, place: str, spec: WindowSpec) -> Window:
        """The window in age, time and duration of a transition or a payment."""
        window = Window(*(self.limit(f"{place}.{key}", getattr(spec, key)) for key in Window._fields))
        for start, end in zip(window[::2], window[1::2], strict=True):
            if start and end and start.operation == end.operation == "number" and start.value > end.value:
                self.note(place, f"The window opens at {start.value:g}, after it closes at {end.value:g}.")
        return window

    def check_named_formulas(self, parameters: Collection[str]) -> None:
        """Also those that no product uses. `parameters` are those of all the products."""
        anywhere = self.of_product({PREMIUM, *parameters}, has_technical_basis=True).in_state(0, is_paid_up=False)
        for name, text in self.vocabulary.formulas.items():
            if not is_free_name(name) or name in self.vocabulary.tables or name in {PREMIUM, *parameters}:
                self.note("formulas", f"{name!r} {NAME_RULE}")
            anywhere.formula(f"formulas.{name}", text)
