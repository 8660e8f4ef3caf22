"""One life's process, with each value replaced by its average over a cell."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...life.solver.mesh import NODE_WEIGHTS, NODES
from ...life.solver.process import PAID, Process

_SLOPE = 12 * NODE_WEIGHTS * (NODES - 0.5)  # gives the rise over a cell of the best straight line


class Averages(NamedTuple):
    """All but the first two are [cell or edge, rate state, move or state], for a whole cell.

    `hazards` integrates each move's intensity and `leaving` sums those by source. `slopes` is the change in a move's
    amount across the cell.
    """

    sources: Array
    targets: Array
    hazards: Array
    amounts: Array
    slopes: Array
    leaving: Array
    paid: Array
    lumps: Array


def averages(process: Process) -> Averages:
    """For a process with one lane."""
    widths = process.mesh.widths[:, 0]
    states = range(len(process.rates))
    moves = process.moves

    def gather(columns: list[Array | None], weights: Array, scale: Array) -> Array:
        result = np.zeros((len(columns), len(process.generator), len(scale)))
        for index, values in enumerate(columns):
            if values is not None:
                result[index] = (weights @ values)[..., 0] * scale
        return np.ascontiguousarray(result.T)

    sources = np.array([move.source for move in moves], np.int64)
    hazards = gather([move.intensity for move in moves], NODE_WEIGHTS, widths)
    amounts = [move.sums.get(PAID) for move in moves]
    return Averages(
        sources=sources,
        targets=np.array([move.target for move in moves], np.int64),
        hazards=hazards,
        amounts=gather(amounts, NODE_WEIGHTS, np.ones_like(widths)),
        slopes=gather(amounts, _SLOPE, np.ones_like(widths)),
        leaving=hazards @ np.eye(len(states))[sources],
        paid=gather([process.paid.get(state, {}).get(PAID) for state in states], NODE_WEIGHTS, widths),
        lumps=gather(
            [process.lumps.get(state, {}).get(PAID) for state in states], np.ones(1), np.ones(len(widths) + 1)
        ),
    )
