"""From the stresses of each year to capital, and from that to the risk margin.

The life module, and the health module, is sqrt(s' C s), where lapse is the largest of its three stresses. The two are
combined in the same way. The risk margin is

    cost of capital * sum over t >= 0 of max(decay^t, floor) SCR(t) P(t + 1)

SCR(t) is those modules and operational risk, and P has the prices of the curve without the volatility adjustment.
"""

import datetime
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from ...arrays import Array
from ...rates.stressed import InterestStress
from ..products.product import Line
from .directions import STRESSES, Stress
from .run_off import RunOff
from .shocks import Sizes

LifeRisk = Literal["mortality", "longevity", "disability", "expense", "revision", "lapse", "catastrophe"]
LIFE_RISKS: tuple[LifeRisk, ...] = get_args(LifeRisk)
Evidence = Literal["legal", "secondary", "unconfirmed"]
_LAPSES = ("lapse_up", "lapse_down", "lapse_mass")


class Parameter(NamedTuple):
    """One figure of the rules in words, and how far it has been confirmed."""

    name: str
    value: str
    evidence: Evidence
    source: str


class Operational(NamedTuple):
    """Shares of a year's `premiums` and of a positive `reserve`, and the `limit` as a share of the other capital.

    The premiums count twice as far as they have risen by more than `growth` in a year.
    """

    premiums: float
    reserve: float
    limit: float
    growth: float

    def counted_premiums(self, last: float, before: float | None) -> float:
        """From those of the last twelve months, and of the twelve before."""
        return last + (0.0 if before is None else max(0.0, last - (1 + self.growth) * before))

    def capital(self, others: Array, premiums: Array, reserves: Array) -> Array:
        """By year."""
        exposure = np.maximum(self.premiums * premiums, self.reserve * np.maximum(reserves, 0))
        return np.minimum(self.limit * others, exposure)


@dataclass(frozen=True, eq=False)
class Rules:
    """One set. `correlations` is in the order of `LIFE_RISKS`, and serves the health module too."""

    name: str
    in_force_from: datetime.date
    sizes: Sizes
    health_sizes: Sizes
    netted: frozenset[Stress]
    correlations: Array
    life_with_health: float
    operational: Operational
    cost_of_capital: float
    decay: float
    decay_floor: float
    up: InterestStress
    down: InterestStress
    parameters: list[Parameter]

    def sizes_for(self, line: Line) -> Sizes:
        return self.health_sizes if line == "health" else self.sizes

    def counted(self, net: Array, rises: Array) -> Array:
        """What each stress (first axis) adds to the book's total. One that is netted may take some away."""
        return np.array([(net if stress in self.netted else rises)[at] for at, stress in enumerate(STRESSES)])

    def charges(self, run_off: RunOff) -> dict[str, Array]:
        """The capital for each stress of a whole module, and for `lapse`, by year."""
        charges = dict[str, Array](zip(STRESSES, np.maximum(self.counted(run_off.net, run_off.rises), 0), strict=True))
        return charges | {"lapse": np.max([charges[stress] for stress in _LAPSES], axis=0)}

    def contributions(self, run_off: RunOff) -> Array:
        """[risk, year]: each one's part of the module, by Euler's rule. They add up to it."""
        charges = self.charges(run_off)
        alone = np.array([charges[risk] for risk in LIFE_RISKS])
        weighted = alone * (self.correlations @ alone)
        module = np.sqrt(weighted.sum(axis=0))
        return np.divide(weighted, module, out=np.zeros(alone.shape), where=module > 0)

    def module(self, run_off: RunOff) -> Array:
        """By year."""
        return self.contributions(run_off).sum(axis=0)

    def underwriting(self, life: Array, health: Array) -> Array:
        """The two modules together."""
        return np.sqrt(life**2 + health**2 + 2 * self.life_with_health * life * health)

    def costs(self, capital: Array, prices: Array) -> Array:
        """Each year's part of the risk margin, given the `prices` at the end of each."""
        weights = np.maximum(self.decay ** np.arange(len(capital)), self.decay_floor)
        return self.cost_of_capital * weights * capital * prices
