"""A product: its states, transitions and payments, with formulas already parsed."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from .algebra import duration_limits
from .formula import CLOCK, VARIABLES, ZERO, Formula
from .terms import Term, split

MAX_STATES = 50  # the variance given the path takes an equation for each pair of states
MAX_HORIZON = 150.0  # years: the end of EIOPA's curves, and of any life
PREMIUM = "premium"
# Facts of a policy that are held as parameters, though a basis need not declare them.
ENTRY_AGE = "entry_age"
ACCOUNT = "account"
DURATION = "duration"
PAID_UP = "paid_up"
AS_PAID_UP = " (paid up)"  # ends the name of a state's copy in which the premiums have stopped
Taxed: TypeAlias = Literal["short rate", "annual zero rates", "continuous zero rates"]
Kind: TypeAlias = Literal["benefit", "premium", "expense"]
Form: TypeAlias = Literal["continuous", "instalments", "once", "transition", "arrivals"]
Risk: TypeAlias = Literal["mortality", "disability", "recovery", "lapse"]
Line: TypeAlias = Literal["with profit", "other life", "health"]
LINES: tuple[Line, ...] = ("with profit", "other life", "health")
KINDS: tuple[Kind, ...] = ("benefit", "premium", "expense")


class Window(NamedTuple):
    """When something applies. Every limit that is given must hold."""

    from_age: Formula | None = None
    until_age: Formula | None = None
    from_time: Formula | None = None
    until_time: Formula | None = None
    from_duration: Formula | None = None
    until_duration: Formula | None = None

    @property
    def durations(self) -> list[Formula]:
        """Its limits on the years in the state."""
        return [limit for limit in (self.from_duration, self.until_duration) if limit]

    @property
    def in_time(self) -> "Window":
        """Without those."""
        return self._replace(from_duration=None, until_duration=None)


@dataclass(frozen=True, eq=False)
class Transition:
    """An intensity from one state to another. Entries for the same two states add up.

    A conversion to a paid-up policy has a `charge`, the share of the account that is lost, which may be zero.
    Conversions and surrenders are the holder's options. The `risk` says which stresses an entry takes,
    and `life` whose death it is.
    """

    source: int
    target: int
    intensity: Formula
    window: Window
    keeps_duration: bool = False
    charge: Formula | None = None
    is_option: bool = False
    risk: Risk | None = None
    life: str | None = None


@dataclass(frozen=True, eq=False)
class Payment:
    """A payment in `states`, or on leaving the first of them for `target`.

    `amount` is a rate a year for the forms `continuous` and `instalments`. `chance` is the probability of a payment
    on a `transition`, and the intensity of `arrivals`. A sum that `is_delayed` is paid when its period, of which there
    are `per_year`, ends. Of an expense, the share `fixed` stays when policies leave in a mass lapse.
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
    is_delayed: bool = False
    is_revisable: bool = False
    fixed: float = 0.0

    @property
    def sign(self) -> float:
        """How it enters the reserve."""
        return -1.0 if self.kind == "premium" else 1.0

    @property
    def is_dated(self) -> bool:
        """Whether it falls due on fixed dates."""
        return self.form in ("instalments", "once")

    @cached_property
    def dating(self) -> Hashable:
        """It is the same for dated payments that fall due together."""
        return self.form, self.window, self.per_year, self.arrears, self.at_age, self.at_time

    @cached_property
    def terms(self) -> list[Term]:
        """The amount as scales times profiles."""
        return split(self.amount)


class Growth(NamedTuple):
    """In one state: the force at which all benefits grow, and the share of the account that is added a year."""

    indexation: Formula | None
    dividend: Formula | None


class Technical(NamedTuple):
    """The first-order basis. `rate` is annually compounded. `states` has the counterpart of each state, or -1."""

    product: "Product"
    rate: Formula
    states: tuple[int, ...]


class Tax(NamedTuple):
    """The share of returns that is paid in tax, and the rates that it is taken off."""

    rate: float
    on: Taxed


