"""The matrices of the paper's section 5 for one policy, from a basis or from a joint chain written in Python.

With Lambda the joint generator and R the expected rates of payment, P(s, t) is the product integral of Lambda, D(s, t)
that of Lambda - diag(r), and V(s, t) the integral of D(s, u) R(u) P(u, t).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .products.table import EDGE
from .solver import moments
from .solver.process import Process


class Matrices(ABC):
    """Joint states are numbered with the insured's state first: state i and rate state a is i p + a.

    Times are in years from the valuation date, and an `end` of None is the contract's.
    A sum due exactly at a starting time counts. One due at an end counts only if the contract ends there.
    In a state that uses duration, a reserve is that of a policy which has been in it since today's stay began.
    """

    horizon: float
    initial: Array
    _memory: str | None = None

    @abstractmethod
    def _process(self, step: float, times: Sequence[float]) -> Process:
        """The process on cells of at most `step` years, with an edge at each of `times`."""

    def _checked(self, order: int, times: Sequence[float]) -> Process:
        if not 1 <= order <= moments.MAX_ORDER:
            raise InputError(f"The order of a moment must lie between 1 and {moments.MAX_ORDER}.")
        if not all(0 <= time <= self.horizon + EDGE for time in times):
            raise InputError(f"Times must lie between 0 and the contract's end, {self.horizon:g}.")
        return self._process(moments.step_for(order), times)

    def _partial(self, order: int, start: float, end: float | None, ending_in: int = 0) -> Array:
        if self._memory:
            raise InputError(
                f"With {self._memory}, a policy is no chain of its states alone, so it has no matrices by final state. "
                "Use state_reserves or state_moments."
            )
        end = self.horizon if end is None else end
        if end < start:
            raise InputError("The end must not come before the start.")
        process = self._checked(max(order, 1), [start, end]).between(start, end)
        return moments.partial_moments(process, order, ending_in)

    def transition_matrix(self, start: float = 0.0, end: float | None = None) -> Array:
        """P(s, t), the product integral of the joint generator."""
        return self._partial(0, start, end)[0]

    def discount_matrix(self, start: float = 0.0, end: float | None = None) -> Array:
        """D(s, t): the expected discount factor, by first and final state."""
        return self._partial(1, start, end, ending_in=1)[1]

    def partial_reserves(self, start: float = 0.0, end: float | None = None) -> Array:
        """V(s, t): the expected present value at s of the payments until t, by first and final state."""
        return self._partial(1, start, end)[1]

    def partial_moments(self, order: int, start: float = 0.0, end: float | None = None) -> Array:
        """The partial moments of the present value, of orders 1 to `order`, by first and last joint state."""
        return self._partial(order, start, end)[1:]

    def state_moments(self, order: int, times: Sequence[float] = (0.0,)) -> Array:
        """Raw moments of the remaining payments, indexed [time, order - 1, state, rate state]."""
        process = self._checked(order, times)
        edges = np.searchsorted(process.mesh.edges[:, 0], np.asarray(times) - 3 * EDGE)
        with np.errstate(all="ignore"):
            result = moments.moments(process, order, every_edge=True)[edges, ..., 0]
        if not np.all(np.isfinite(result)):
            raise InputError(f"Moments of order {order} overflow. Ask for fewer, or write the amounts in thousands.")
        return result

    def state_reserves(self, times: Sequence[float] = (0.0,)) -> Array:
        """The solution of Thiele's equations, indexed [time, state, rate state]."""
        return self.state_moments(1, times)[:, 0]

    def moments(self, order: int) -> Array:
        """Raw moments of the present value, of orders 1 to `order`."""
        return self.state_moments(order)[0].reshape(order, -1) @ self.initial
