"""A process with each value replaced by its average over a cell, laid out for kernels that follow one life."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..life.solver.mesh import NODE_WEIGHTS, NODES
from ..life.solver.process import Process

_SLOPE = 12 * NODE_WEIGHTS * (NODES - 0.5)


class Averages(NamedTuple):
    """`edges` is [lane, edge]. Others are [lane, cell or edge, rate state or 1, move or state], for a whole cell.

    `hazards` integrates each move's intensity and `leaving` sums those by source. `slopes` is the change in a move's
    amount across the cell.
    """

    edges: Array
    sources: Array
    targets: Array
    hazards: Array
    amounts: Array
    slopes: Array
    leaving: Array
    paid: Array
    lumps: Array


def averages(process: Process, rate_states: int) -> Averages:
    """`rate_states` may be 1 if only the discounting depends on the rate."""
    widths = process.mesh.widths
    states = len(process.rates)
    moves = process.moves

    def gather(values: list[Array | None], weights: Array, scale: Array) -> Array:
        result = np.zeros((len(values), rate_states, *scale.shape))
        for index, each in enumerate(values):
            if each is not None:
                result[index] = (weights @ each) * scale
        return np.ascontiguousarray(result.transpose(3, 2, 1, 0))

    sources = np.array([move.source for move in moves], np.int64)
    hazards = gather([move.intensity for move in moves], NODE_WEIGHTS, widths)
    amounts = [move.amount for move in moves]
    return Averages(
        np.ascontiguousarray(process.mesh.edges.T),
        sources,
        np.array([move.target for move in moves], np.int64),
        hazards,
        gather(amounts, NODE_WEIGHTS, np.ones_like(widths)),
        gather(amounts, _SLOPE, np.ones_like(widths)),
        hazards @ np.eye(states)[sources],
        gather([process.paid.get(state) for state in range(states)], NODE_WEIGHTS, widths),
        gather([process.lumps.get(state) for state in range(states)], np.ones(1), np.ones_like(process.mesh.edges)),
    )
