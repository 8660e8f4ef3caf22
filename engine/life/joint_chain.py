"""A joint chain given directly, for dependence that formulas cannot express, such as simultaneous jumps."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, frozen
from ..errors import InputError
from .matrices import Matrices
from .products.product import MAX_HORIZON
from .solver.mesh import Mesh
from .solver.process import PAID, Jump, Process

OfTime = Callable[[float], ArrayLike] | ArrayLike


class JointChain(Matrices):
    """Any Markov chain with a short rate and payments in each state (the paper's section 5.1).

    Times are in years. The generator, the rates and the payments are each constant, or a function of time.

    Args:
        generator: The intensities between the states, a year.
        short_rates: In each state, continuously compounded.
        initial: The probability of each state today.
        horizon: When everything ends.
        payment_rates: Paid a year while in each state. Premiums are negative.
        jump_payments: Entry [i, j] is paid on a jump from i to j.
        due: For each time, the sum that is then paid in each state.
        breaks: Every time at which one of the functions jumps or bends.
        step: Between breaks, the functions must be close to cubics over this many years.

    >>> chain = JointChain([[-0.02, 0.02], [0, 0]], [0.03, 0.03], [1, 0], horizon=10, payment_rates=[1, 0])
    >>> chain.moments(1).round(6)
    array([7.869387])
    """

    def __init__(
        self,
        generator: OfTime,
        short_rates: OfTime,
        initial: ArrayLike,
        horizon: float,
        *,
        payment_rates: OfTime | None = None,
        jump_payments: OfTime | None = None,
        due: Mapping[float, ArrayLike] | None = None,
        breaks: Sequence[float] = (),
        step: float = 0.25,
    ) -> None:
        self.initial = frozen(initial)
        self.horizon = horizon
        self._generator = generator
        self._short_rates = short_rates
        self._payment_rates = payment_rates
        self._jump_payments = jump_payments
        self._due = dict(due or {})
        self._breaks = list(breaks)
        self._step = step
        if self.initial.ndim != 1 or np.any(self.initial < 0) or not abs(self.initial.sum() - 1) < 1e-8:
            raise InputError("initial: give probabilities that sum to 1.")
        if not (0 < horizon <= MAX_HORIZON and step >= 1e-3 and all(0 <= time <= horizon for time in self._due)):
            raise InputError(
                f"Give a horizon of up to {MAX_HORIZON:g} years, sums due within it, and a step over 0.001."
            )

    def _sampled(self, name: str, given: OfTime | None, mesh: Mesh, axes: int) -> Array:
        shape = (len(self.initial),) * axes
        given = np.zeros(shape) if given is None else given
        values = np.array([given(time) if callable(given) else given for time in mesh.times.flat], float)
        if values.shape[1:] != shape or not np.all(np.isfinite(values)):
            raise InputError(f"{name}: give finite values of shape {shape}.")
        return np.moveaxis(values, 0, -1).reshape(*shape, 1, *mesh.times.shape)

    def _process(self, step: float, times: Sequence[float]) -> Process:
        points = np.array([[*times, *self._breaks, *self._due]], float)
        mesh = Mesh.through(
            np.arange(0, self.horizon, min(step, self._step)), [points], np.array([float(self.horizon)])
        )
        generator = self._sampled("generator", self._generator, mesh, axes=2)
        rates = self._sampled("short_rates", self._short_rates, mesh, axes=1)
        paid = self._sampled("payment_rates", self._payment_rates, mesh, axes=1)
        amounts = self._sampled("jump_payments", self._jump_payments, mesh, axes=2)
        states = list(range(len(self.initial)))
        jumps = [(i, j) for i in states for j in states if i != j and generator[i, j].any()]
        if any(generator[jump].min() < 0 for jump in jumps) or np.abs(generator.sum(axis=1)).max() > 1e-8:
            raise InputError("generator: entries off the diagonal must not be negative, and each row must sum to 0.")
        moves = [Jump(*jump, generator[jump], {PAID: amounts[jump]} if amounts[jump].any() else {}) for jump in jumps]
        lumps = np.zeros((len(states), 1, len(mesh.edges), 1, 1))
        for time, sums in self._due.items():
            lumps += np.multiply.outer(frozen(sums), mesh.count_on_edges(np.array([[float(time)]]))[None])
        return Process(
            mesh,
            generator=np.zeros((1, 1)),
            speed=None,
            rates=list(rates),
            live=states,
            moves=moves,
            paid={state: {PAID: paid[state]} for state in states},
            lumps={state: {PAID: lumps[state]} for state in states},
        )
