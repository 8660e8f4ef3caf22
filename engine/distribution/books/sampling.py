"""Weighted samples of a book, whose sums are unbiased for the book's.

Units are drawn in proportion to their size, one from each of equal strata along the book's order. Large ones are
taken for certain.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...life.products.policies import Policies


class Sample(NamedTuple):
    """`hits` units were drawn from each of `rows`, and each unit stands for `weights` of them."""

    rows: Array
    hits: Array
    weights: Array
    certain: Array

    def standing_for(self, policies: Policies) -> Policies:
        """Where a unit is a whole policy: the drawn ones, with counts that stand for all."""
        chosen = policies.take(self.rows)
        return replace(chosen, count=chosen.count * self.hits * self.weights)

    def squared_error(self, terms: Array) -> Array:
        """The variance of a weighted sum of `terms` [..., row], from the differences between neighbouring strata."""
        drawn = np.repeat(np.flatnonzero(~self.certain), self.hits[~self.certain])
        return (np.diff(terms[..., drawn] / self.hits[drawn]) ** 2).sum(axis=-1) / 2


@dataclass(frozen=True, eq=False)
class Design:
    """Each row has some `units`, of which a sample is `expected` to hold this many."""

    units: Array
    expected: Array

    @classmethod
    def of_lives(cls, sizes: Array, units: Array, most: int) -> "Design":
        """About `most` units, where `sizes` are those of whole rows. A row of no size is never drawn."""
        certain = np.zeros(len(sizes), bool)
        while True:
            wanted = max(most - units[certain].sum(), 1)
            left = sizes[~certain].sum()
            expected = np.where(certain, units, wanted * sizes / (left or 1))
            if not np.any(expected > units):
                return cls(units, expected)
            certain = expected >= units

    @classmethod
    def of_policies(cls, sizes: Array, most: int) -> "Design":
        """At most this many whole rows."""
        return cls.of_lives(sizes, np.ones(len(sizes)), most)

    def draw(self, random: np.random.Generator) -> Sample:
        """Draw one unit from each stratum, and take the certain ones."""
        certain = self.expected >= self.units
        ends = np.cumsum(np.where(certain, 0, self.expected))
        strata = round(ends[-1])
        marks = (np.arange(strata) + random.random(strata)) * (ends[-1] / max(strata, 1))
        hits = np.bincount(np.searchsorted(ends, marks), minlength=len(ends))
        hits[certain] = self.units[certain]
        rows = np.flatnonzero(hits)
        return Sample(rows, hits[rows], self.units[rows] / self.expected[rows], certain[rows])
