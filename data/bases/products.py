"""Turns the entries of a basis file into products, collecting every mistake with its place."""

import keyword
import math
from collections.abc import Collection

from ...engine.errors import InputError, suggest
from ...engine.life.products.formula import FUNCTIONS, ONE, VARIABLES, Formula
from ...engine.life.products.parser import Tables, parse
from ...engine.life.products.product import PREMIUM, Payment, Product, Transition, Window
from ...schemas.basis import Expression, PaymentSpec, ProductSpec, TransitionSpec, WindowSpec

RESERVED = VARIABLES | {*FUNCTIONS, "policy_id", "product", "birth_date", "state", "count"}
_MOST_CHANCES = 6  # every combination of them is a move of its own


def is_free_name(name: str) -> bool:
    """Whether a parameter or table may be called this."""
    return name.isidentifier() and not keyword.iskeyword(name) and name.lower() not in RESERVED


class ProductBuilder:
    """Builds one product. It is only of use if `problems` stays empty."""

    def __init__(self, name: str, spec: ProductSpec, tables: Tables, problems: list[str]) -> None:
        self.name = name
        self.spec = spec
        self.tables = tables
        self.problems = problems
        self.parameters: dict[str, float | None] = dict.fromkeys([PREMIUM, *spec.required]) | spec.parameters

    def _note(self, place: str, problem: str) -> None:
        self.problems.append(f"products.{self.name}.{place}: {problem}")

    def _formula(self, place: str, text: Expression, variables: Collection[str] = VARIABLES) -> Formula:
        try:
            formula = parse(text, {*VARIABLES, *self.parameters}, self.tables)
        except InputError as error:
            self._note(place, str(error))
            return ONE
        if moving := formula.names & (VARIABLES - set(variables)):
            self._note(place, f"It cannot use {', '.join(sorted(moving))}.")
        return formula

    def _limit(self, place: str, text: Expression | None) -> Formula | None:
        """An age or a time. In it, `age` and `year` are those on the valuation date."""
        return None if text is None else self._formula(place, text, VARIABLES - {"r", "t"})

    def _window(self, place: str, spec: WindowSpec) -> Window:
        window = Window(*(self._limit(f"{place}.{key}", getattr(spec, key)) for key in Window._fields))
        for start, end in (window[:2], window[2:]):
            if start and end and start.operation == end.operation == "number" and start.value > end.value:
                self._note(place, f"The window opens at {start.value:g}, after it closes at {end.value:g}.")
        return window

    def _state(self, place: str, name: str) -> int:
        if name in self.spec.states:
            return self.spec.states.index(name)
        self._note(place, f"There is no state {name!r}. {suggest(name, self.spec.states)}")
        return -1

    def _bounded(self, place: str, text: Expression, high: float = math.inf) -> Formula:
        formula = self._formula(place, text)
        if formula.operation == "number" and not 0 <= formula.value <= high:
            self._note(place, "It must lie between 0 and 1." if high == 1 else "It must not be negative.")
        return formula

    def _payment(self, number: int, spec: PaymentSpec, moves: set[tuple[int, int]]) -> Payment:
        place = f"payments[{number}]"
        target = None
        chance = None
        if spec.on:
            source, target = (self._state(f"{place}.on", name) for name in spec.on)
            states: tuple[int, ...] = (source,)
            if min(source, target) >= 0 and (source, target) not in moves:
                self._note(
                    f"{place}.on",
                    f"There is no transition from {spec.on[0]} to {spec.on[1]}, so it would never be paid.",
                )
        else:
            names = [spec.states] if isinstance(spec.states, str) else spec.states or []
            states = tuple(dict.fromkeys(self._state(f"{place}.in", name) for name in names))
        if spec.probability is not None:
            chance = self._bounded(f"{place}.probability", spec.probability, 1)
        if spec.intensity is not None:
            chance = self._bounded(f"{place}.intensity", spec.intensity)
        key = "amount" if spec.rate is None else "rate"
        return Payment(
            name=spec.name or f"payment {number}",
            kind=spec.kind,
            form=spec.form,
            states=states,
            amount=self._bounded(f"{place}.{key}", getattr(spec, key)),
            window=self._window(place, spec),
            target=target,
            chance=chance,
            per_year=spec.per_year or 1,
            arrears=spec.timing == "arrears",
            at_age=self._limit(f"{place}.at_age", spec.at_age),
            at_time=self._limit(f"{place}.at_time", spec.at_time),
        )

    def _transition(self, number: int, spec: TransitionSpec) -> Transition:
        place = f"transitions[{number}]"
        source = self._state(f"{place}.from", spec.source)
        target = self._state(f"{place}.to", spec.target)
        if spec.source == spec.target:
            self._note(place, "It leads to its own state. For events within a state, use a payment with an intensity.")
        intensity = self._bounded(f"{place}.intensity", spec.intensity)
        return Transition(source, target, intensity, self._window(place, spec))

    def _check_outline(self) -> None:
        spec = self.spec
        if len({state.strip().casefold() for state in spec.states}) < len(spec.states):
            self._note("states", "A state is listed twice.")
        if spec.until_age is None and spec.until_time is None:
            self._note("until_age", "The product never ends. Give until_age or until_time.")
        for name in self.parameters:
            if not is_free_name(name) or name in self.tables:
                self._note("parameters", f"{name!r} is taken, or is not a name of letters, digits and _. Rename it.")

    def build(self) -> Product:
        """The product."""
        spec = self.spec
        self._check_outline()
        transitions = tuple(self._transition(number, entry) for number, entry in enumerate(spec.transitions, 1))
        moves = {(transition.source, transition.target) for transition in transitions}
        payments = tuple(self._payment(number, entry, moves) for number, entry in enumerate(spec.payments, 1))
        drawn = [
            (payment.states, payment.target) for payment in payments if payment.form == "transition" and payment.chance
        ]
        if any(drawn.count(move) > _MOST_CHANCES for move in drawn):
            self._note("payments", f"At most {_MOST_CHANCES} payments on one transition may have a probability.")
        until_age = self._limit("until_age", spec.until_age)
        until_time = self._limit("until_time", spec.until_time)
        term = Window(until_age=until_age, until_time=until_time)
        product = Product(self.name, tuple(spec.states), term, self.parameters, transitions, payments)
        if PREMIUM not in {*product.names, *spec.parameters}:
            del self.parameters[PREMIUM]
        return product
