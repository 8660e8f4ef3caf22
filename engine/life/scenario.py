"""What-ifs: the same policies on another model, on other assumptions, or both. The technical product stays as it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ..rates import RateModel
from .products.algebra import over, plus, times
from .products.formula import ONE, Formula, combine, named, number
from .products.policies import Policies
from .products.product import Product, Risk


@dataclass(frozen=True, eq=False)
class Changes:
    """`factors` multiply the intensities with each risk. `parameters` have formulas in a policy's present ones.

    Unless it `has_options`, nobody surrenders or goes paid-up. `expense_inflation` replaces the product's, and
    mortality falls by the share `improvement` more each year.
    """

    factors: Mapping[Risk, float] = field(default_factory=dict)
    expenses: float = 1.0
    parameters: Mapping[str, Formula] = field(default_factory=dict)
    has_options: bool = True
    expense_inflation: float | None = None
    improvement: float = 0.0

    @property
    def only_scales(self) -> bool:
        """Whether the product's own kernel can take it, with other settings."""
        return not self.parameters and self.expense_inflation is None and not self.improvement

    def applied(self, policies: Policies) -> Policies:
        """Valid policies with known premiums, changed. They keep any technical reserves that still hold."""
        parameters = dict(policies.parameters)
        for name in self.parameters.keys() & parameters.keys():
            parameters[name] = np.zeros(len(policies)) + policies.fixed(self.parameters[name])
        technical = policies.product.technical
        is_touched = technical and not self.parameters.keys().isdisjoint(technical.product.names | technical.rate.names)
        reserves = None if is_touched or self.parameters.keys() & {"duration", "paid_up"} else policies.reserves
        return replace(policies, product=_changed(policies.product, self), parameters=parameters, reserves=reserves)


@dataclass(frozen=True, eq=False)
class Scenario:
    """Premiums stay as they were, unless it changes them.

    A policy that cannot be valued in a scenario that `is_required` is rejected. In any other, its reserve is NaN.
    """

    name: str
    model: RateModel
    changes: Changes | None = None
    is_required: bool = True


def _compounded(rate: Formula) -> Formula:
    """(1 + rate)^t."""
    return combine("**", plus(ONE, rate), named("t"))


@lru_cache(maxsize=256)  # the same product for each batch, so that its kernel is generated once
def _changed(product: Product, changes: Changes) -> Product:
    if not changes.has_options:
        return product.without_options
    transitions = []
    for each in product.transitions:
        intensity = times(number(changes.factors.get(each.risk, 1.0)), each.intensity) if each.risk else each.intensity
        if each.risk == "mortality" and changes.improvement:
            intensity = combine("*", intensity, _compounded(number(-changes.improvement)))
        transitions.append(replace(each, intensity=intensity))
    inflation = product.expense_inflation
    factor = number(changes.expenses)
    if changes.expense_inflation is not None:
        inflation = number(changes.expense_inflation)
        factor = times(factor, over(_compounded(inflation), _compounded(product.expense_inflation)))
    payments = [
        replace(each, amount=times(factor, each.amount)) if each.kind == "expense" else each
        for each in product.payments
    ]
    return replace(product, transitions=tuple(transitions), payments=tuple(payments), expense_inflation=inflation)
