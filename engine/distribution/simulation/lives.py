"""Many lives on common paths of the rate, at a cost for each life that moves, and none for one that does not.

The lives' bounds on leaving their first state are laid end to end. A Poisson process along that line marks those that
get a candidate, and gives each its first wait. All the other lives of a policy are worth the same.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...arrays import Array, kernel
from ...errors import InputError
from ...life.products.policies import Policies
from ...life.solver.discount import kept_along_paths
from ...rates import RateModel
from .bounds import Prepared, ThinningBounds, prepare
from .life import LAST_STATE, MEMORY, Setting, live
from .machine import STACK
from .program import Program, assemble
from .rate_path import Paths, RateLaw, discounted_again, law_of

_Result = TypeVar("_Result")
_THINNING_BOUNDS = (
    ThinningBounds(4, 1.05),
    ThinningBounds(52, 1.5),
    ThinningBounds(730, 4.0),
)  # by the quarter, the week and the half day
_CERTAIN_TO_MOVE = 40.0  # an integrated intensity; the chance of a longer wait is 4e-18


class _BoundExceededError(Exception):
    pass


def with_sound_bounds(simulation: Callable[[ThinningBounds], _Result]) -> _Result:
    """Start the whole simulation again, with wider bounds, if an intensity exceeds its bound."""
    for thinning in _THINNING_BOUNDS:
        try:
            return simulation(thinning)
        except _BoundExceededError:
            continue
    raise InputError(
        "An intensity is undefined, or has a spike shorter than a day, so it cannot be simulated. Use a window."
    )


class _Line(NamedTuple):
    """By policy: its first state, its lives, the length of each on the line, and where the last of them ends."""

    states: Array
    counts: Array
    lengths: Array
    ends: Array


@kernel
def _simulate(
    program: Program,
    law: RateLaw,
    prepared: Prepared,
    line: _Line,
    paths: Paths,
    only_changes: bool,
    random: Any,
    values: Array,
) -> None:
    stack = np.empty(STACK)
    memory = np.empty(MEMORY)
    policies = len(line.ends)
    for number in range(len(values)):
        path = paths.pieces[paths.starts[number] : paths.starts[number + 1]]
        setting = Setting(program, law, prepared, path, paths.walks[number], stack, memory)
        mark = random.standard_exponential()
        policy = 0
        while True:
            stride = policies
            while only_changes and stride > 1:  # search for the next policy that is marked
                stride = (stride + 1) >> 1
                policy += stride if policy + stride <= policies and line.ends[policy + stride - 1] <= mark else 0
            if policy >= policies:
                break
            start = line.ends[policy - 1] if policy else 0.0
            length = line.lengths[policy]
            unmoved = 0.0 if only_changes else line.counts[policy]
            value = 0.0
            while mark < line.ends[policy]:
                before = min(math.floor((mark - start) / length), line.counts[policy] - 1)
                value += live(setting, policy, line.states[policy], max(mark - start - before * length, 0.0), random)
                mark = start + (before + 1) * length + random.standard_exponential()
                unmoved -= 1
            if unmoved:
                value += unmoved * live(setting, policy, line.states[policy], math.inf, random)
            values[number, min(policy, values.shape[1] - 1)] += value
            policy += 1


@kernel
def _follow_to_the_end(
    program: Program,
    law: RateLaw,
    prepared: Prepared,
    states: Array,
    paths: Paths,
    waits: Array,
    random: Any,
    ends: Array,
) -> None:
    setting = Setting(program, law, prepared, paths.pieces, paths.walks[0], np.empty(STACK), np.empty(MEMORY))
    for policy in range(waits.shape[0]):
        for life in range(waits.shape[1]):
            ends[0, policy, life] = live(setting, policy, states[policy], waits[policy, life], random)
            for entry in range(3):
                ends[1 + entry, policy, life] = setting.memory[LAST_STATE + entry]


class Ends(NamedTuple):
    """By [policy, life]: its chance, what it was paid, its last state, and its original and its bought level."""

    chances: Array
    paid: Array
    state: Array
    original: Array
    bought: Array


class Lives:
    """Policies of one product, ready to be simulated. Use it inside `with_sound_bounds`."""

    def __init__(self, policies: Policies, model: RateModel, thinning: ThinningBounds) -> None:
        self._program = assemble(policies)
        self._law = law_of(model)._replace(kept=kept_along_paths(policies.product))
        self._prepared = prepare(self._program, self._law, thinning)
        states = policies.state.astype(np.int64)
        counts = policies.count.astype(float)
        lengths = np.minimum(self._prepared.bounds[np.arange(len(policies)), states, -1], _CERTAIN_TO_MOVE)
        self._line = _Line(states, counts, lengths, np.cumsum(counts * lengths))

    def _values(self, paths: Paths, random: np.random.Generator, columns: int, only_changes: bool) -> Array:
        values = np.zeros((paths.number, columns))
        if self._law.kept != 1:
            paths = discounted_again(self._law, paths)
        _simulate(self._program, self._law, self._prepared, self._line, paths, only_changes, random, values)
        if np.isnan(values).any():
            raise _BoundExceededError
        return values

    def total(self, paths: Paths, random: np.random.Generator) -> Array:
        """The present value of all the lives, on each path."""
        return self._values(paths, random, columns=1, only_changes=False)[:, 0]

    def by_policy(self, paths: Paths, random: np.random.Generator) -> Array:
        """The present value of each policy's lives: [path, policy]."""
        return self._values(paths, random, columns=len(self._line.ends), only_changes=False)

    def changes(self, paths: Paths, random: np.random.Generator) -> Array:
        """The total, less what it would be if no life ever moved. Policies that do not move cost nothing."""
        return self._values(paths, random, columns=1, only_changes=True)[:, 0]

    def ends(self, path: Paths, moving: int, random: np.random.Generator) -> Ends:
        """On one path, a life of each policy that never moves, and then so many that may, at stratified times."""
        may_move = -np.expm1(-self._line.lengths)[:, None]
        shares = (np.arange(moving) + random.random((len(may_move), moving))) / moving
        waits = np.column_stack([np.full(len(may_move), np.inf), -np.log1p(-may_move * shares)])
        ends = np.empty((4, *waits.shape))
        path = discounted_again(self._law, path)
        _follow_to_the_end(self._program, self._law, self._prepared, self._line.states, path, waits, random, ends)
        if np.isnan(ends).any():
            raise _BoundExceededError
        return Ends(np.column_stack([1 - may_move, np.repeat(may_move / moving, moving, axis=1)]), *ends)
