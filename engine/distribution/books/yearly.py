"""Some policies as one matrix a year, at each of some levels of longevity's random walk.

The matrix M takes the reserves v at the end of a year to its start, on the forward curve: v(y) = M(y, K) v(y + 1).
The first entry of v is the constant 1, so the first column of M has the year's payments. The other entries are the
reserves for a unit of each holding. Of order 2, v also has the second moments.

In year y the walk K is normal with variance y s^2. A function of it is kept at Gauss and Hermite's nodes, in standard
deviations. Its expectation a year earlier then follows from Mehler's formula: the coefficient of the n-th Hermite
polynomial is multiplied by (y / (y + 1))^(n / 2).
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e

from ...arrays import Array
from ...life.kernel.spreads import forward_curve
from ...life.preparation import process_of
from ...life.products.longevity import with_walk_held
from ...life.products.policies import Policies, Span
from ...life.solver.discount import after_tax
from ...life.solver.equations import CONSTANT
from ...life.solver.monomials import Key
from ...life.technical import with_reserves
from ...rates import RateModel
from ...simd import WIDTH
from .conditional import Pack, tabulated

NODES = 7  # with a step of 0.03 they give a variance to 1e-8. It is odd, so that the middle one is K = 0.


class Nodes:
    """The levels of the walk at which functions are kept, in standard deviations, and their `chances`."""

    def __init__(self, count: int) -> None:
        self.levels, weights = hermite_e.hermegauss(count)
        self.chances = weights / weights.sum()
        self._to_coefficients = np.linalg.inv(hermite_e.hermevander(self.levels, count - 1))

    def __len__(self) -> int:
        return len(self.levels)

    def at(self, levels: Array) -> Array:
        """The weights [..., node] that give a function's value at other levels."""
        return hermite_e.hermevander(levels, len(self) - 1) @ self._to_coefficients

    def expectation(self, year: int) -> Array:
        """The weights [node in this year, node in the next] that give a function's mean a year on."""
        damping = math.sqrt(year / (year + 1)) ** np.arange(len(self))
        return hermite_e.hermevander(self.levels, len(self) - 1) * damping @ self._to_coefficients


class Yearly:
    """For policies whose product does not use duration. Without a `walk` there is one node.

    Attributes:
        keys: The unknowns, with the constant first.
        degrees: Each one's power of money.
        today: [policy, unknown]: the moment of this order, as a sum of the unknowns.
    """

    def __init__(
        self, policies: Policies, model: RateModel, walk: bool, order: int = 1, first_year: bool = False
    ) -> None:
        self.policies = policies
        self.nodes = Nodes(NODES if walk else 1)
        self.years = 1 if first_year else math.floor(policies.horizon.max() + 1e-6) + 1
        lanes = with_reserves(policies)[0].take(np.repeat(np.arange(len(policies)), len(self.nodes)))
        if walk:
            lanes = with_walk_held(lanes, np.tile(self.nodes.levels, len(policies)))
        if first_year:
            lanes = replace(lanes, span=Span(np.zeros(len(lanes)), np.ones(len(lanes)), np.zeros(len(lanes))))
        self._packs = [
            _pack(lanes.take(slice(start, start + WIDTH)), model, order) for start in range(0, len(lanes), WIDTH)
        ]
        self.keys = list(dict.fromkeys([CONSTANT, *(key for _, keys in self._packs for key in keys)]))
        self.degrees = np.array([sum(len(factor.monomial) for factor in key) for key in self.keys])
        index = {key: number for number, key in enumerate(self.keys)}
        self._places = [np.array([index[key] for key in keys]) for _, keys in self._packs]
        today = np.zeros((len(self._packs), WIDTH, len(self.keys)))
        for lanes_today, (pack, _), places in zip(today, self._packs, self._places, strict=True):
            lanes_today[: pack.moments.shape[2], places] = pack.moments[order - 1].T
        self.today = today.reshape(-1, len(self.keys))[: len(lanes) : len(self.nodes)]

    def matrices(self, year: int) -> Array:
        """M, as [node, policy, unknown at the start, unknown at the end]."""
        size = len(self.keys)
        matrices = np.zeros((len(self._packs), WIDTH, size, size))
        matrices[..., 0, 0] = 1
        for block, (pack, _), places in zip(matrices, self._packs, self._places, strict=True):
            if year < len(pack.table):
                block[:, places[pack.rows], places[pack.columns]] = pack.table[year, 0].T
        by_lane = matrices.reshape(-1, size, size)[: len(self.policies) * len(self.nodes)]
        return by_lane.reshape(len(self.policies), len(self.nodes), size, size).swapaxes(0, 1)

    def flows(self, walks: Array) -> Array:
        """The present value of each year's payments, [policy, path, year], on walks [path, year] with unit steps."""
        held = np.repeat(self.today[:, None, 1:], len(walks), axis=1)
        flows = np.empty((*held.shape[:2], self.years))
        for year in range(self.years):
            weights = self.nodes.at(walks[:, year] / math.sqrt(max(year, 1)))
            moved = np.einsum("npsu,sn->psu", held @ self.matrices(year)[:, :, 1:], weights)
            flows[..., year] = moved[..., 0]
            held = moved[..., 1:]
        return flows

    @cached_property
    def after_a_year(self) -> Array:
        """The reserves at time 1, split by the year in which they are paid: [node, policy, unknown, year].

        They are expected over the walk's later steps. The constant is 1, as a payment in year 0.
        """
        reserves = np.zeros((len(self.nodes), len(self.policies), len(self.keys), self.years))
        for year in range(self.years - 1, 0, -1):
            matrices = self.matrices(year)
            reserves = matrices @ np.tensordot(self.nodes.expectation(year), reserves, 1)
            reserves[:, :, 1:, year] = matrices[:, :, 1:, 0]
        reserves[:, :, 0, 0] = 1
        return reserves

    @cached_property
    def first_year(self) -> Array:
        """[policy, unknown]: today's moment, as a sum of the unknowns at time 1."""
        return np.einsum("pu,puv->pv", self.today, self.matrices(0)[0])

    @cached_property
    def given_first_step(self) -> Array:
        """The present value of each year's payments: [node, policy, year]."""
        return np.einsum("pu,npuy->npy", self.first_year, self.after_a_year)


def _pack(lanes: Policies, model: RateModel, order: int) -> tuple[Pack, list[Key]]:
    process = process_of(lanes, forward_curve(model)).on_curve(after_tax(model, lanes.product.tax), 1)
    return tabulated(process, lanes.state, order, np.arange(math.floor(lanes.horizon.max() + 1e-6) + 2.0))
