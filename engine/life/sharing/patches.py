"""Solves the nodes of boxes. What is found at a node, and how it is expanded, is up to a `Survey`."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ...simd import WIDTH
from ..products.policies import Policies
from ..products.product import MAX_HORIZON
from .boxes import Boxes, Name
from .chebyshev import SIDE, Expansion, expansion
from .sides import is_uncrossed

_NODES_AT_ONCE = 1024  # their payments by year take some ten megabytes
_CORNERS = [0, SIDE - 1, -SIDE, -1]  # among a box's nodes; in one dimension each is there twice


class Patch(NamedTuple):
    """A box's `series` [figure, coefficient], and their `errors`, which are infinite if a node had a problem.

    `yearly` has any further series, which are only ever summed over policies.
    """

    series: Array
    errors: Array
    yearly: Array = np.empty(0)


class Survey(Hashable, Protocol):
    """Two that are equal give the same patches."""

    @property
    def solutions(self) -> int:
        """How many a node takes, each about as costly as a policy's own."""

    def at_nodes(self, nodes: Policies, years: int) -> Array:
        """Its values, [node, ...], with NaN at a node that has a problem. None lasts for so many years."""

    def patch(self, values: Array, years: int, series: Expansion) -> Patch:
        """From the values at the nodes of one box, which has its own bound on the years."""


def _in_whole_packs(boxes: Boxes, nodes: int) -> tuple[Boxes, int]:
    """The boxes with those that share their pack of the solver's lanes, and how many are in a pack.

    A lane's last digit depends on the others in its pack. So a box always has the same company.
    """
    if nodes >= WIDTH:
        return boxes, 1
    together = WIDTH // nodes
    packs = np.unique(boxes.intervals // together)
    return Boxes(boxes.lattice, np.add.outer(together * packs, np.arange(together)).reshape(1, -1)), together


def _packs(years: Array, together: int) -> Array:
    """The boxes by [pack, place], shortest first. One that has no `years` leaves its place to its neighbour."""
    packs = np.arange(len(years)).reshape(-1, together)
    longest = packs[:, 0] + years[packs].argmax(axis=1)
    packs = np.where(years[packs] > 0, packs, longest[:, None])
    in_order = np.argsort(years[longest], kind="stable")
    return packs[in_order[years[longest][in_order] > 0]]


def _years(nodes: Policies, boxes: int, model: RateModel, axis: str | None) -> Array:
    """For each box, a bound on how long its nodes last, or 0 if it cannot stand for the policies in it."""
    horizons = nodes.horizon.reshape(boxes, -1)
    is_sound = nodes.has_dates.reshape(boxes, -1) & (horizons > 0) & (horizons < MAX_HORIZON - 1)
    usable = np.flatnonzero(is_sound.all(axis=1))
    corners = np.arange(len(nodes)).reshape(boxes, -1)[:, _CORNERS]
    years = np.zeros(boxes, int)
    at_once = _NODES_AT_ONCE // len(_CORNERS)
    for start in range(0, len(usable), at_once):
        chosen = usable[start : start + at_once]
        chosen = chosen[is_uncrossed(nodes.take(corners[chosen].ravel()), len(chosen), model, axis)]
        years[chosen] = horizons[chosen].max(axis=1) + 2
    return years


def patches_of(
    member: Policies, axis: str | None, boxes: Boxes, model: RateModel, survey: Survey
) -> Iterator[tuple[Name, Patch]]:
    """For policies that are like one `member` but for the age and the axis.

    A box gets none if it reaches past the contract's end or near the longest horizon, or if a break crosses it.
    """
    series = expansion(2 if axis else 1)
    size = len(series.from_values)
    boxes, together = _in_whole_packs(boxes, size)
    ages, values = boxes.nodes()

    def nodes_of(chosen: Array) -> Policies:
        varying = {axis: values[chosen].ravel()} if axis and values is not None else {}
        return member.varied(np.zeros(len(chosen) * size, int), ages[chosen].ravel(), varying)

    years = _years(nodes_of(np.arange(len(ages))), len(ages), model, axis)
    packs = _packs(years, together)
    names = boxes.names
    at_once = 1 if member.product.clocked_states else _NODES_AT_ONCE // (size * together)  # lines keep to no packs
    for start in range(0, len(packs), at_once):
        chosen = packs[start : start + at_once].ravel()
        solved = survey.at_nodes(nodes_of(chosen), years[chosen].max())
        for box, of_box in zip(chosen, np.split(solved, len(chosen)), strict=True):
            yield names[box], survey.patch(of_box, years[box], series)
