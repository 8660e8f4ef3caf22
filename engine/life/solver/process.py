"""The joint process of the insured and the rate (the paper's section 5.1), with every payment, as numbers on a mesh.

The present value is one of several *parts* that are followed back in time together. The others are the value of the
benefits for each unit of their level, and a bond for each sum that is paid at the end of a period. Whatever happens
adds to one part a multiple of another, or of the unit of money: a `Link`.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.product import Payment, Product
from ..products.table import EDGE
from .discount import clock_speed, discount_factors, short_rates
from .mesh import Mesh
from .placement import Lines
from .sampling import Sample

MONEY, VALUE, PER_LEVEL, FIRST_BOND = range(-1, 3)


class Link(NamedTuple):
    """`part` gains a multiple of `source`. If they are the same, then at a jump or an edge it becomes that multiple."""

    part: int
    source: int


Links: TypeAlias = dict[Link, Array]
PAID = Link(VALUE, MONEY)


class Move(NamedTuple):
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


def usual_parts(product: Product, payment: Payment, state: int) -> tuple[int, ...]:
    """With growth, VALUE is all that is paid at level 1. In a paid-up state, it leaves out the benefits."""
    if payment.kind != "benefit" or state not in product.levelled_states:
        return (VALUE,)
    return (VALUE, PER_LEVEL) if product.growth else (PER_LEVEL,)


@dataclass(frozen=True, eq=False)
class Process:
    """Values are indexed as in `Sample`, and premiums are negative.

    `rates`, `paid` and `lumps` give, by the insured's state, the short rate, the links within a cell and those at the
    edges. `period_ends` are the links at the edges in every state. The rate moves by `generator` times `speed`. States
    that are not `live` never pay again. A state's present value is the sum of its `parts`, or else is VALUE. `lines`
    follow the stays in the `clocked` states.
    """

    mesh: Mesh
    generator: Array
    speed: Array | None
    rates: list[Array]
    live: list[int]
    moves: list[Move]
    paid: dict[int, Links]
    lumps: dict[int, Links]
    period_ends: Links = field(default_factory=dict)
    parts: dict[int, tuple[int, ...]] = field(default_factory=dict)
    clocked: list[int] = field(default_factory=list)
    lines: list[tuple[Lines, "Process"]] = field(default_factory=list)

    @classmethod
    def without_life(cls, mesh: Mesh, model: RateModel, lumps: Array, kept: Array | float = 1.0) -> "Process":
        """Sums that are certain to be paid at the edges. Each lane is discounted at a share `kept` of the rate."""
        rates = [kept * model.state_rates(mesh.times)]
        return cls(mesh, model.generator, clock_speed(model, mesh.times), rates, [0], [], {}, {0: {PAID: lumps}})

    @classmethod
    def of(
        cls, sample: Sample, parts_of: Callable[[Product, Payment, int], tuple[int, ...]] = usual_parts
    ) -> "Process":
        """The process of sampled policies. `parts_of` says which parts a payment adds to in a state."""
        policies = sample.policies
        product = policies.product
        mesh = sample.mesh
        moves = []
        paid = _growth_links(sample)
        lumps = dict[int, Links]()
        on_moves = dict[tuple[int, int], dict[Payment, Links]]()
        for payment, profiles in sample.profiles.items():
            terms = zip(payment.terms, profiles, strict=True)
            amount = np.asarray(sum(payment.sign * policies.fixed(term.scale) * profile for term, profile in terms))
            source = FIRST_BOND + product.delayed.index(payment) if payment.is_delayed else MONEY
            for state in sample.states_of(payment):
                links = {Link(part, source): amount for part in parts_of(product, payment, state)}
                if payment.target is not None:
                    on_moves.setdefault((state, payment.target), {})[payment] = links
                elif payment.form == "arrivals":
                    moves.append(Move(state, state, sample.chances[payment], links))
                else:
                    sums = lumps if payment.is_dated else paid
                    sums[state] = _added(sums.get(state, {}), links)
        for move in sample.intensities:
            moves += _outcomes(sample, move, on_moves.get(move, {}))
        has_expenses = any(
            each.kind != "benefit" and product.levelled_states & {*each.states} for each in product.payments
        )
        return cls(
            mesh,
            sample.model.generator,
            clock_speed(sample.model, mesh.times),
            [short_rates(sample.model, product.tax, mesh.times)] * len(product.states),
            product.live_states,
            moves,
            paid,
            lumps,
            period_ends=_period_ends(sample),
            parts=dict.fromkeys(product.paid_up.values(), (VALUE, PER_LEVEL) if has_expenses else (PER_LEVEL,)),
            clocked=product.clocked_states,
            lines=[(lines, cls.of(sampled, parts_of)) for lines, sampled in sample.lines],
        )

    def parts_in(self, state: int) -> tuple[int, ...]:
        """Those whose sum is the present value at level 1."""
        return self.parts.get(state, (VALUE,))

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


def _growth_links(sample: Sample) -> dict[int, Links]:
    """From I' = force I + offset, at the level I = 1."""
    links = {}
    for state, (force, offset) in sample.growth.items():
        links[state] = {
            Link(VALUE, PER_LEVEL): force if offset is None else force + offset,
            Link(PER_LEVEL, PER_LEVEL): force,
        }
    return links


def _period_ends(sample: Sample) -> Links:
    """At the end of a period, its bond is worth 1."""
    links = {}
    for bond, payment in enumerate(sample.policies.product.delayed, FIRST_BOND):
        ends = sample.mesh.count_on_edges(sample.policies.period_ends(payment))[None]
        links[Link(bond, bond)] = 1 - ends
        links[Link(bond, MONEY)] = ends
    return links


def _outcomes(sample: Sample, move: tuple[int, int], due: dict[Payment, Links]) -> list[Move]:
    """A move for each combination of the payments on one transition. They are drawn independently, and add up."""
    converted = {Link(VALUE, PER_LEVEL): sample.factors[move]} if move in sample.factors else {}
    resets = sample.policies.product.resets(*move)
    outcomes = []
    for drawn in itertools.product(*([True, False] if payment.chance else [True] for payment in due)):
        share = sample.intensities[move]
        for payment, pays in zip(due, drawn, strict=True):
            if payment.chance:
                share = share * (sample.chances[payment] if pays else 1 - sample.chances[payment])
        sums = _added(converted, *itertools.compress(due.values(), drawn))
        outcomes.append(Move(*move, share, sums, resets))
    return outcomes
