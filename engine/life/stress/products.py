"""A product and its policies with changed assumptions. The technical product is left as it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ..products.formula import Formula, combine, number
from ..products.policies import Policies
from ..products.product import Product, Risk


@dataclass(frozen=True, eq=False)
class Changes:
    """`factors` multiply the intensities with each risk. `parameters` have formulas in a policy's present ones."""

    factors: Mapping[Risk, float] = field(default_factory=dict)
    expenses: float = 1.0
    parameters: Mapping[str, Formula] = field(default_factory=dict)

    def applied(self, policies: Policies) -> Policies:
        """To valid policies, whose premiums are known."""
        parameters = dict(policies.parameters)
        for name in self.parameters.keys() & parameters.keys():
            parameters[name] = np.zeros(len(policies)) + policies.fixed(self.parameters[name])
        return replace(policies, product=_changed(policies.product, self), parameters=parameters)


def _times(formula: Formula, factor: float) -> Formula:
    return formula if factor == 1 else combine("*", number(factor), formula)


@lru_cache(maxsize=256)  # the same product for each batch, so that they can share work
def _changed(product: Product, changes: Changes) -> Product:
    transitions = tuple(
        replace(each, intensity=_times(each.intensity, changes.factors.get(each.risk, 1.0))) if each.risk else each
        for each in product.transitions
    )
    payments = tuple(
        replace(each, amount=_times(each.amount, changes.expenses)) if each.kind == "expense" else each
        for each in product.payments
    )
    return replace(product, transitions=transitions, payments=payments)
