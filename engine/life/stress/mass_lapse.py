"""What it would cost if a policy used an option at once, at the start of each year.

For a policy with the amounts x that is (c + v_after J - v_before) . x, with the jump's row c and matrix J from the
policy model. As in the reserves, what falls due on that day is still to come.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...arrays import Array
from ..products.amounts import Amount, Holding
from ..products.formula import Formula
from ..products.policy_model import Move, Stream
from ..products.product import Payment, Window
from ..products.table import EDGE
from ..solver import breaks
from ..solver.mesh import NODES
from ..solver.process import FIRST_BOND
from .shocks import Shock
from .year_starts import Thiele, YearStarts

_JUST_AFTER = 2 * EDGE  # inside a window that opens on the day, and still on the day to a technical reserve
_TO_CELL_START = np.linalg.inv(np.vander(NODES, increasing=True))[0]


class _Option:
    """One move, at the spots of one `number`."""

    def __init__(self, starts: YearStarts, thiele: Thiele, shock: Shock, number: int, move: Move) -> None:
        self._shock = shock
        self._starts = starts
        self._thiele = thiele
        self._number = number
        self._source, self._target = move
        self._spots = starts.spots[number]
        self._policies = self._spots.sample.policies.take(self._spots.lanes)
        self._times = self._spots.years + _JUST_AFTER
        self._evaluate = breaks.evaluator(self._policies, starts.sample.model, self._times)
        self._entries = self._policies.product.transitions_of(*move)

    def _is_open(self, window: Window) -> Array:
        opens, closes = self._policies.window(window)
        return ((opens < self._times) & (self._times < closes))[:, None]

    def _at_spots(self, formula: Formula) -> Array:
        return np.atleast_2d(self._evaluate(formula) + np.zeros(len(self._times))).T

    def _on_policies(self, key: object) -> Array:
        """An unknown of the policies themselves, at the same times."""
        own = self._starts.spots[0]
        edge_of = np.zeros((self._starts.years, len(own.sample.policies)), int)
        edge_of[own.years, own.lanes] = own.edges
        edges = edge_of[self._spots.years, self._spots.owners]
        product = self._policies.product
        entering = self._thiele.backward.entering
        if key in entering and product.resets(self._source, self._target):
            cells = np.minimum(edges, entering[key].shape[1] - 1)
            return entering[key][:, cells, :, self._spots.owners] @ _TO_CELL_START
        return self._thiele.backward.solutions[0].on_edges[key][edges, :, self._spots.owners]

    def _after(self, part: Amount) -> Array | float:
        key = self._thiele.life.key(self._target, (part,))
        solutions = self._thiele.backward.solutions
        if key not in solutions[0].on_edges:
            return 0.0
        if key in solutions[self._number].on_edges and not self._policies.product.resets(self._source, self._target):
            return self._starts.value_at(self._thiele, self._number, self._target, part)
        return self._on_policies(key)

    def _sum(self, stream: Stream) -> Array:
        payment = stream.payment
        amounts = self._at_spots(stream.scale) * self._at_spots(stream.profile)
        if payment.chance:
            amounts = amounts * self._at_spots(payment.chance)
        if payment.is_delayed:
            amounts = amounts * self._bond(payment)
        return payment.sign * self._shock.factor_on(payment) * np.where(self._is_open(payment.window), amounts, 0.0)

    def _bond(self, payment: Payment) -> Array | float:
        """It is 1 on the day that a period ends, since the move then comes just before that end."""
        part = FIRST_BOND + self._policies.product.delayed.index(payment)
        return self._starts.value_at(self._thiele, self._number, self._source, part)

    def _gain(self, amount: Amount) -> Array:
        model = self._starts.sample.policy_model
        holding = Holding(self._source, amount)
        gain = -self._starts.value_at(self._thiele, self._number, self._source, amount)
        for entry in model.jumps[self._source, self._target]:
            if entry.of == holding:
                gain = gain + self._at_spots(entry.formula) * self._after(entry.to.amount)
        for stream in model.streams:
            if stream.payment.target == self._target and holding in stream.holdings:
                gain = gain + stream.holdings.count(holding) * self._sum(stream)
        return np.where(self.has_intensity, gain, 0.0)

    def cost(self) -> Array:
        """By spot, times the chance of being there. It is zero where the option is closed."""
        return self._starts.weighted(self._number, self._source, self._gain)

    @cached_property
    def has_intensity(self) -> Array:
        """By spot and state of the rate. An option without one is closed."""
        lapses = (each for each in self._entries if each.risk == "lapse")
        return sum(self._is_open(each.window) & (self._at_spots(each.intensity) > 0) for each in lapses) > 0  # type: ignore[return-value]

    def is_open(self) -> Array:
        """By spot."""
        return np.count_nonzero(self.has_intensity, axis=1) > 0


def option_costs(starts: YearStarts, thiele: Thiele, shock: Shock) -> dict[Move, Array]:
    """For each lapse, its cost [year, policy] on the reserves under a shock, or -infinity where it is closed."""

    def by_spot(figure: Callable[[_Option], Array], move: Move, number: int, state: int) -> Array | None:
        return figure(_Option(starts, thiele, shock, number, move)) if state == move[0] else None

    transitions = starts.sample.policies.product.transitions
    costs = {}
    for move in dict.fromkeys((each.source, each.target) for each in transitions if each.risk == "lapse"):
        is_open, cost = (
            starts.total(partial(by_spot, each, move))[move[0]] for each in (_Option.is_open, _Option.cost)
        )
        costs[move] = np.where(is_open > 0, cost, -np.inf)
    return costs
