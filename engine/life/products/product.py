"""A product: its states, transitions and payments, with formulas already parsed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from .formula import VARIABLES, Formula
from .terms import Term, split

MAX_STATES = 50  # the variance given the path takes an equation for each pair of states
MAX_HORIZON = 150.0  # years: the end of EIOPA's curves, and of any life
PREMIUM = "premium"
Kind: TypeAlias = Literal["benefit", "premium", "expense"]
Form: TypeAlias = Literal["continuous", "instalments", "once", "transition", "arrivals"]
KINDS: tuple[Kind, ...] = ("benefit", "premium", "expense")


class Window(NamedTuple):
    """When something applies. Every limit that is given must hold."""

    from_age: Formula | None = None
    until_age: Formula | None = None
    from_time: Formula | None = None
    until_time: Formula | None = None


@dataclass(frozen=True, eq=False)
class Transition:
    """An intensity from one state to another. Entries for the same two states add up."""

    source: int
    target: int
    intensity: Formula
    window: Window


@dataclass(frozen=True, eq=False)
class Payment:
    """A payment in `states`, or on leaving the first of them for `target`.

    `amount` is a rate a year for the forms `continuous` and `instalments`. `chance` is the probability of a payment
    on a `transition`, and the intensity of `arrivals`.
    """

    name: str
    kind: Kind
    form: Form
    states: tuple[int, ...]
    amount: Formula
    window: Window
    target: int | None = None
    chance: Formula | None = None
    per_year: int = 1
    arrears: bool = False
    at_age: Formula | None = None
    at_time: Formula | None = None

    @property
    def sign(self) -> float:
        """How it enters the reserve."""
        return -1.0 if self.kind == "premium" else 1.0

    @property
    def is_dated(self) -> bool:
        """Whether it falls due on fixed dates."""
        return self.form in ("instalments", "once")

    @cached_property
    def terms(self) -> list[Term]:
        """The amount as scales times profiles."""
        return split(self.amount)


@dataclass(frozen=True, eq=False)
class Product:
    """One product of a basis. Get it from `Basis.product`.

    Attributes:
        name: As in the basis file.
        states: Of the insured. A policy is in the first unless it says otherwise.
        term: When the contract ends.
        parameters: Each one's default, or None where a policy must give its own.
        transitions: The intensities between the states, a year.
        payments: Benefits, premiums and expenses, all written positive.
    """

    name: str
    states: tuple[str, ...]
    term: Window
    parameters: Mapping[str, float | None]
    transitions: tuple[Transition, ...]
    payments: tuple[Payment, ...]

    def _timing(self) -> Iterator[Formula | None]:
        yield from self.term
        for transition in self.transitions:
            yield from (transition.intensity, *transition.window)
        for payment in self.payments:
            yield from (payment.chance, payment.at_age, payment.at_time, *payment.window)
            yield from (term.profile for term in payment.terms)

    @cached_property
    def shape_names(self) -> frozenset[str]:
        """The names that do more than scale a payment."""
        return frozenset(name for formula in self._timing() if formula for name in formula.names)

    @cached_property
    def names(self) -> frozenset[str]:
        """Every variable and parameter that it uses."""
        return self.shape_names.union(*(payment.amount.names for payment in self.payments))

    @property
    def depends_on_interest(self) -> bool:
        """Whether an intensity or a payment uses `r`."""
        return "r" in self.names

    @property
    def used_parameters(self) -> list[str]:
        """The parameters that a policy cannot do without."""
        return sorted(self.names - VARIABLES)

    @cached_property
    def live_states(self) -> list[int]:
        """The states in which something can still happen."""
        paying = {state for payment in self.payments for state in payment.states}
        return sorted(paying | {transition.source for transition in self.transitions})

    @cached_property
    def nodes(self) -> tuple[Formula, ...]:
        """Every distinct part of the formulas that shape the cash flow."""
        return tuple(dict.fromkeys(node for formula in self._timing() if formula for node in formula.nodes()))

    def is_linear_in(self, name: str) -> bool:
        """Whether the reserve is affine in this parameter, so that equivalence has an explicit solution."""
        scales = (term.scale for payment in self.payments for term in payment.terms)
        return name not in self.shape_names and all(scale.is_affine({name}) for scale in scales)
