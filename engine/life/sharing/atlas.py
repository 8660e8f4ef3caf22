"""Interpolates policies' unit values in boxes, and keeps the solved boxes for a portfolio's other batches.

Whether a box is used depends on the batch alone, and its solution on the box alone. So no figure depends on what the
atlas already holds.
"""

import threading
from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.formula import TIME_NAMES
from ..products.policies import Policies
from ..tally import FIGURES, YEARS, CashFlows
from . import chebyshev
from .boxes import Boxes, Name, distinct_rows
from .estimate import Estimate
from .lattice import Extent, Lattice, lattice_of, rounded_extent
from .patches import Patch, patches_of

_FEWEST_IN_GROUP = 100  # a smaller group is valued sooner than it is probed
_MOST_BATCHES = 16  # that are counted on to use a box again; a sorted file may have none that does
_SPARSE = 40  # with at most this many values that are not whole, a parameter tells groups apart and is no axis
_LOOKED_AT = 2000  # rows, to count those values
_MOST_BYTES = 200 * 2**20  # of patches; further ones are solved again for each batch


class _Group(NamedTuple):
    """Policies that differ only in age, `axis` and amounts. `member` is one of them, and `key` names them."""

    key: Hashable
    member: Policies
    axis: str | None
    rows: Array
    ages: Array
    values: Array | None


class _Placed(NamedTuple):
    """Some policies, each with its box among the `patches` and its coordinates there."""

    rows: Array
    box_of: Array
    at: Array
    patches: list[Patch]


def _axis(policies: Policies, names: list[str]) -> str | None:
    """The parameter with the most values. Whole ones do not count, since they mostly lie on cuts."""
    counts = {}
    for name in set(names) & policies.parameters.keys():
        values = policies.parameters[name][:: len(policies) // _LOOKED_AT + 1]
        counts[name] = len(np.unique(values[values % 1 != 0]))
    return max((name for name in names if counts.get(name, 0) > _SPARSE), key=counts.__getitem__, default=None)


def _groups(policies: Policies, model: RateModel) -> Iterator[_Group]:
    names = sorted(policies.product.shape_names - TIME_NAMES)
    axis = _axis(policies, names)
    facts = [policies.state, *(policies.variable(name) for name in names if name != axis)]
    members, numbers = distinct_rows(facts)
    sizes = np.bincount(numbers)
    in_order = np.argsort(numbers.astype(np.min_scalar_type(len(members))), kind="stable")
    ends = np.cumsum(sizes)
    for number in np.flatnonzero(sizes >= _FEWEST_IN_GROUP):
        rows = in_order[ends[number] - sizes[number] : ends[number]]
        key = policies.product, model, policies.date, axis, *(float(fact[members[number]]) for fact in facts)
        values = policies.parameters[axis][rows] if axis else None
        yield _Group(key, policies.take(rows[:1]), axis, rows, policies.age[rows], values)


def _joined(parts: list[_Placed]) -> _Placed:
    firsts = np.cumsum([0, *(len(part.patches) for part in parts)])
    return _Placed(
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.box_of + first for part, first in zip(parts, firsts, strict=False)]),
        np.concatenate([part.at for part in parts], axis=1),
        [patch for part in parts for patch in part.patches],
    )


def _cash_flows(policies: Policies, placed: _Placed, degrees: Array, weights: Array) -> CashFlows:
    moments = chebyshev.moments(weights, degrees, placed.box_of, placed.at, len(placed.patches))
    totals = np.zeros((len(weights), FIGURES, YEARS))
    for patch, of_box in zip(placed.patches, moments[:, :, None], strict=True):
        terms, coefficients, _, years = patch.yearly.shape
        totals[:, :, :years] += (of_box @ patch.yearly.reshape(terms, coefficients, -1)).reshape(terms, FIGURES, years)
    return CashFlows.of_terms(policies.product, totals)


class Atlas:
    """For a portfolio of about this many `batches`. Threads may share one."""

    def __init__(self, batches: int = 1) -> None:
        self._batches = min(batches, _MOST_BATCHES)
        self._lattices = dict[tuple[Hashable, Extent], Lattice | None]()
        self._patches = dict[Hashable, dict[Name, Patch]]()
        self._locks = dict[Hashable, threading.Lock]()
        self._bytes = 0

    def _lattice(self, group: _Group, model: RateModel) -> Lattice | None:
        extent = rounded_extent(group.ages, group.values)
        if (group.key, extent) not in self._lattices:
            self._lattices[group.key, extent] = lattice_of(group.member, group.axis, extent, model)
        return self._lattices[group.key, extent]

    def _solved(self, group: _Group, boxes: Boxes, model: RateModel, expected_too: bool) -> list[Patch | None]:
        """None for a box that reaches past the contract's end, or past the longest horizon."""
        key = group.key, boxes.lattice, expected_too
        names = boxes.names
        with self._locks.setdefault(key, threading.Lock()):
            known = self._patches.setdefault(key, {})
            missing = np.flatnonzero([name not in known for name in names])
            new = {}
            if len(missing):
                new = dict(patches_of(group.member, group.axis, boxes.take(missing), model, expected_too))
            if self._bytes < _MOST_BYTES:
                self._bytes += sum(patch.yearly.nbytes for patch in new.values())
                known |= new
        return [known.get(name) or new.get(name) for name in names]

    def _pays(self, counts: Array, nodes: int) -> Array:
        """Whether each box is likely to hold as many policies as it has nodes, in all batches together.

        One policy alone says nothing of that, so then the crowding of the others decides.
        """
        neighbours = counts @ (counts - 1) / max(counts.sum(), 1)
        return np.where(counts == 1, min(neighbours / 2, 1), counts) * self._batches >= nodes

    def _placed(self, group: _Group, model: RateModel, expected_too: bool) -> _Placed | None:
        lattice = self._lattice(group, model)
        if lattice is None:
            return None
        boxes, box_of = Boxes.around(lattice, group.ages, group.values)
        u, v = boxes.coordinates(box_of, group.ages, group.values)
        is_inside = (np.abs(u) <= 1) & (np.abs(v) <= 1)
        counts = np.bincount(box_of[is_inside], minlength=boxes.intervals.shape[1])
        is_used = self._pays(counts, nodes=chebyshev.SIDE ** (2 if group.axis else 1))
        if not is_used.any():
            return None

        patches = self._solved(group, boxes.take(is_used), model, expected_too)
        is_used[is_used] = [patch is not None for patch in patches]
        kept = is_inside & is_used[box_of]
        numbers = np.cumsum(is_used) - 1
        return _Placed(
            group.rows[kept], numbers[box_of[kept]], np.array([u[kept], v[kept]]), list(filter(None, patches))
        )

    def estimate(self, policies: Policies, model: RateModel, expected_too: bool) -> Estimate | None:
        """For those of some valid policies that lie in a box with enough others."""
        groups = list(_groups(policies, model))
        parts = [part for group in groups if (part := self._placed(group, model, expected_too)) and part.patches]
        if not parts:
            return None
        placed = _joined(parts)
        degrees = chebyshev.expansion(2 if groups[0].axis else 1).degrees
        series = np.array([patch.units for patch in placed.patches])
        errors = np.array([patch.errors for patch in placed.patches]).T
        return Estimate(
            placed.rows,
            chebyshev.evaluated(series, degrees, placed.box_of, placed.at),
            errors.take(placed.box_of, axis=1),
            partial(_cash_flows, policies, placed, degrees),
        )
