"""An iteration in generated code, which runs until its values no longer change."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...vector.code import Code, Memory
from ...vector.traced import Mask, Number, Vector

# What one more round would change, over the value. Both rules stop short alike, so the error estimate misses this. It
# adds up over the cells, and a thousand of them leave 3e-9.
_SETTLED = 3e-12
_MOST_ROUNDS = 30  # a lane that has not settled by then is tried again on shorter cells


class Settling:
    """Repeats the block of its `rounds`. After them, `failure` is NaN in a lane that never settled, and else zero."""

    def __init__(self, code: Code) -> None:
        self._code = code
        self.failure: Memory = code.variable(0.0)

    def expect(self, change: Number, size: Number) -> None:
        """Say by about how much another round would change something of this size."""
        is_moving = self._code.vector(change) > _SETTLED * size
        self.failure[0] = is_moving.either(math.nan, self.failure[0])

    def extrapolate(self, change: Vector, earlier: Vector, size: Number) -> None:
        """Expect the next change to be to this one as this one was to that of the `earlier` round, if there was one."""
        self.expect(change * (change < earlier).either(change / earlier, 1.0), size)

    @contextmanager
    def rounds(self, is_needed: Mask | bool = True) -> Iterator[Callable[[], None]]:
        """The block is given a function to call once. It leaves the block there, if the last round has settled.

        In a lane where no iteration `is_needed`, it starts as settled. If that is known now, the block just runs once.
        """
        if is_needed is False:
            yield lambda: None
            return
        count = self._code.counter(0)
        self.failure[0] = math.nan if is_needed is True else is_needed.either(math.nan, 0.0)
        with self._code.repeat() as go_on_while:

            def leave_if_settled() -> None:
                go_on_while(self.failure[0].is_nan().any() & (count.integer(0) < _MOST_ROUNDS))
                count.set_integer(0, count.integer(0) + 1)
                self.failure[0] = 0.0

            yield leave_if_settled
