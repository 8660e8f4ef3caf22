"""Further cuts for where a solution must be close to a polynomial, and not only the formulas behind it.

Before a break, a value changes within about one mean stay. So cells are halved towards it until they are that short.
"""

from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from .breaks import by_lane
from .mesh import Mesh
from .sampling import Coefficients

MEAN_STAYS = 1.25  # in a cell: four Gauss nodes then integrate an exponential to 1e-8
_MOST_HALVINGS = 9  # from a year to under a day
_MOST_PARTS = 64


def fastest(sample: Coefficients, groups: Iterable[list[tuple[int, int]]]) -> Array:
    """By [cell, lane], the largest sum of the intensities in any one group of moves."""
    speed = np.zeros(sample.mesh.widths.shape)
    for moves in filter(None, groups):
        speed = np.maximum(speed, sum(sample.intensities[move].max(axis=(0, 2)) for move in moves))
    return speed


def leaving(sample: Coefficients, states: Iterable[int]) -> Array:
    """By [cell, lane], the largest intensity of leaving any one of these states."""
    return fastest(sample, ([move for move in sample.intensities if move[0] == state] for state in states))


def towards_ends(mesh: Mesh, speed: Array) -> Array:
    """Points, a row a lane, that halve each cell towards its end until the last part suits this speed."""
    shares = 0.5 ** np.arange(1, _MOST_HALVINGS + 1)
    halving, cell, lane = np.nonzero(np.multiply.outer(2 * shares, mesh.widths * speed) > MEAN_STAYS)
    points = mesh.edges[cell + 1, lane] - shares[halving] * mesh.widths[cell, lane]
    return by_lane(points, lane, mesh.edges.shape[1])


def evenly(mesh: Mesh, speed: Array) -> Array:
    """Points, a row a lane, that split each cell into equal parts which suit this speed."""
    parts = np.minimum(np.ceil(mesh.widths * speed / MEAN_STAYS), _MOST_PARTS)
    numbers = np.arange(1, parts.max())
    index, cell, lane = np.nonzero(numbers[:, None, None] < parts)
    points = mesh.edges[cell, lane] + numbers[index] / parts[cell, lane] * mesh.widths[cell, lane]
    return by_lane(points, lane, mesh.edges.shape[1])
