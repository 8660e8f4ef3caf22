"""Places policies in boxes, and keeps the solved boxes for a portfolio's other batches.

Whether a box is used depends on the batch alone, and its solution on the box alone. So no figure depends on what the
atlas already holds.
"""

import threading
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..products.formula import TIME_NAMES
from ..products.policies import Policies
from . import chebyshev
from .boxes import Boxes, Name, distinct_rows
from .lattice import Extent, Lattice, lattice_of, rounded_extent
from .patches import Patch, Survey, patches_of
from .sides import sides_today

_FEWEST = 200  # policies of a product in a batch; fewer are valued sooner one by one
_FEWEST_IN_GROUP = 100  # a smaller group is valued sooner than it is probed
_MOST_BATCHES = 16  # that are counted on to use a box again; a sorted file may have none that does
_SPARSE = 40  # with at most this many values that are not whole, a parameter tells groups apart and is no axis
_LOOKED_AT = 2000  # rows, to count those values
_MOST_BYTES = 300 * 2**20  # of patches; further ones are solved again for each batch


class _Group(NamedTuple):
    """Policies that differ only in age, `axis` and amounts. `member` is one of them, and `key` names them."""

    key: Hashable
    member: Policies
    axis: str | None
    rows: Array
    ages: Array
    values: Array | None


class Placed(NamedTuple):
    """Some policies, each with its box among the `patches` and its coordinates there. `degrees` are the series'."""

    rows: Array
    box_of: Array
    at: Array
    patches: list[Patch]
    degrees: Array

    @property
    def values(self) -> Array:
        """[figure, policy]."""
        series = np.array([patch.series for patch in self.patches])
        return chebyshev.evaluated(series, self.degrees, self.box_of, self.at)

    @property
    def errors(self) -> Array:
        """Likewise."""
        return np.array([patch.errors for patch in self.patches]).T.take(self.box_of, axis=1)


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


def _is_like_its_nodes(group: _Group, boxes: Boxes, box_of: Array, model: RateModel) -> Array:
    """Whether each policy meets the same conditions as a corner of its box. A narrow one can lie between the nodes."""

    def positions(ages: Array, values: Array | None) -> Array:
        varying = {group.axis: values} if group.axis and values is not None else {}
        return sides_today(group.member.varied(np.zeros(len(ages), int), ages, varying), model, group.axis)

    ages, values = boxes.nodes()
    of_corners = positions(ages[:, 0], None if values is None else values[:, 0])
    if not len(of_corners):
        return np.ones(len(box_of), bool)
    return np.all(positions(group.ages, group.values) == of_corners[:, box_of], axis=0)


def _joined(parts: list[Placed]) -> Placed:
    firsts = np.cumsum([0, *(len(part.patches) for part in parts)])
    return Placed(
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.box_of + first for part, first in zip(parts, firsts, strict=False)]),
        np.concatenate([part.at for part in parts], axis=1),
        [patch for part in parts for patch in part.patches],
        parts[0].degrees,
    )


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

    def _solved(self, group: _Group, boxes: Boxes, model: RateModel, survey: Survey) -> list[Patch | None]:
        """None for a box that cannot stand for its policies."""
        key = group.key, boxes.lattice, survey
        names = boxes.names
        with self._locks.setdefault(key, threading.Lock()):
            known = self._patches.setdefault(key, {})
            missing = np.flatnonzero([name not in known for name in names])
            new = {}
            if len(missing):
                new = dict(patches_of(group.member, group.axis, boxes.take(missing), model, survey))
            if self._bytes < _MOST_BYTES:
                self._bytes += sum(patch.series.nbytes + patch.yearly.nbytes for patch in new.values())
                known |= new
        return [known.get(name) or new.get(name) for name in names]

    def _pays(self, counts: Array, solutions: int) -> Array:
        """Whether each box is likely to hold as many policies as it takes solutions, in all batches together.

        The first policy in a box says nothing of other batches. For one that is alone, the other boxes decide.
        """
        neighbours = counts @ (counts - 1) / max(counts.sum(), 1)
        others = np.where(counts == 1, min(neighbours / 2, 1), counts - 1)
        return 1 + others * self._batches >= solutions

    def _placed(self, group: _Group, model: RateModel, survey: Survey) -> Placed | None:
        lattice = self._lattice(group, model)
        if lattice is None:
            return None
        boxes, box_of = Boxes.around(lattice, group.ages, group.values)
        u, v = boxes.coordinates(box_of, group.ages, group.values)
        is_inside = (np.abs(u) <= 1) & (np.abs(v) <= 1) & _is_like_its_nodes(group, boxes, box_of, model)
        counts = np.bincount(box_of[is_inside], minlength=boxes.intervals.shape[1])
        series = chebyshev.expansion(2 if group.axis else 1)
        is_used = self._pays(counts, solutions=len(series.from_values) * survey.solutions)
        if not is_used.any():
            return None

        patches = self._solved(group, boxes.take(is_used), model, survey)
        is_used[is_used] = [patch is not None for patch in patches]
        kept = is_inside & is_used[box_of]
        numbers = np.cumsum(is_used) - 1
        at = np.array([u[kept], v[kept]])
        return Placed(group.rows[kept], numbers[box_of[kept]], at, list(filter(None, patches)), series.degrees)

    @staticmethod
    def may_serve(policies: Policies) -> bool:
        """A technical reserve depends on a policy's amounts, so such products share nothing."""
        return len(policies) >= _FEWEST and not policies.product.technical

    def placed(self, policies: Policies, model: RateModel, survey: Survey) -> Placed | None:
        """Those of some valid policies that lie in a box with enough others."""
        parts = [self._placed(group, model, survey) for group in _groups(policies, model)]
        usable = [part for part in parts if part and part.patches]
        return _joined(usable) if usable else None
