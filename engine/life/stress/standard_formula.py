"""From the stresses of each year to capital, and from that to the risk margin.

The life module is sqrt(s' C s), where lapse is the largest of its three stresses. The risk margin is

    cost of capital * sum over t >= 0 of max(decay^t, floor) SCR(t) P(t + 1)

SCR(t) is the life module and operational risk, and P has the prices of the curve without the volatility adjustment.
"""

import datetime
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from ...arrays import Array
from ...rates.stressed import InterestStress
from .run_off import STRESSES, RunOff, Stress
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
    """Shares of a year's `premiums` and of a positive `reserve`, and the `limit` as a share of the life module."""

    premiums: float
    reserve: float
    limit: float


@dataclass(frozen=True, eq=False)
class Rules:
    """One set. `correlations` is in the order of `LIFE_RISKS`."""

    name: str
    in_force_from: datetime.date
    sizes: Sizes
    netted: frozenset[Stress]
    correlations: Array
    operational: Operational
    cost_of_capital: float
    decay: float
    decay_floor: float
    up: InterestStress
    down: InterestStress
    parameters: list[Parameter]

    def counted(self, run_off: RunOff) -> dict[str, Array]:
        """What each stress adds to the book's total, by year. One that is netted may take some away."""
        return {
            stress: net if stress in self.netted else rises
            for stress, net, rises in zip(STRESSES, run_off.net, run_off.rises, strict=True)
        }

    def charges(self, run_off: RunOff) -> dict[str, Array]:
        """The capital for each stress of a whole book, and for `lapse`, by year."""
        charges = {stress: np.maximum(values, 0.0) for stress, values in self.counted(run_off).items()}
        return charges | {"lapse": np.max([charges[stress] for stress in _LAPSES], axis=0)}

    def contributions(self, run_off: RunOff) -> Array:
        """[risk, year]: each one's part of the life module, by Euler's rule. They add up to it."""
        charges = self.charges(run_off)
        alone = np.array([charges[risk] for risk in LIFE_RISKS])
        weighted = alone * (self.correlations @ alone)
        life = np.sqrt(weighted.sum(axis=0))
        return np.divide(weighted, life, out=np.zeros(alone.shape), where=life > 0)

    def operational_risk(self, life: Array, premiums: Array, reserves: Array) -> Array:
        """By year."""
        shares = self.operational
        exposure = np.maximum(shares.premiums * premiums, shares.reserve * np.maximum(reserves, 0))
        return np.minimum(shares.limit * life, exposure)

    def costs(self, capital: Array, prices: Array) -> Array:
        """Each year's part of the risk margin, given the `prices` at the end of each."""
        weights = np.maximum(self.decay ** np.arange(len(capital)), self.decay_floor)
        return self.cost_of_capital * weights * capital * prices
