"""Where the cells of lines lie within the cells of their policies, and how values pass between the two meshes."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, bare, kernel
from .mesh import NODES, Mesh

_WHOLE = 1 - 1e-9  # a line's cell that fills this share of the policy's has the same nodes
_NODES = tuple(NODES)
_DIVISORS = tuple(1 / np.prod([node - other for other in NODES if other != node]) for node in NODES)


class Placement(NamedTuple):
    """A line has one of `lanes`. Its cells [cell, line] lie in `cells`, from `offsets` for `shares` of the width."""

    lanes: Array
    cells: Array
    offsets: Array
    shares: Array

    @classmethod
    def of(cls, mesh: Mesh, lines: Mesh, lanes: Array, first_cells: Array) -> "Placement":
        """The lines start in `first_cells`, and have all the edges of `mesh` that they pass."""
        return cls(lanes, *_locate(mesh.edges, lines.edges, lanes, first_cells))

    def gathered(self, values: Array) -> Array:
        """At the lines' nodes, the cubics through values at the policies' nodes."""
        return _gather(self, np.ascontiguousarray(values))

    def scatter(self, amounts: Array, totals: Array) -> None:
        """Share out amounts at the lines' nodes among the policies' nodes, so that any cubic weighs both alike."""
        _scatter(self, np.ascontiguousarray(amounts), totals)

    def scatter_edges(self, amounts: Array, totals: Array) -> None:
        """Add to the policies' totals the amounts of their later stays that are due on their own edges."""
        for state, total in zip(amounts, totals, strict=True):
            cell, line = np.nonzero(state[1:, 0])
            np.add.at(total[:, 0], (self.cells[cell, line] + 1, self.lanes[line]), state[cell + 1, 0, line])


class Lines(NamedTuple):
    """Stays that begin at the nodes `entries` (cell, node, lane). Those that `merge` stop just before an edge."""

    entries: tuple[Array, Array, Array]
    placement: Placement
    merge: Array

    @property
    def last_edges(self) -> tuple[Array, Array]:
        """The policies' edges just before which these stays stop, and their lanes."""
        return self.placement.cells[-1] + 1, self.placement.lanes


@kernel
def _locate(edges: Array, line_edges: Array, lanes: Array, first_cells: Array) -> tuple[Array, Array, Array]:
    shape = (len(line_edges) - 1, len(lanes))
    cells = np.empty(shape, np.int64)
    offsets = np.empty(shape)
    shares = np.empty(shape)
    for line in range(len(lanes)):
        lane = lanes[line]
        cell = first_cells[line]
        for step in range(shape[0]):
            low = line_edges[step, line]
            high = line_edges[step + 1, line]
            while high > low and cell + 2 < len(edges) and edges[cell + 1, lane] < (low + high) / 2:
                cell += 1
            width = edges[cell + 1, lane] - edges[cell, lane]
            cells[step, line] = cell
            offsets[step, line] = (low - edges[cell, lane]) / width
            shares[step, line] = (high - low) / width
    return cells, offsets, shares


@bare
def _lagrange(x: float) -> tuple[float, float, float, float]:
    a = x - _NODES[0]
    b = x - _NODES[1]
    c = x - _NODES[2]
    d = x - _NODES[3]
    return b * c * d * _DIVISORS[0], a * c * d * _DIVISORS[1], a * b * d * _DIVISORS[2], a * b * c * _DIVISORS[3]


@kernel
def _gather(placement: Placement, values: Array) -> Array:
    lanes, cells, offsets, shares = placement
    result = np.zeros((len(values), len(cells), 4, len(lanes)))
    for state in range(len(values)):
        for step in range(len(cells)):
            for line in range(len(lanes)):
                for node in range(4):
                    weights = _lagrange(offsets[step, line] + shares[step, line] * _NODES[node])
                    for other in range(4):
                        result[state, step, node, line] += (
                            weights[other] * values[state, cells[step, line], other, lanes[line]]
                        )
    return result


@kernel
def _scatter(placement: Placement, amounts: Array, totals: Array) -> None:
    lanes, cells, offsets, shares = placement
    for state in range(len(amounts)):
        for step in range(len(cells)):
            for line in range(len(lanes)):
                cell = cells[step, line]
                for node in range(4):
                    amount = amounts[state, step, node, line]
                    if shares[step, line] > _WHOLE:
                        totals[state, cell, node, lanes[line]] += amount
                    elif amount != 0:
                        weights = _lagrange(offsets[step, line] + shares[step, line] * _NODES[node])
                        for other in range(4):
                            totals[state, cell, other, lanes[line]] += weights[other] * amount
