"""Each policy's own cells in time. Arrays are indexed [cell or edge, node, lane], with a lane for each policy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, kernel
from ..products.table import EDGE

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
NODES = (_ROOTS + 1) / 2
NODE_WEIGHTS = _WEIGHTS / 2


@kernel
def _distinct(knots: Array, points: Array, starts: Array, ends: Array) -> Array:
    """Merge the knots with each lane's sorted points, keeping one of any that lie within EDGE of each other."""
    edges = np.empty((len(knots) + points.shape[1] + 2, len(ends)))
    most = 1
    fewest = len(edges)
    counts = np.zeros(len(ends), np.int64)
    for lane in range(len(ends)):
        edges[0, lane] = last = starts[lane]
        count = 1
        knot = 0
        point = 0
        end = ends[lane] - EDGE
        while True:
            time = knots[knot] if knot < len(knots) else np.inf
            if point < points.shape[1] and points[lane, point] < time - EDGE:
                time = points[lane, point]
                point = point + 1
            else:
                knot += 1
            if not time < end:
                break
            if time > last + EDGE:
                edges[count, lane] = last = time
                count += 1
        counts[lane] = count
        most = max(most, count)
        fewest = min(fewest, count)
    for edge in range(fewest, most + 1):
        for lane in range(len(ends)):
            if edge >= counts[lane]:
                edges[edge, lane] = max(ends[lane], starts[lane])
    return edges[: most + 1]


@kernel
def _count_on_edges(edges: Array, dates: Array) -> Array:
    counts = np.zeros((len(edges), 1, len(dates)))
    for lane in range(len(dates)):
        edge = 0
        for date in dates[lane]:
            if not np.isnan(date):
                while edge + 1 < len(edges) and edges[edge, lane] < date - 3 * EDGE:
                    edge += 1
                counts[edge, 0, lane] += 1
    return counts


@dataclass(frozen=True, eq=False)
class Mesh:
    """Edges from each lane's start to its end. A lane with fewer cells than the others ends in cells of length zero."""

    edges: Array

    @classmethod
    def through(cls, knots: Array, points: list[Array], ends: Array, starts: Array | None = None) -> "Mesh":
        """The mesh through common, sorted `knots` and each lane's `points`: a row a lane, with NaN for none."""
        by_lane = np.sort(np.concatenate([np.empty((len(ends), 0)), *points], axis=1), axis=1)
        starts = np.zeros(len(ends)) if starts is None else starts
        return cls(_distinct(knots, *map(np.ascontiguousarray, (by_lane, starts, ends))))

    @cached_property
    def widths(self) -> Array:
        """The length of each cell."""
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def middles(self) -> Array:
        """The middle of each cell."""
        return self.edges[:-1] + self.widths / 2

    @cached_property
    def times(self) -> Array:
        """The four Gauss nodes of each cell."""
        times = self.widths[:, None] * NODES[:, None]
        times += self.edges[:-1, None]
        return times

    def densities(self, integrals: Array) -> Array:
        """At the nodes, the cubics that have these integrals [..., cell, node, lane] against Lagrange's polynomials."""
        lengths = self.widths[:, None] * NODE_WEIGHTS[:, None]
        return np.divide(integrals, lengths, out=np.zeros(integrals.shape), where=lengths > 0)

    def count_on_edges(self, dates: Array) -> Array:
        """How many of each lane's increasing dates fall on each edge."""
        return _count_on_edges(self.edges, np.ascontiguousarray(dates))
