"""The joint process of the insured and the rate (the paper's section 5.1), with every payment, as numbers on a mesh.

The present value of a policy with the amounts x is the sum of x_a X_a, where the *part* X_a is the present value for a
unit of amount a. A sum that is paid at the end of a period adds a bond as a further part. Followed back in time,
whatever happens adds to one part a multiple of another, or of the unit of money: a `Link`. The links are the entries
of the policy model's b, c, A and J.
"""

import itertools
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.amounts import FIXED, TODAY, Amount
from ..products.policy_model import Move
from ..products.product import Payment
from ..products.table import EDGE
from .discount import clock_speed, discount_factors, short_rates
from .mesh import Mesh
from .placement import Lines
from .sampling import Coefficients

MONEY = -1
FIRST_BOND = len(Amount)


class Link(NamedTuple):
    """`part` gains a multiple of `source`. If they are the same, then at a jump or an edge it becomes that multiple."""

    part: int
    source: int


Links: TypeAlias = dict[Link, Array]
PAID = Link(FIXED, MONEY)


class Jump(NamedTuple):
    """One way to jump, and the `sums` that it brings. An arrival has the same source and target."""

    source: int
    target: int
    intensity: Array
    sums: Links
    resets: bool = False


def _added(*summands: Links) -> Links:
    total: Links = {}
    for link, values in itertools.chain.from_iterable(links.items() for links in summands):
        total[link] = total[link] + values if link in total else values
    return total


@dataclass(frozen=True, eq=False)
class Process:
    """Values are indexed as in `Coefficients`, and premiums are negative.

    `rates`, `paid` and `lumps` give, by the insured's state, the short rate, the links within a cell and those at the
    edges. `period_ends` are the links at the edges in every state. The rate moves by `generator` times `speed`. States
    that are not `live` never pay again. A state has the parts of its `amounts`, by default FIXED alone. `lines`
    follow the later stays in the `clocked` states.
    """

    mesh: Mesh
    generator: Array
    speed: Array | None
    rates: list[Array]
    live: list[int]
    moves: list[Jump]
    paid: dict[int, Links]
    lumps: dict[int, Links]
    period_ends: Links = field(default_factory=dict)
    amounts: dict[int, list[Amount]] = field(default_factory=dict)
    clocked: list[int] = field(default_factory=list)
    lines: list[tuple[Lines, "Process"]] = field(default_factory=list)

    @classmethod
    def without_life(cls, mesh: Mesh, model: RateModel, lumps: Array, kept: Array | float = 1.0) -> "Process":
        """Sums that are certain to be paid at the edges. Each lane is discounted at a share `kept` of the rate."""
        rates = [kept * model.state_rates(mesh.times)]
        return cls(mesh, model.generator, clock_speed(model, mesh.times), rates, [0], [], {}, {0: {PAID: lumps}})

    @classmethod
    def of(cls, coefficients: Coefficients) -> "Process":
        """The process of some policies, each with its own scales."""
        policies = coefficients.policies
        product = policies.product
        mesh = coefficients.mesh
        paid = _growth_links(coefficients)
        lumps = dict[int, Links]()
        on_jumps = dict[Move, dict[Payment, Links]]()
        for stream, profile in coefficients.profiles.items():
            payment = stream.payment
            source = FIRST_BOND + product.delayed.index(payment) if payment.is_delayed else MONEY
            values = payment.sign * policies.fixed(stream.scale) * profile
            for state, amount in coefficients.holdings_of(stream):
                links = {Link(amount, source): values}
                if payment.form in ("transition", "arrivals"):
                    due = on_jumps.setdefault((state, state if payment.target is None else payment.target), {})
                    due[payment] = _added(due.get(payment, {}), links)
                else:
                    sums = lumps if payment.is_dated else paid
                    sums[state] = _added(sums.get(state, {}), links)
        moves = [
            Jump(source, target, coefficients.chances[payment], links)
            for (source, target), due in on_jumps.items()
            for payment, links in due.items()
            if source == target
        ]
        for move in coefficients.intensities:
            moves += _outcomes(coefficients, move, on_jumps.get(move, {}))
        return cls(
            mesh,
            coefficients.model.generator,
            clock_speed(coefficients.model, mesh.times),
            [short_rates(coefficients.model, product.tax, mesh.times)] * len(product.states),
            product.live_states,
            moves,
            paid,
            lumps,
            period_ends=_period_ends(coefficients),
            amounts={state: coefficients.policy_model.amounts_in(state) for state in product.live_states},
            clocked=product.clocked_states,
            lines=[(lines, cls.of(along)) for lines, along in coefficients.lines],
        )

    def amounts_in(self, state: int) -> list[Amount]:
        """The amounts whose part can be other than zero."""
        return self.amounts.get(state, [FIXED])

    def parts_in(self, state: int) -> list[Amount]:
        """The parts whose sum is the present value of a policy with today's amounts."""
        return [amount for amount in self.amounts_in(state) if TODAY[amount]]

    def at_forces(self, forces: Array) -> "Process":
        """Discounted at each lane's own constant force of interest."""
        rates = np.broadcast_to(forces, (1, *self.mesh.times.shape))
        lines = [(lines, process.at_forces(forces[lines.placement.lanes])) for lines, process in self.lines]
        return replace(self, rates=[rates] * len(self.rates), lines=lines)

    def on_curve(self, model: RateModel, rate_states: int) -> "Process":
        """Discounted at the model's forward rates, with a rate that never leaves its state for all other purposes."""
        widths = self.mesh.widths
        logarithms = np.log(discount_factors(model, self.mesh.edges[:, None]))[:, 0]
        forwards = np.divide(-np.diff(logarithms, axis=0), widths, out=np.zeros_like(widths), where=widths > 0)
        rates = np.broadcast_to(forwards[None, :, None], (1, *self.mesh.times.shape))
        return replace(
            self, generator=np.zeros((rate_states, rate_states)), speed=None, rates=[rates] * len(self.rates)
        )

    def between(self, start: float, end: float) -> "Process":
        """The process with nothing happening outside these two edges. A sum due at `end` counts only at the horizon."""
        edges = self.mesh.edges
        due = (edges >= start - 2 * EDGE) & ((edges < end - 2 * EDGE) | (end >= edges[-1] - EDGE))
        lumps = {state: {PAID: links[PAID] * due[:, None]} for state, links in self.lumps.items()}
        return replace(self, mesh=Mesh(np.clip(edges, start, end)), lumps=lumps)


