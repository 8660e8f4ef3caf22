"""A phase-type approximation of a product: each duration-dependent state becomes a chain of phases.

It only guides: it gives the shape of a life's distribution, and how the mean and the variance move with the path of
the rate. The levels of both come from the exact equations, and one with fewer phases measures what is left.
"""

from dataclasses import replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...life.products.algebra import duration_limits, minus, over, plus, times
from ...life.products.formula import CLOCK, ZERO, Formula, combine, number
from ...life.products.policies import Policies
from ...life.products.product import Growth, Payment, Product, Transition, Window
from ...life.tally import Tally
from ...life.valuation import value_policies
from ...rates import RateModel

_STARTS = (0.25, 0.75, 2.0, 5.0, 12.0)  # of the phases after the first, in years of duration
_LAST = 2.5  # the last phase never ends, and stands for the durations up to this many times its start
_FEW = 2
_MOST_CUTS = 4  # of a phase by one formula's conditions, each of which doubles the formula's size
_SHORTEST = 0.01  # years: a shorter phase would only make the equations stiff


class _Phase(NamedTuple):
    low: float
    high: float

    def within(self, formula: Formula | None) -> Formula | None:
        return formula and self.averaged(formula, Window())

    def averaged(self, formula: Formula, window: Window) -> Formula:
        """The formula's mean over the phase, counting zero outside the window.

        The phase is cut where the window or a condition on the duration changes, and each part is taken at its middle.
        """
        if not window.durations and CLOCK not in formula.names:
            return formula
        low = combine("max", window.from_duration or ZERO, number(self.low))
        high = combine("max", combine("min", window.until_duration or number(self.high), number(self.high)), low)
        edges = [low, high]
        for limit in list(dict.fromkeys(duration_limits(formula)))[
            :_MOST_CUTS
        ]:  # each is put in its place in the order
            edges = [low, *(combine("min", combine("max", limit, one), other) for one, other in pairwise(edges)), high]
        parts = [
            times(formula.replacing(CLOCK, times(number(0.5), plus(one, other))), minus(other, one))
            for one, other in pairwise(edges)
        ]
        return over(reduce(plus, parts), number(self.high - self.low))


def _starts(policies: Policies, coarse: bool) -> tuple[float, ...]:
    """The usual ones as far as the duration matters, of which the nearest gives way to each typical limit of a window.

    A coarse approximation has every other one. If there are too few for that, the fine one halves each phase instead.
    """
    starts = np.array(_STARTS)
    for limit in policies.product.duration_limits:
        typical = float(np.median(policies.fixed(limit)))
        if typical >= _SHORTEST:
            starts[np.argmin(np.abs(np.log(np.array(_STARTS) / typical)))] = typical
    starts = starts[: np.searchsorted(starts, policies.reach.max()) + 1]
    if len(starts) <= _FEW:
        starts = np.union1d(starts, starts - np.diff(starts, prepend=0) / 2)
    return (0.0, *(starts[1::2] if coarse else starts))


class _PhaseType:
    """A state's first phase keeps its number, and all keep its name."""

    def __init__(self, product: Product, starts: tuple[float, ...]) -> None:
        self._phases = [_Phase(*limits) for limits in zip(starts, (*starts[1:], _LAST * starts[-1]), strict=True)]
        self._origins = list(range(len(product.states)))
        self.numbers = np.tile(np.array(self._origins)[:, None], len(starts))
        for state in product.clocked_states:
            self.numbers[state, 1:] = len(self._origins) + np.arange(len(starts) - 1)
            self._origins += [state] * (len(starts) - 1)
        self._original = product
        self.product = self._built()

    def _of(self, state: int) -> list[tuple[int, int, _Phase]]:
        """Each phase of a state, after its position and its number."""
        phases = self._phases if state in self._original.clocked_states else self._phases[:1]
        return [(position, int(self.numbers[state, position]), phase) for position, phase in enumerate(phases)]

    def _after(self, source: int, target: int, position: int) -> int:
        return int(self.numbers[target, 0 if self._original.resets(source, target) else position])

    def _transitions(self) -> list[Transition]:
        transitions = [
            replace(
                each,
                source=state,
                target=self._after(each.source, each.target, position),
                intensity=phase.averaged(each.intensity, each.window),
                window=each.window.in_time,
            )
            for each in self._original.transitions
            for position, state, phase in self._of(each.source)
        ]
        for original in self._original.clocked_states:
            for position, state, phase in self._of(original)[:-1]:
                onward = number(1 / (phase.high - phase.low))
                transitions.append(Transition(state, int(self.numbers[original, position + 1]), onward, Window()))
        return transitions

    def _payments(self, payment: Payment) -> list[Payment]:
        """A delayed sum is paid at once."""
        return [
            replace(
                payment,
                states=(state,),
                target=None if payment.target is None else self._after(original, payment.target, position),
                amount=phase.averaged(payment.amount, payment.window),
                chance=phase.within(payment.chance),
                window=payment.window.in_time,
                is_delayed=False,
            )
            for original in payment.states
            for position, state, phase in self._of(original)
        ]

    def _built(self) -> Product:
        product = self._original
        technical = product.technical
        paid_up = {state: state for copy in product.paid_up.values() for _, state, _ in self._of(copy)}
        return replace(
            product,
            states=tuple(product.states[origin] for origin in self._origins),
            transitions=tuple(self._transitions()),
            payments=tuple(each for payment in product.payments for each in self._payments(payment)),
            technical=technical and technical._replace(states=tuple(technical.states[each] for each in self._origins)),
            paid_up={**product.paid_up, **paid_up},
            growth={
                state: Growth(*map(phase.within, growth))
                for original, growth in product.growth.items()
                for _, state, phase in self._of(original)
            },
        )


_phase_type = lru_cache(maxsize=16)(_PhaseType)


def in_phases(policies: Policies, coarse: bool = False) -> Policies:
    """The policies on the approximation of their product, or as they are if it does not use duration."""
    if not policies.product.clocked_states:
        return policies
    starts = _starts(policies, coarse)
    phase_type = _phase_type(policies.product, starts)
    positions = np.searchsorted(starts, -policies.entered, side="right") - 1
    return replace(policies, product=phase_type.product, state=phase_type.numbers[policies.state, positions])


def misfit(policies: Policies, model: RateModel) -> Array:
    """By what share the approximation misses each policy's benefits, premiums or expenses, whichever is worst.

    One with fewer phases may make the same mistake, so this sets it against the exact equations.
    """
    exact = value_policies(policies, model, tally=Tally.NONE).values
    alike = value_policies(in_phases(policies), model, tally=Tally.NONE, exact=True).values  # not worth a kernel
    return (
        np.divide(np.abs(alike - exact), np.abs(exact), out=np.zeros(exact.shape), where=exact != 0)
        .max(axis=0)
        .clip(0, 1)
    )