class Longevity(NamedTuple):
    """The standard deviation of the random walk's yearly `step`, and its `loading` on the logarithm of mortality."""

    step: float
    loading: Formula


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
        technical: The basis that fixes its premium and its technical reserve, if it has one.
        paid_up: For each state in which premiums may be due, its counterpart after they have stopped.
        growth: By state, how indexation and dividends raise the benefits.
        tax: On returns, if any.
        requires_entry_age: Whether the basis says that each policy must give one.
        expense_inflation: The yearly rate that is already in the amounts of its expenses.
        mass_lapse: The share that leaves in a mass lapse, if it is not the standard formula's.
        buys: The names of the benefits that a dividend buys, or None for all.
        is_tariff: Whether it serves as a technical basis, whose premiums and benefits are valued apart.
        line: Its line of business.
        longevity: The random walk of its mortality, if any. Only the risk of a portfolio takes it into account.
    """

    name: str
    states: tuple[str, ...]
    term: Window
    parameters: Mapping[str, float | None]
    transitions: tuple[Transition, ...]
    payments: tuple[Payment, ...]
    technical: Technical | None = None
    paid_up: Mapping[int, int] = field(default_factory=dict)
    growth: Mapping[int, Growth] = field(default_factory=dict)
    tax: Tax | None = None
    requires_entry_age: bool = False
    expense_inflation: Formula = ZERO
    mass_lapse: float | None = None
    buys: frozenset[str] | None = None
    is_tariff: bool = False
    line: Line = "other life"
    longevity: Longevity | None = None

    def _rules(self) -> Iterator[tuple[tuple[int, ...], Window, list[Formula | None]]]:
        """Each transition, payment and growth: its states, its window, and the formulas that shape it."""
        for transition in self.transitions:
            yield (transition.source,), transition.window, [transition.intensity, transition.charge]
        for payment in self.payments:
            profiles = [term.profile for term in payment.terms]
            yield payment.states, payment.window, [payment.chance, payment.at_age, payment.at_time, *profiles]
        for state, growth in self.growth.items():
            yield (state,), Window(), list(growth)

    def _timing(self) -> Iterator[Formula]:
        yield from filter(None, self.term)
        for _, window, formulas in self._rules():
            yield from filter(None, (*formulas, *window))

    @cached_property
    def windows(self) -> list[Window]:
        """The distinct ones of its transitions and payments."""
        return list(dict.fromkeys(window for _, window, _ in self._rules()))

    @cached_property
    def duration_limits(self) -> list[Formula]:
        """The distinct durations at which its windows open or close, or its conditions on the duration change."""
        limits = [limit for window in self.windows for limit in window.durations]
        return list(
            dict.fromkeys([*limits, *(limit for formula in self._timing() for limit in duration_limits(formula))])
        )

    @cached_property
    def varies_with_duration(self) -> bool:
        """Whether something goes on changing with the duration after the last of its `duration_limits`."""
        return any(formula.varies_with_duration for formula in self._timing())

    @cached_property
    def limits(self) -> list[Formula]:
        """Every age, time and duration at which something begins, ends or falls due, on the technical basis too."""
        limits = [limit for window in (self.term, *self.windows) for limit in window]
        limits += [date for payment in self.payments for date in (payment.at_age, payment.at_time)]
        limits += self.technical.product.limits if self.technical else []
        return list(dict.fromkeys(filter(None, limits)))

    @cached_property
    def shape_names(self) -> frozenset[str]:
        """The names that do more than scale a payment."""
        names = {name for formula in self._timing() for name in formula.names} - {CLOCK}
        if self.technical:
            names |= self.technical.product.names | self.technical.rate.names
        if self.clocked_states:
            names.add(DURATION)
        return frozenset(names)

    @cached_property
    def names(self) -> frozenset[str]:
        """Every variable and parameter that it uses."""
        return self.shape_names.union(*(payment.amount.names - {CLOCK} for payment in self.payments))

    @property
    def depends_on_interest(self) -> bool:
        """Whether an intensity, a payment or a growth uses `r`."""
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
        return tuple(dict.fromkeys(node for formula in self._timing() for node in formula.nodes()))

    def _clocked_rules(self) -> Iterator[tuple[tuple[int, ...], Window]]:
        for states, window, formulas in self._rules():
            if window.durations or any(CLOCK in formula.names for formula in formulas if formula):
                yield states, window

    @cached_property
    def clocked_windows(self) -> list[Window]:
        """The windows of the transitions and payments that use the duration."""
        return [window for _, window in self._clocked_rules()]

    @cached_property
    def clocked_states(self) -> list[int]:
        """The states in which the duration matters, at once or after a transition that keeps it."""
        clocked = {state for states, _ in self._clocked_rules() for state in states}
        keeping = [transition for transition in self.transitions if transition.keeps_duration]
        while more := {transition.source for transition in keeping if transition.target in clocked} - clocked:
            clocked |= more
        return sorted(clocked)

    @property
    def has_dividend(self) -> bool:
        """Whether some of its benefits are discretionary."""
        return any(growth.dividend for growth in self.growth.values())

    @cached_property
    def needs_technical_values(self) -> bool:
        """Whether its payments rest on the technical reserve at later times, and not only on today's."""
        converts = any(transition.charge for transition in self.transitions)
        return converts or self.has_dividend or any(node.operation == "reserve" for node in self.nodes)

    @cached_property
    def delayed(self) -> list[Payment]:
        """The sums that are paid at the end of a period."""
        return [payment for payment in self.payments if payment.is_delayed]

    @property
    def memory(self) -> str | None:
        """What a policy must remember besides its state, in words. Without that, it is a chain as in the paper."""
        features = {
            "duration": self.clocked_states,
            "a paid-up factor": self.paid_up,
            "indexation or dividends": self.growth,
            "sums paid at the end of a period": self.delayed,
        }
        return " and ".join(name for name, used in features.items() if used) or None

    @cached_property
    def without_options(self) -> "Product":
        """The product if nobody surrenders or converts. A technical basis is kept only where a formula needs it."""
        kept = tuple(each for each in self.transitions if not each.is_option)
        if len(kept) == len(self.transitions):
            return self
        moves = {(transition.source, transition.target) for transition in kept}
        payments = tuple(each for each in self.payments if each.target is None or (*each.states, each.target) in moves)
        product = replace(self, transitions=kept, payments=payments)
        return product if product.needs_technical_values else replace(product, technical=None)

    @cached_property
    def guaranteed(self) -> "Product":
        """The product with no more dividends."""
        if not self.has_dividend:
            return self
        indexed = {state: Growth(each.indexation, None) for state, each in self.growth.items() if each.indexation}
        return replace(self, growth=indexed)

    @property
    def has_options(self) -> bool:
        return any(each.is_option for each in self.transitions)

    @property
    def surrenders(self) -> list[Transition]:
        """Its options other than going paid-up."""
        return [each for each in self.transitions if each.is_option and each.charge is None]

    def reachable(self, states: Iterable[int], keeping_duration: bool = False) -> set[int]:
        """These states and all that they lead to, by any transitions or only by those that keep the duration."""
        moves = [each for each in self.transitions if each.keeps_duration or not keeping_duration]
        reached = set(states)
        while more := {each.target for each in moves if each.source in reached} - reached:
            reached |= more
        return reached

    def transitions_of(self, source: int, target: int | None) -> list[Transition]:
        """The entries for one move. A payment that is not made on a move has no target, and so none."""
        return [each for each in self.transitions if (each.source, each.target) == (source, target)]

    def resets(self, source: int, target: int) -> bool:
        """Whether the duration starts afresh on this move."""
        return not any(each.keeps_duration for each in self.transitions_of(source, target))

    def is_linear_in(self, name: str) -> bool:
        """Whether the reserve is affine in this parameter, so that equivalence has an explicit solution."""
        scales = (term.scale for payment in self.payments for term in payment.terms)
        return name not in self.shape_names and all(scale.is_affine({name}) for scale in scales)