def _growth_links(coefficients: Coefficients) -> dict[int, Links]:
    """Where x' = A x, the part of amount b gains A[a, b] times that of amount a."""
    return {
        state: {Link(entry.of.amount, entry.to.amount): coefficients.factors[entry] for entry in entries}
        for state, entries in coefficients.policy_model.growth.items()
        if state in coefficients.states
    }


def _jump_links(coefficients: Coefficients, move: Move) -> Links:
    """Where x becomes J x, the part of amount b becomes the sum of J[a, b] times that of amount a after the jump."""
    model = coefficients.policy_model
    ones = np.ones((1, *coefficients.mesh.times.shape))
    on_both_sides = set(model.amounts_in(move[0])) & set(model.amounts_in(move[1]))
    links = {Link(amount, amount): 0 * ones for amount in sorted(on_both_sides)}
    for entry in model.jumps[move]:
        link = Link(entry.of.amount, entry.to.amount)
        if link.part == link.source and entry not in coefficients.factors:
            del links[link]  # a part stays itself unless a link says otherwise
        else:
            links[link] = coefficients.factors.get(entry, ones)
    return links


def _period_ends(coefficients: Coefficients) -> Links:
    """At the end of a period, its bond is worth 1."""
    links = {}
    for bond, payment in enumerate(coefficients.policies.product.delayed, FIRST_BOND):
        ends = coefficients.mesh.count_on_edges(coefficients.policies.period_ends(payment))[None]
        links[Link(bond, bond)] = 1 - ends
        links[Link(bond, MONEY)] = ends
    return links


def _outcomes(coefficients: Coefficients, move: Move, due: dict[Payment, Links]) -> list[Jump]:
    """A jump for each combination of the payments on one transition. They are drawn independently, and add up."""
    converted = _jump_links(coefficients, move)
    resets = coefficients.policies.product.resets(*move)
    outcomes = []
    for drawn in itertools.product(*([True, False] if payment.chance else [True] for payment in due)):
        share = coefficients.intensities[move]
        for payment, pays in zip(due, drawn, strict=True):
            if payment.chance:
                share = share * (coefficients.chances[payment] if pays else 1 - coefficients.chances[payment])
        sums = _added(converted, *itertools.compress(due.values(), drawn))
        outcomes.append(Jump(*move, share, sums, resets))
    return outcomes
