"""A product compiled to the one model that all the equations read.

In each state, a policy with the amounts x pays b . x, and its amounts grow by x' = A x. It jumps with an intensity mu,
then pays c . x, and has the amounts J x. The backward equations, the forward ones, the moments and the mass lapse all
follow from b, c, A and J. What goes into those is said in `features`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

from .amounts import BOUGHT, FIXED, ORIGINAL, Amount, Holding, Matrix, Row, summed
from .features import InState, Sides, tariff_rows
from .formula import CLOCK, ZERO, Formula, Reserve
from .product import Payment, Product, Window
from .terms import Term, split

Move: TypeAlias = tuple[int, int]  # from one state to another


@dataclass(frozen=True, eq=False)
class Stream:
    """A part of a payment: `scale` times `profile` for each unit of the `holdings`. Only the profile varies in time."""

    payment: Payment
    scale: Formula
    profile: Formula
    holdings: tuple[Holding, ...]

    @property
    def is_discretionary(self) -> bool:
        """Whether only future dividends bring it."""
        return any(holding.amount == BOUGHT for holding in self.holdings)


class Entry(NamedTuple):
    """An entry of A or J: the holding `to` gains `formula` times the holding `of`."""

    to: Holding
    of: Holding
    formula: Formula


class Cap(NamedTuple):
    """A cap on the account that applies where all the `windows` are open, in a `state` that the policy may reach."""

    state: int
    windows: tuple[Window, ...]
    sides: Sides


@dataclass(frozen=True, eq=False)
class PolicyModel:
    """Only the `holdings` that can matter are kept, and an amount that is always 1 in a state is taken as FIXED.

    Attributes:
        holdings: In order of state and amount.
        streams: The rows b and c.
        growth: The entries of A, by state.
        jumps: The entries of J, by move.
        caps: Where the model is only exact if the account stays on one side of a limit.
        followed: The formulas that are followed in continuous time, each with the windows in which it is used. A dated
            payment's is needed only on its dates, unless it depends on the duration.
    """

    holdings: tuple[Holding, ...]
    streams: tuple[Stream, ...]
    growth: dict[int, list[Entry]]
    jumps: dict[Move, list[Entry]]
    caps: tuple[Cap, ...]
    followed: dict[Formula, list[Window]]

    def amounts_in(self, state: int) -> list[Amount]:
        return [holding.amount for holding in self.holdings if holding.state == state]

    @cached_property
    def nodes(self) -> dict[Formula, list[Window]]:
        """Every distinct part of the formulas that are followed, with the windows in which it is used."""
        nodes = dict[Formula, dict[Window, None]]()
        for formula, windows in self.followed.items():
            for node in formula.nodes():
                nodes.setdefault(node, {}).update(dict.fromkeys(windows))
        return {node: list(windows) for node, windows in nodes.items()}

    @cached_property
    def reserves(self) -> list[Reserve]:
        """The technical reserves that its formulas use."""
        nodes = dict.fromkeys([*self.nodes, *(node for stream in self.streams for node in stream.profile.nodes())])
        return [node.value for node in nodes if node.operation == "reserve"]


class _Compiler:
    def __init__(self, product: Product) -> None:
        self._product = product
        self._features = [InState(product, state) for state in range(len(product.states))]
        self._is_indexed = any(growth.indexation for growth in product.growth.values())
        self._caps = list[Cap]()

    def _carried(self, state: int) -> list[Amount]:
        """The amounts that may differ, in this state, from what they are today."""
        product = self._product
        if product.is_tariff:
            return list(Amount)
        varies = self._is_indexed or state in product.paid_up.values()
        return [FIXED] + [ORIGINAL] * varies + [BOUGHT] * product.has_dividend

    def _in_state(self, state: int, row: Row) -> Row:
        """The row, with today's value for each amount that the state does not carry."""
        carried = self._carried(state)
        constant = {FIXED: row[ORIGINAL]} if ORIGINAL in row and ORIGINAL not in carried else {}
        return summed({amount: formula for amount, formula in row.items() if amount in carried}, constant)

    def _entries(self, source: int, target: int, matrix: Matrix) -> list[Entry]:
        return [
            Entry(Holding(target, to), Holding(source, of), formula)
            for to in self._carried(target)
            for of, formula in self._in_state(source, matrix.get(to, {})).items()
        ]

    def _terms(self, payment: Payment, state: int) -> Iterator[tuple[Term, Amount]]:
        if self._product.is_tariff:
            for amount, formula in tariff_rows(self._product, payment).items():
                yield from ((term, amount) for term in split(formula))
            return
        moves = self._product.transitions_of(state, payment.target)
        windows: list[tuple[Window, ...]] = [(payment.window, each.window) for each in moves] or [(payment.window,)]
        for term in payment.terms:
            row, caps = self._features[state].paid(payment, term.profile)
            self._caps += [Cap(state, each, sides) for sides in caps for each in windows]
            for amount, profile in (self._in_state(state, row) or {FIXED: ZERO}).items():
                yield Term(term.scale, profile), amount

    def _streams(self, payment: Payment) -> list[Stream]:
        holdings = dict[tuple[Term, bool], list[Holding]]()
        for state in payment.states:
            for term, amount in self._terms(payment, state):
                holdings.setdefault((term, amount == BOUGHT), []).append(Holding(state, amount))
        return [Stream(payment, *term, tuple(some)) for (term, _), some in holdings.items()]

    def _jumps(self) -> dict[Move, list[Entry]]:
        jumps = dict[Move, list[Entry]]()
        for each in self._product.transitions:
            matrix, caps = self._features[each.source].after(each)
            self._caps += [Cap(each.source, (each.window,), sides) for sides in caps]
            jumps.setdefault((each.source, each.target), self._entries(each.source, each.target, matrix))
        return jumps

    def _mattering(self, streams: list[Stream], entries: list[Entry]) -> set[Holding]:
        """The holdings that are paid for, and all that lead to those. A paying state always has its probability."""
        product = self._product
        holdings = {holding for stream in streams for holding in stream.holdings}
        holdings |= {Holding(state, FIXED) for state in product.live_states if state not in product.paid_up.values()}
        while more := {entry.of for entry in entries if entry.to in holdings} - holdings:
            holdings |= more
        return holdings

    def _followed(
        self, streams: list[Stream], growth: dict[int, list[Entry]], jumps: dict[Move, list[Entry]]
    ) -> dict[Formula, list[Window]]:
        uses = [(entry.formula, Window()) for entries in growth.values() for entry in entries]
        for each in self._product.transitions:
            factors = [entry.formula for entry in jumps[each.source, each.target]]
            uses += [(formula, each.window) for formula in (each.intensity, *factors)]
        for stream in streams:
            payment = stream.payment
            if not payment.is_dated or CLOCK in stream.profile.names:
                moves = [each.window for each in self._product.transitions_of(payment.states[0], payment.target)]
                windows = moves if moves and payment.window.in_time == Window() else [payment.window]
                uses += [
                    (formula, window) for formula in (stream.profile, payment.chance) if formula for window in windows
                ]
        followed = dict[Formula, list[Window]]()
        for formula, window in uses:
            followed.setdefault(formula, []).append(window.in_time)
        return followed

    def compiled(self) -> PolicyModel:
        product = self._product
        streams = [stream for payment in product.payments for stream in self._streams(payment)]
        growth = {state: self._entries(state, state, self._features[state].growth()) for state in product.growth}
        jumps = self._jumps()
        holdings = self._mattering(streams, [entry for some in (*growth.values(), *jumps.values()) for entry in some])
        growth = {state: [entry for entry in some if entry.to in holdings] for state, some in growth.items()}
        jumps = {move: [entry for entry in some if entry.to in holdings] for move, some in jumps.items()}
        caps = tuple(dict.fromkeys(self._caps))
        return PolicyModel(
            tuple(sorted(holdings)), tuple(streams), growth, jumps, caps, self._followed(streams, growth, jumps)
        )


@lru_cache(maxsize=1024)
def policy_model(product: Product) -> PolicyModel:
    """The model of a product's policies."""
    return _Compiler(product).compiled()
