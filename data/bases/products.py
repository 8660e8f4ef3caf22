"""Turns the entries of a basis file into products."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from ...engine.errors import suggest
from ...engine.life.products.algebra import with_zero_for
from ...engine.life.products.formula import ONE, ZERO, Formula, combine, named
from ...engine.life.products.product import (
    ACCOUNT,
    AS_PAID_UP,
    DURATION,
    ENTRY_AGE,
    MAX_STATES,
    PAID_UP,
    PREMIUM,
    Payment,
    Product,
    Tax,
    Technical,
    Transition,
    Window,
)
from ...schemas.basis import PaymentSpec, TransitionSpec
from . import options
from .formulas import NAME_RULE, FormulaReader, is_free_name
from .outline import Entry, Outline

_MOST_CHANCES = 6  # every combination of them is a move of its own


def _listed(names: list[str] | str | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


class ProductBuilder:
    """Builds one product. It is only of use if the reader notes no problem.

    With the option to stop the premiums, each state in which something happens gets a paid-up copy.
    """

    def __init__(self, outline: Outline, reader: FormulaReader, basis: tuple[Outline, Product] | None) -> None:
        self._outline = outline
        self._spec = outline.spec
        self._place = f"products.{outline.name}"
        self._basis = basis[1] if basis else None
        self._declared = (basis[0].parameters if basis else {}) | outline.parameters
        self._reader = reader.of_product({PREMIUM, *self._declared}, has_technical_basis=basis is not None)
        bought = _listed(outline.spec.dividend.buys if outline.spec.dividend else None)
        self._buys = frozenset(bought) or None
        self._states = list(outline.spec.states)
        self._paid_up = dict[int, int]()
        if outline.spec.paid_up:
            live = {entry.spec.source for entry in outline.transitions} | {*_listed(outline.spec.paid_up.sources)}
            live |= {name for entry in outline.payments for name in _listed(entry.spec.states)}
            for state, name in enumerate(outline.spec.states):
                if name in live:
                    self._paid_up[state] = len(self._states)
                    self._states.append(name + AS_PAID_UP)
        self._originals = {copy: state for state, copy in self._paid_up.items()}

    def _state(self, place: str, name: str) -> int:
        if name in self._spec.states:
            return self._spec.states.index(name)
        self._reader.note(place, f"There is no state {name!r}. {suggest(name, self._spec.states)}")
        return -1

    def _counterpart(self, state: int) -> int:
        """On the technical basis, or -1."""
        name = self._states[self._originals.get(state, state)] if state >= 0 else None
        return self._basis.states.index(name) if self._basis and name in self._basis.states else -1

    def _reader_in(self, state: int) -> FormulaReader:
        counterpart: int | str = self._counterpart(state)
        if self._basis is None:
            counterpart = 'the product has no technical basis. Add technical = { product = "...", rate = ... }.'
        elif counterpart == -1:
            counterpart = f"the technical product, {self._basis.name}, does not have this state. Add it there."
        return self._reader.in_state(counterpart, is_paid_up=state in self._originals)

    def _with_copy(self, source: int, target: int) -> Iterator[tuple[int, int]]:
        """A move, and the same once the premiums have stopped."""
        yield source, target
        if source in self._paid_up:
            yield self._paid_up[source], self._paid_up.get(target, target)

    def _transitions(self, entry: Entry[TransitionSpec]) -> Iterator[Transition]:
        place, _, spec = entry
        if spec.source == spec.target:
            self._reader.note(
                place, "It leads to its own state. For events within a state, use a payment with an intensity."
            )
        move = self._state(f"{place}.from", spec.source), self._state(f"{place}.to", spec.target)
        for source, target in self._with_copy(*move):
            reader = self._reader_in(source)
            intensity = reader.bounded(f"{place}.intensity", spec.intensity)
            window = reader.window(place, spec)
            is_option = spec.risk == "lapse"
            yield Transition(
                source,
                target,
                intensity,
                window,
                spec.keep_duration,
                is_option=is_option,
                risk=spec.risk,
                life=spec.life,
            )

    def _conversions(self) -> Iterator[Transition]:
        spec = self._spec.paid_up
        place = f"{self._place}.paid_up"
        if spec is None:
            return
        for source in dict.fromkeys(self._state(f"{place}.from", name) for name in _listed(spec.sources)):
            counterpart = self._counterpart(source)
            if counterpart < 0 <= source:
                self._reader.note(place, "Its factor needs a technical basis that has the states it is open from.")
            reader = self._reader_in(source)
            charge = reader.bounded(f"{place}.charge", spec.charge, 1)
            yield Transition(
                source,
                self._paid_up.get(source, source),
                reader.bounded(f"{place}.intensity", spec.intensity),
                reader.window(place, spec),
                keeps_duration=True,
                charge=charge,
                is_option=True,
                risk="lapse",
            )

    def _amount(self, entry: Entry[PaymentSpec], reader: FormulaReader) -> Formula:
        key = "amount" if entry.spec.rate is None else "rate"
        amount = reader.bounded(f"{entry.place}.{key}", getattr(entry.spec, key))
        if entry.spec.kind != "expense" or self._spec.expense_inflation is None:
            return amount
        return combine("*", amount, combine("**", combine("+", ONE, self._inflation), named("t")))

    @cached_property
    def _inflation(self) -> Formula:
        if self._spec.expense_inflation is None:
            return ZERO
        place = f"{self._place}.expense_inflation"
        inflation = self._reader.formula(place, self._spec.expense_inflation, without=("r", "t", "age", "year"))
        if inflation.operation == "number" and not abs(inflation.value) < 1:
            self._reader.note(place, "Write it as a fraction, such as 0.02 for 2 %.")
        return inflation

    def _payment(self, entry: Entry[PaymentSpec], state: int, target: int | None) -> Payment:
        place, number, spec = entry
        reader = self._reader_in(state)
        chance = None
        if spec.probability is not None:
            chance = reader.bounded(f"{place}.probability", spec.probability, 1)
        if spec.intensity is not None:
            chance = reader.bounded(f"{place}.intensity", spec.intensity)
        amount = self._amount(entry, reader)
        if spec.kind == "expense" and state in self._originals:  # a loading stops with the premium
            amount = with_zero_for(PREMIUM, amount)
        return Payment(
            name=spec.name or f"payment {number}",
            kind=spec.kind,
            form=spec.form,
            states=(state,),
            amount=amount,
            window=reader.window(place, spec),
            target=target,
            chance=chance,
            per_year=spec.per_year or 1,
            arrears=spec.timing == "arrears",
            at_age=reader.limit(f"{place}.at_age", spec.at_age),
            at_time=reader.limit(f"{place}.at_time", spec.at_time),
            is_delayed=spec.form == "transition" and spec.per_year is not None,
            is_revisable=spec.revisable,
            fixed=spec.fixed,
        )

    def _moves_paid_on(self, entry: Entry[PaymentSpec], moves: set[tuple[int, int]]) -> list[tuple[int, int]]:
        """The transitions from any state on the left of `on` to any on the right. Each state must be in one."""
        if not entry.spec.on:
            return []
        place = f"{entry.place}.on"
        sides = [{name: self._state(place, name) for name in _listed(side)} for side in entry.spec.on]
        pairs = list(itertools.product(*sides))
        paid = [(source, target) for source, target in pairs if (sides[0][source], sides[1][target]) in moves]
        for source, target in pairs:
            is_unused = all(source != each for each, _ in paid) or all(target != each for _, each in paid)
            if is_unused and min(sides[0][source], sides[1][target]) >= 0:
                self._reader.note(
                    place, f"There is no transition from {source} to {target}, so it would never be paid."
                )
        return [(sides[0][source], sides[1][target]) for source, target in paid]

    def _payments(self, entry: Entry[PaymentSpec], moves: set[tuple[int, int]]) -> list[Payment]:
        """One for each set of states in which its formulas are the same. No premium is paid once they have stopped."""
        place, _, spec = entry
        places: list[tuple[int, int | None]] = []
        for move in self._moves_paid_on(entry, moves):
            places += self._with_copy(*move)
        for state in dict.fromkeys(self._state(f"{place}.in", name) for name in _listed(spec.states)):
            places += [(each, None) for each, _ in self._with_copy(state, state)]
        alike = dict[object, Payment]()
        for state, after in places:
            if spec.kind != "premium" or state not in self._originals:
                payment = self._payment(entry, state, after)
                formulas = payment.amount, payment.chance, payment.window, payment.at_age, payment.at_time
                key = (state, after) if spec.on else formulas
                alike[key] = replace(payment, states=(*alike[key].states, state)) if key in alike else payment
        return list(alike.values())

    def _check_outline(self) -> None:
        spec = self._spec
        note = self._reader.note
        if not 0 < len(spec.states) <= MAX_STATES:
            note(f"{self._place}.states", f"Give from 1 to {MAX_STATES} states.")
        if not self._outline.payments:
            note(f"{self._place}.payments", "Give at least one payment.")
        if len({state.strip().casefold() for state in self._states}) < len(self._states):
            note(f"{self._place}.states", "A state is listed twice.")
        if spec.until_age is None and spec.until_time is None:
            note(f"{self._place}.until_age", "The product never ends. Give until_age or until_time.")
        for name in self._declared:
            if not is_free_name(name) or name in self._reader.vocabulary.tables:
                note(f"{self._place}.parameters", f"{name!r} {NAME_RULE}")

    def _check_moves(self, product: Product) -> None:
        drawn = [(each.states, each.target) for each in product.payments if each.form == "transition" and each.chance]
        if any(drawn.count(move) > _MOST_CHANCES for move in drawn):
            self._reader.note(
                f"{self._place}.payments", f"At most {_MOST_CHANCES} payments on one transition may have a probability."
            )
        if any(
            not each.keeps_duration and not product.resets(each.source, each.target) for each in product.transitions
        ):
            self._reader.note(
                f"{self._place}.transitions", "Entries for the same two states must agree on keep_duration."
            )

    def _parameters(self, product: Product) -> dict[str, float | None]:
        """The declared parameters, and the facts of a policy that the product's features need."""
        parameters: dict[str, float | None] = {PREMIUM: None} if PREMIUM in product.names else {}
        facts: dict[str, float | None] = {}
        if product.technical or ENTRY_AGE in product.names:
            facts[ENTRY_AGE] = None
        if product.technical:
            facts[ACCOUNT] = None
        if product.clocked_states or (self._basis and self._basis.clocked_states):
            facts[DURATION] = 0.0
        if product.paid_up:
            facts[PAID_UP] = 0.0
        for name in facts.keys() & self._declared.keys() & {DURATION, PAID_UP}:
            self._reader.note(
                f"{self._place}.parameters",
                f"{name!r} is a fact of each policy in such a product. Rename the parameter.",
            )
        return parameters | self._declared | {name: facts[name] for name in facts if name not in self._declared}

    def _technical(self) -> Technical | None:
        if self._basis is None or self._spec.technical is None:
            return None
        rate = self._reader.fixed(f"{self._place}.technical.rate", self._spec.technical.rate)
        tariff = replace(self._basis, is_tariff=True, buys=self._buys)
        return Technical(tariff, rate, tuple(map(self._counterpart, range(len(self._states)))))

    def build(self) -> Product:
        """Assemble the product, and note every mistake in it."""
        spec = self._spec
        self._check_outline()
        transitions = [each for entry in self._outline.transitions for each in self._transitions(entry)]
        moves = {(transition.source, transition.target) for transition in transitions}
        until_age = self._reader.limit(f"{self._place}.until_age", spec.until_age)
        until_time = self._reader.limit(f"{self._place}.until_time", spec.until_time)
        has_expenses = any(entry.spec.kind == "expense" for entry in self._outline.payments)
        product = Product(
            name=self._outline.name,
            states=tuple(self._states),
            term=Window(until_age=until_age, until_time=until_time),
            parameters={},
            transitions=(*transitions, *self._conversions()),
            payments=tuple(each for entry in self._outline.payments for each in self._payments(entry, moves)),
            technical=self._technical(),
            paid_up=self._paid_up,
            tax=Tax(spec.tax.rate, spec.tax.on) if spec.tax else None,
            requires_entry_age=ENTRY_AGE in self._declared,
            expense_inflation=self._inflation if has_expenses else ZERO,
            mass_lapse=spec.mass_lapse,
            buys=self._buys,
            line=spec.line or ("with profit" if spec.dividend else "other life"),
        )
        self._check_moves(product)
        growth = options.growth_of(product, spec, self._reader_in)
        product = options.with_surrenders_marked(replace(product, growth=growth))
        for problem in () if self._reader.problems else options.refusals(product):
            self._reader.note(self._place, problem)
        return replace(product, parameters=self._parameters(product))
