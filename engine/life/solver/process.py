"""The joint process of the insured and the rate (the paper's section 5.1), with every payment, as numbers on a mesh."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.product import Payment
from ..products.table import EDGE
from .discount import discount_factors
from .mesh import Mesh
from .projection import clock_speed
from .sampling import Sample


class Move(NamedTuple):
    """One way to jump, and what it pays. An arrival has the same source and target."""

    source: int
    target: int
    intensity: Array
    amount: Array | None


@dataclass(frozen=True, eq=False)
class Process:
    """Values are indexed as in `Sample`, and premiums are negative.

    `rates`, `paid` and `lumps` give, by the insured's state, the short rate, the rate of payment and the sums due at
    the edges. The rate moves by `generator` times `speed`. States that are not `live` never pay again.
    """

    mesh: Mesh
    generator: Array
    speed: Array | None
    rates: list[Array]
    live: list[int]
    moves: list[Move]
    paid: dict[int, Array]
    lumps: dict[int, Array]

    @classmethod
    def without_life(cls, mesh: Mesh, model: RateModel, lumps: Array) -> "Process":
        """Sums that are certain to be paid at the edges."""
        rates = [model.state_rates(mesh.times)]
        return cls(mesh, model.generator, clock_speed(model, mesh.times), rates, [0], [], {}, {0: lumps})

    @classmethod
    def of(cls, sample: Sample) -> "Process":
        """The process of sampled policies. Payments on one transition are drawn independently, and add up."""
        policies = sample.policies
        model = sample.model
        mesh = sample.mesh
        amounts: dict[Payment, Any] = {
            payment: sum(
                payment.sign * policies.fixed(term.scale) * profile
                for term, profile in zip(payment.terms, profiles, strict=True)
            )
            for payment, profiles in sample.profiles.items()
        }
        moves = []
        paid = dict[int, Array]()
        lumps = dict[int, Array]()
        for payment, amount in amounts.items():
            for state in payment.states:
                if payment.form == "arrivals":
                    moves.append(Move(state, state, sample.chances[payment], amount))
                elif payment.form != "transition":
                    sums = lumps if payment.is_dated else paid
                    sums[state] = sums.get(state, 0) + amount
        for (source, target), intensity in sample.intensities.items():
            due = [payment for payment in amounts if payment.target == target and payment.states[0] == source]
            moves += [Move(source, target, *outcome) for outcome in _outcomes(due, amounts, sample.chances, intensity)]
        rates = [model.state_rates(mesh.times)] * len(policies.product.states)
        speed = clock_speed(model, mesh.times)
        return cls(mesh, model.generator, speed, rates, policies.product.live_states, moves, paid, lumps)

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
        lumps = {state: sums * due[:, None] for state, sums in self.lumps.items()}
        return replace(self, mesh=Mesh(np.clip(edges, start, end)), lumps=lumps)


def _outcomes(
    due: list[Payment], amounts: dict[Payment, Array], chances: dict[Payment, Array], intensity: Array
) -> list[tuple[Array, Array | None]]:
    """The intensity and the sum of each combination of the payments that are drawn on one transition."""
    outcomes = []
    for drawn in itertools.product(*([True, False] if payment.chance else [True] for payment in due)):
        share = intensity
        amount = None
        for payment, pays in zip(due, drawn, strict=True):
            if payment.chance:
                share = share * (chances[payment] if pays else 1 - chances[payment])
            if pays:
                amount = amounts[payment] if amount is None else amount + amounts[payment]
        outcomes.append((share, amount))
    return outcomes
