"""A policy model as the terms of one linear system, in formulas that a kernel can evaluate.

With q the expected size of each holding, a term adds `formula` times q[of] a year to q[to], or to the payments of a
channel. Thiele's equation is the transpose. Whatever depends on time alone is worked out once for each node, and kept
in a *slot*. A growth's factors in `r` are kept likewise, for each state of the rate, in a *rate slot*. What is left of
a formula uses only those, facts, `r`, the duration and the chain's own chances.
"""

from collections.abc import Hashable
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

from ..products.algebra import either, is_positive, minus, over, plus, times
from ..products.amounts import Holding
from ..products.formula import CLOCK, ONE, TIME_NAMES, ZERO, Formula, combine, named, number
from ..products.policy_model import Move, Stream, policy_model
from ..products.product import Kind, Product, Risk, Transition, Window
from ..solver.breaks import exponents
from ..solver.sampling import LIMITS
from ..stress.shocks import EVEN_RECOVERY, death_of
from . import facts
from .edges import Edges, Steps, UnsuitedError
from .facts import fact
from .rows import CHANCE, INTEREST, PRICE, Rate, Rows
from .windows import in_time, is_due_in_duration, while_open, within

_MOST_HOLDINGS = 64  # beyond this, generating the code takes longer than it saves
_FEW_DATES = 2  # a year: so few dates are edges of cells. More are summed within the cells, where their errors cancel.
_TYPICAL_RATE = 0.03  # it stands for r where an exponential is watched
_LATE = {"r", CLOCK}  # a formula with these cannot be kept in a slot


class Channel(NamedTuple):
    """The payments that results and stresses tell apart."""

    kind: Kind
    is_discretionary: bool
    is_revisable: bool
    fixed: float
    name: str


class Term(NamedTuple):
    """It may come with a `move`. One that `starts_stay` leads into a duration-dependent state at a duration of 0.

    One that `is_by_rate` acts in each state of the rate, and any other once for all of them.
    """

    to: Holding | Channel
    of: Holding
    formula: Formula
    move: Move | None = None
    starts_stay: bool = False
    is_by_rate: bool = False

    def acts_at(self, rate: Rate) -> bool:
        return self.is_by_rate == (rate is not None)

    @property
    def uses_duration(self) -> bool:
        return CLOCK in self.formula.names


class Sum(NamedTuple):
    """What a dated stream pays on each of its dates, for a unit of each of the holdings."""

    channel: Channel
    holdings: tuple[Holding, ...]
    formula: Formula
    dates: Steps


class Hazard(NamedTuple):
    """The entries of a move that a scenario or a stress changes alike."""

    move: Move
    risk: Risk | None
    is_option: bool
    death: Hashable

    @classmethod
    def of(cls, transition: Transition) -> "Hazard":
        death = death_of(transition) if transition.risk == "mortality" else None
        return cls((transition.source, transition.target), transition.risk, transition.is_option, death)


def acting_at(rate: Rate, on_dates: list[tuple[Term, Steps]]) -> list[tuple[Term, Steps]]:
    """The dated terms that act in a state of the rate, or for None in all of them together."""
    return [(term, dates) for term, dates in on_dates if term.acts_at(rate)]


def _checked(formula: Formula, role: str) -> Formula:
    """NaN outside the range that its role allows, so that the general solver gets the policy and says why."""
    low, high = LIMITS[role]
    is_known = formula.operation == "number" and low <= formula.value <= high
    return formula if is_known else Formula("checked", (formula,), (low, high))


