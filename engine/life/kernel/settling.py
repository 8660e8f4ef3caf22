"""An iteration in generated code, which runs until its values no longer change."""

import math
from collections.abc import Callable
from functools import reduce

from ...vector.code import Code, Memory
from ...vector.functions import maximum
from ...vector.traced import Mask, Vector

_SETTLED = 1e-9  # the change in a round, over the value; the next would be some thirty times smaller
_MOST_ROUNDS = 30  # a lane that has not settled by then becomes NaN, and is tried again on shorter cells
Watch = Callable[[Vector, Vector], None]


class Settling:
    """Repeats its block until all that it watches has settled. `failure` is then NaN in a lane where that never was."""

    def __init__(self, code: Code) -> None:
        self._code = code
        self._couplings = list[Memory]()
        self._watched = list[tuple[Memory, Memory]]()
        self._rounds = code.counter(1)
        self._repeating = code.repeat()
        self.failure = code.variable(0.0)

    def __enter__(self) -> "Settling":
        self._go_on_while = self._repeating.__enter__()
        return self

    def watch(self) -> Watch:
        """A function to tell of the old and new values of one thing. Their change is set against their largest."""
        change = self._code.variable(0.0)
        size = self._code.variable(0.0)
        self._watched.append((change, size))

        def tell(old: Vector, new: Vector) -> None:
            change[0] = maximum(change[0], abs(new - old))
            size[0] = maximum(size[0], abs(new))

        return tell

    def coupling(self) -> Memory:
        """A variable to add the sizes of all that ties one round to the last. Where it stays 0, one round is enough."""
        self._couplings.append(self._code.variable(0.0))
        return self._couplings[-1]

    def __exit__(self, *_: object) -> None:
        is_moving: Mask = reduce(Mask.__or__, (change[0] > _SETTLED * size[0] for change, size in self._watched))
        for coupling in self._couplings:
            is_moving &= coupling[0] > 0.0
        self.failure[0] = is_moving.either(math.nan, 0.0)
        rounds = self._rounds.integer(0)
        self._go_on_while(is_moving.any() & (rounds < _MOST_ROUNDS))
        self._rounds.set_integer(0, rounds + 1)
        self._repeating.__exit__(None, None, None)
