"""The standard formula's life stresses, as changes to a product's intensities and payments. All keep the mesh."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..products.formula import ZERO, combine, number
from ..products.policies import Policies
from ..products.policy_model import Move
from ..products.product import Kind, Product, Risk

BASE = "base"  # the name of the reserves without a shock


@dataclass(frozen=True)
class Sizes:
    """All are positive fractions, as in the file of parameters."""

    mortality: float
    longevity: float
    disability_first_year: float
    disability_later: float
    recovery: float
    expense: float
    expense_inflation: float
    revision: float
    lapse_up: float
    lapse_down: float
    lapse_down_limit: float
    lapse_mass: float
    catastrophe: float


@dataclass(frozen=True)
class Shock:
    """One set of changed assumptions.

    Attributes:
        factors: What multiplies the intensities with each risk.
        lapse_limit: The most by which the intensity of a lapse may fall.
        catastrophe: What is added to the intensity of each death.
        expenses: What multiplies the expenses.
        inflation: The rise in their yearly inflation, from today.
        revision: What multiplies the benefits that are revisable.
    """

    factors: tuple[tuple[Risk, float], ...] = ()
    lapse_limit: float = math.inf
    catastrophe: float = 0.0
    expenses: float = 1.0
    inflation: float = 0.0
    revision: float = 1.0

    def factor_on(self, kind: Kind, is_revisable: bool) -> float:
        """What multiplies a payment, but for the inflation."""
        return self.expenses if kind == "expense" else self.revision if is_revisable else 1.0

    def extra_inflation(self, policies: Policies) -> Array:
        """For each policy, the yearly factor by which its expenses grow faster."""
        own = np.zeros(len(policies)) + policies.fixed(policies.product.expense_inflation)
        return 1 + self.inflation / (1 + own)


NO_SHOCK = Shock()


class Strike(NamedTuple):
    """A shock that starts at each whole year, and which may be another for the `first` year from then."""

    later: Shock
    first: Shock | None = None


class Projection(NamedTuple):
    """For one life of each policy, in the money of each year, and times the chance of being in the state then.

    Attributes:
        reserves: By the name of a strike, [live state, year, policy].
        option_costs: By lapse, what it would cost if all used it then, [year, policy]; -infinity where it is closed.
    """

    reserves: dict[str, Array]
    option_costs: dict[Move, Array]

    def take(self, rows: Array) -> "Projection":
        """For some of the policies, in order."""
        chosen = slice(len(rows)) if len(rows) and rows[-1] == len(rows) - 1 else rows
        return Projection(*({key: values[..., chosen] for key, values in part.items()} for part in self))  # type: ignore[arg-type]


def strikes_on(product: Product, sizes: Sizes) -> dict[str, Strike]:
    """Those that touch the product. Most have the name of their stress; that on expenses takes two."""
    risks = {transition.risk for transition in product.transitions}
    strikes = {BASE: Strike(NO_SHOCK)}
    if "mortality" in risks:
        strikes["mortality"] = Strike(Shock((("mortality", 1 + sizes.mortality),)))
        strikes["longevity"] = Strike(Shock((("mortality", 1 - sizes.longevity),)))
        strikes["catastrophe"] = Strike(NO_SHOCK, Shock(catastrophe=sizes.catastrophe))
    if risks & {"disability", "recovery"}:
        rises = sizes.disability_later, sizes.disability_first_year
        strikes["disability"] = Strike(
            *(Shock((("disability", 1 + rise), ("recovery", 1 - sizes.recovery))) for rise in rises)
        )
    if "lapse" in risks:
        strikes["lapse_up"] = Strike(Shock((("lapse", 1 + sizes.lapse_up),)))
        strikes["lapse_down"] = Strike(Shock((("lapse", 1 - sizes.lapse_down),), lapse_limit=sizes.lapse_down_limit))
    if any(payment.kind == "expense" for payment in product.payments):
        strikes["no expenses"] = Strike(Shock(expenses=0.0))
        strikes["inflated expenses"] = Strike(Shock(inflation=sizes.expense_inflation))
    if any(payment.is_revisable for payment in product.payments):
        strikes["revision"] = Strike(Shock(revision=1 + sizes.revision))
    return strikes


def struck_twice(product: Product) -> list[int]:
    """The states in which the catastrophe seems to strike one life more than once.

    They have several moves with a risk of mortality. If someone can still die after one of those, there are two lives.
    """
    deaths = {(each.source, each.target) for each in product.transitions if each.risk == "mortality"}
    mortal = sorted({source for source, _ in deaths})
    states = []
    for state in mortal:
        targets = {target for source, target in deaths if source == state}
        if len(targets) > 1 and targets.isdisjoint(mortal):
            states.append(state)
    return states


@lru_cache(maxsize=64)
def with_kink_of_limit(product: Product, sizes: Sizes) -> Product:
    """The same product, whose mesh also has an edge wherever the fall in a lapse intensity reaches its limit."""
    markers = []
    for each in product.transitions:
        if each.risk == "lapse" and each.intensity.names & {"age", "t", "year"}:
            fall = combine(
                "min", combine("*", number(sizes.lapse_down), each.intensity), number(sizes.lapse_down_limit)
            )
            markers.append(replace(each, intensity=combine("*", ZERO, fall), risk=None))
    return replace(product, transitions=(*product.transitions, *markers))
