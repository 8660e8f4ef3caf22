"""Linear equations whose unknowns have names. Each is a block, with an unknown for each state of the rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...arrays import Array
from .mesh import Mesh
from .system import LinearSystem

Name: TypeAlias = Any  # anything that can be a key
CONSTANT = ()  # the block that is 1 at all times


class Term(NamedTuple):
    """`row` gains `factor` times `values` times `column`. A transition that restarts the duration `resets`."""

    row: Name
    column: Name
    values: Array
    factor: float = 1.0
    resets: bool = False


class Solution(NamedTuple):
    """By name: the values `on_edges` [edge, rate state, lane], and the `integrals` [rate state, cell, node, lane].

    Those integrate the solution against each node's Lagrange polynomial.
    """

    on_edges: dict[Name, Array]
    integrals: dict[Name, Array]


@dataclass(frozen=True, eq=False)
class Equations:
    """The `terms` act within the cells, and the `jumps` at the edges. If `CONSTANT` is in `keys`, it comes first.

    Within every other block, the rate moves by `generator` times `speed`.
    """

    mesh: Mesh
    generator: Array
    speed: Array | None
    keys: Sequence[Name]
    terms: Sequence[Term]
    jumps: Sequence[Term] = ()

    def fed_by(self, source: Name) -> "Equations":
        """The equations of the unknowns that can be other than zero if, at the start, only this one is."""
        reached = {source}
        while more := {term.row for term in (*self.terms, *self.jumps) if term.column in reached} - reached:
            reached |= more
        return replace(
            self,
            keys=[key for key in self.keys if key in reached],
            terms=[term for term in self.terms if term.column in reached],
            jumps=[term for term in self.jumps if term.column in reached],
        )

    def _system(self) -> LinearSystem:
        """With the blocks numbered as the keys are."""
        block = {key: index for index, key in enumerate(self.keys)}
        system = LinearSystem(self.mesh.widths, len(block), len(self.generator))
        for term in self.terms:
            system.add(block[term.row], block[term.column], term.values, term.factor)
        for term in self.jumps:
            system.jump(block[term.row], block[term.column], term.values, term.factor)
        system.mix(self.generator, self.speed, first=int(CONSTANT in block))
        return system

    def solve(
        self, initial: Mapping[Name, Array], *, backward: bool, every_edge: bool = False, integrals: bool = False
    ) -> Solution:
        """From values [rate state, lane] at the first edge or, if `backward`, the last. Those not given are zero."""
        lanes = max([self.mesh.edges.shape[1], *(values.shape[-1] for values in initial.values())])
        start = np.zeros((len(self.keys), len(self.generator), lanes))
        for block, key in zip(start, self.keys, strict=True):
            block[:] = 1 if key == CONSTANT else initial.get(key, 0)
        states, weights = self._system().solve(start, backward=backward, every_edge=every_edge, weights=integrals)
        if backward:
            weights = weights[:, :, :, ::-1]
        return Solution(
            dict(zip(self.keys, states.swapaxes(0, 1), strict=True)), dict(zip(self.keys, weights, strict=False))
        )