class Plan:
    """What the code generators need of a product. `is_stressed` adds what the standard formula's shocks take.

    Attributes:
        rows: The holdings, and which of them are rated.
        stay_rows: Those that must be followed in a later stay.
        terms: Those that act all the time.
        sums: The dated streams that depend on time alone. Each is spread over the points of its cells, in advance.
        on_dates: The terms of the others, which act at the start of a cell in which one of their `Steps` falls.
        slots: The formula that each holds, with its number.
        rate_slots: Likewise. The first holds the interest.
        exponents: The arguments of exponentials, which are watched for peaks between the nodes.
        paid_in: For each channel, the windows in time outside which its terms are zero.
        hazards: In the order of their settings.
        may_ripple: Whether its payments are discounted by polynomials that `ripples` may correct.
        stay_states: The duration-dependent states in which a later stay can be.
    """

    def __init__(self, product: Product, is_stressed: bool, has_exact_dates: bool) -> None:
        self.product = product
        self._is_stressed = is_stressed
        self.model = policy_model(product)
        self.holdings = self.model.holdings
        self.may_ripple = not (product.depends_on_interest or product.is_tariff)
        self.channels = list(dict.fromkeys(map(self.channel_of, self.model.streams)))
        self.edges = Edges()
        self.terms = list[Term]()
        self.sums = list[Sum]()
        self.on_dates = list[tuple[Term, Steps]]()
        self.slots = dict[Formula, int]()
        self.rate_slots = {INTEREST: 0}
        self.exponents = dict[Formula, None]()
        self.paid_in = {channel: dict[Window, None]() for channel in self.channels}
        self.hazards = list[Hazard]()
        self.intensities = dict[Move, Formula]()
        self._has_exact_dates = has_exact_dates
        self._entries = [each for each in product.transitions if not each.keeps_duration]
        self._entries = [each for each in self._entries if each.target in product.clocked_states]
        reached = product.reachable((each.target for each in self._entries), keeping_duration=True)
        self.stay_states = reached & {*product.clocked_states}
        if product.delayed:
            raise UnsuitedError("pay a sum at the end of the period in which it arose")
        if len(self.holdings) > _MOST_HOLDINGS:
            raise UnsuitedError(f"have over {_MOST_HOLDINGS} states and amounts in them")
        self._add_moves()
        for entry in (entry for entries in self.model.growth.values() for entry in entries):
            formula = _checked(entry.formula, "growth") if entry.to == entry.of else entry.formula
            self.terms.append(Term(entry.to, entry.of, self._rate_slotted(self._sampled(formula, Window()))))
        for stream in self.model.streams:
            (self._add_dated if stream.payment.is_dated else self._add_stream)(stream)
        self.rows = Rows(self.holdings, _rated(self.terms), product.depends_on_interest)
        self.terms = [self.on_chain(term, may_sum_first=True) for term in self.terms]
        self.on_dates = [(self.on_chain(term), dates) for term, dates in self.on_dates]
        self.stay_rows = self.rows._replace(holdings=self._followed_in_stays())
        self.terms = [
            term._replace(starts_stay=term.starts_stay and term.to in self.stay_rows.holdings) for term in self.terms
        ]

    def _followed_in_stays(self) -> tuple[Holding, ...]:
        """The holdings of a later stay for which its duration matters, at once or after moves within the stay."""
        terms = [
            term for term in (*self.terms, *(term for term, _ in self.on_dates)) if term.of.state in self.stay_states
        ]
        followed = {term.of for term in terms if term.uses_duration}
        while more := {term.of for term in terms if term.to in followed and not term.starts_stay} - followed:
            followed |= more
        return tuple(holding for holding in self.holdings if holding in followed)

    def price_of(self, holding: Holding) -> Formula:
        """What the chain must still add to the discounting of a holding's payments."""
        return PRICE if self.rows.uses_rate and holding not in self.rows.rated else ONE

    def on_chain(self, term: Term, may_sum_first: bool = False) -> Term:
        """The term as it acts on the `rows`. If it `may_sum_first`, a payment may be taken on a sum over the rates."""
        rated = self.rows.rated
        is_by_rate = "r" in term.formula.names or term.to in rated or (term.of in rated and not may_sum_first)
        weight = ONE
        if is_by_rate and term.of not in rated:
            weight = CHANCE
        elif isinstance(term.to, Channel):
            weight = self.price_of(term.of)
        return term._replace(formula=times(term.formula, weight), is_by_rate=is_by_rate)

    def channel_of(self, stream: Stream) -> Channel:
        """Only the cash flows tell payments apart by name. Each channel costs time, so the other plans merge them."""
        payment = stream.payment
        name = "" if self._is_stressed or self.product.is_tariff else payment.name
        return Channel(payment.kind, stream.is_discretionary, payment.is_revisable, payment.fixed, name)

    def _slotted(self, formula: Formula) -> Formula:
        """With a slot in place of each largest part that depends on time alone."""
        if not formula.names.isdisjoint(_LATE):
            return formula._replace(arguments=tuple(map(self._slotted, formula.arguments)))
        if formula.names.isdisjoint(TIME_NAMES):
            return formula
        return Formula("slot", value=self.slots.setdefault(formula, len(self.slots)))

    def _rate_slotted(self, formula: Formula) -> Formula:
        """With a rate slot in place of each part that uses `r`, where the formula is linear in those parts."""
        if "r" not in formula.names:
            return formula
        uses_rate = ["r" in each.names for each in formula.arguments]
        is_linear = {"+": True, "-": True, "*": not all(uses_rate), "if": uses_rate[:1] == [False]}
        is_in_time = CLOCK in formula.names or any(node.operation == "slot" for node in formula.nodes())
        if is_in_time and is_linear.get(formula.operation):
            return formula._replace(arguments=tuple(map(self._rate_slotted, formula.arguments)))
        if CLOCK in formula.names:
            return formula
        return INTEREST._replace(value=self.rate_slots.setdefault(formula, len(self.rate_slots)))

    def _sampled(self, formula: Formula, window: Window, move: Move | None = None, is_paid: bool = False) -> Formula:
        """A formula for which the mesh has edges. It is zero outside its window, and while any `move` is closed."""
        self.edges.add_window(window)
        used_in = [window] if move is None else self._windows(move)
        for each in used_in:
            self.edges.add_formula(formula, each, bends_stays=is_paid and bool(window.durations))
        for exponent in exponents(formula):
            watched = within(in_time(window), exponent.replacing("r", number(_TYPICAL_RATE)))
            self.exponents[watched] = None
        is_used = ONE if move is None else reduce(plus, map(in_time, used_in), ZERO)
        return self._slotted(while_open(window, within(is_used, formula)))

    def _share_of_death(self, hazard: Hazard, plain: dict[Hazard, Formula]) -> Formula:
        """Of a catastrophe, among the deaths of one life: in proportion, or equally where all are zero."""

        def is_open(death: Hazard) -> Formula:
            windows = (each.window for each in self.product.transitions if Hazard.of(each) == death)
            return reduce(
                lambda *both: combine("max", *both), (self._slotted(while_open(each, ONE)) for each in windows)
            )

        deaths = [each for each in plain if each.death == hazard.death]
        if len(deaths) == 1:
            return is_open(hazard)
        total = reduce(plus, (plain[each] for each in deaths))
        equally = over(is_open(hazard), combine("max", ONE, reduce(plus, map(is_open, deaths))))
        return either(is_positive(total), over(plain[hazard], total), equally)

    def _intensity(self, hazard: Hazard, plain: dict[Hazard, Formula]) -> Formula:
        """With the settings of a call: a factor, the most that it may fall by, and an addition."""
        own = plain[hazard]
        if not (hazard.risk or hazard.is_option):
            return own
        factor, limit, addition = (Formula("setting", value=(len(self.hazards), column)) for column in range(3))
        self.hazards.append(hazard)
        changed = times(factor, own)
        if self._is_stressed and hazard.risk == "lapse":
            return combine("max", changed, minus(own, limit))
        if self._is_stressed and hazard.risk == "mortality":
            return plus(changed, times(addition, self._share_of_death(hazard, plain)))
        if self._is_stressed and hazard.risk == "recovery" and self.product.line == "health":
            return either(combine("<", own, number(EVEN_RECOVERY)), changed, plus(own, addition))
        return changed

    def _add_moves(self) -> None:
        product = self.product
        plain = dict[Hazard, Formula]()
        for each in product.transitions:
            sampled = self._sampled(_checked(each.intensity, "intensity"), each.window)
            plain[Hazard.of(each)] = plus(plain.get(Hazard.of(each), ZERO), sampled)
        for hazard in plain:
            intensity = self._intensity(hazard, plain)
            self.intensities[hazard.move] = plus(self.intensities.get(hazard.move, ZERO), intensity)
        for move, intensity in self.intensities.items():
            self.terms += [
                Term(each, each, minus(ZERO, intensity), move) for each in self.holdings if each.state == move[0]
            ]
            starts_stay = move[1] in self.stay_states and product.resets(*move)
            for entry in self.model.jumps[move]:
                factor = ONE if entry.formula == ONE else self._sampled(entry.formula, self._windows(move)[0].in_time)
                self.terms.append(Term(entry.to, entry.of, times(intensity, factor), move, starts_stay))

    def _windows(self, move: Move) -> list[Window]:
        return [each.window for each in self.product.transitions_of(*move)]

    def _add_stream(self, stream: Stream) -> None:
        payment = stream.payment
        amount = times(fact(facts.today, stream.scale), stream.profile)
        if payment.chance:
            amount = times(amount, _checked(payment.chance, "intensity" if payment.target is None else "probability"))
        intensity = ONE
        move = None
        if payment.target is not None:
            move = payment.states[0], payment.target
            intensity = self.intensities.get(move, ZERO)
        formula = times(intensity, self._sampled(amount, payment.window, move, is_paid=True))
        windows = self._windows(move) if move and payment.window.in_time == Window() else [payment.window]
        self.paid_in[self.channel_of(stream)] |= dict.fromkeys(window.in_time for window in windows)
        self.terms += [Term(self.channel_of(stream), holding, formula, move) for holding in stream.holdings]

    def _add_dated(self, stream: Stream) -> None:
        payment = stream.payment
        dates = Steps.of(payment)
        amount = times(fact(facts.today, stream.scale), times(stream.profile, number(1 / payment.per_year)))
        amount = within(is_due_in_duration(payment), amount)
        is_late = amount.uses_reserve or not amount.names.isdisjoint(_LATE)
        if is_late or self._has_exact_dates or payment.per_year <= _FEW_DATES:
            self.edges.add_steps(dates, bends_stays=CLOCK in amount.names)
        if not is_late:
            self.sums.append(Sum(self.channel_of(stream), stream.holdings, amount, dates))
            return
        if CLOCK in amount.names:
            self.edges.add_window(payment.window)
            self.edges.add_formula(stream.profile, payment.window, bends_stays=True)
        self.on_dates += [(Term(self.channel_of(stream), holding, amount), dates) for holding in stream.holdings]

    @cached_property
    def technical(self) -> "Plan | None":
        """The plan of the product on its technical basis."""
        basis = self.product.technical
        return basis and plan_of(basis.product, False, self.product.needs_technical_values)

    @cached_property
    def may_average_rates(self) -> bool:
        """Whether a cell may span several steps of a model's shift: `r` is only in rate slots, and dates are edges."""

        def uses_rate_itself(formula: Formula) -> bool:
            if formula.operation in (INTEREST.operation, CHANCE.operation):
                return False
            return formula == named("r") or any(map(uses_rate_itself, formula.arguments))

        terms = [*self.terms, *(term for term, _ in self.on_dates)]
        has_dates_within_cells = any(each.dates not in self.edges.steps for each in self.sums)
        return self.rows.uses_rate and not (has_dates_within_cells or any(uses_rate_itself(t.formula) for t in terms))

    @property
    def has_stays(self) -> bool:
        return bool(self.stay_rows.holdings)

    @cached_property
    def bands(self) -> list[Formula]:
        """The durations from 0 between which a stay's formulas are smooth. After the last, none depends on it."""
        durations = tuple(self.edges.durations)
        inner = [fact(facts.band_edge, durations, position) for position in range(len(durations))]
        return [ZERO, *inner, *[number(facts.NEVER)] * self.edges.is_smooth_in_duration]

    @cached_property
    def entry_windows(self) -> tuple[Window, ...]:
        """The windows of time in which a later stay can begin."""
        return tuple(dict.fromkeys(each.window.in_time for each in self._entries))

    def dates_of(self, channel: Channel) -> list[Steps]:
        """The dates on which a channel pays."""
        on_dates = (dates for term, dates in self.on_dates if term.to == channel)
        return list(dict.fromkeys([*(each.dates for each in self.sums if each.channel == channel), *on_dates]))

    @cached_property
    def has_dates(self) -> bool:
        return bool(self.sums or self.on_dates)


def _rated(terms: list[Term]) -> frozenset[Holding]:
    """The holdings that a formula in `r` changes, and all that those feed."""
    moving = [(term.to, term) for term in terms if isinstance(term.to, Holding)]
    rated = {to for to, term in moving if "r" in term.formula.names}
    while more := {to for to, term in moving if term.of in rated} - rated:
        rated |= more
    return frozenset(rated)


@lru_cache(maxsize=256)
def plan_of(product: Product, is_stressed: bool = False, has_exact_dates: bool = False) -> Plan:
    """If it `has_exact_dates`, every due date is an edge, so that the reserve is right at all times."""
    return Plan(product, is_stressed, has_exact_dates)
