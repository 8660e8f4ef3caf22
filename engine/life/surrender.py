"""What a policy would be paid if it were surrendered today."""

import numpy as np

from ..arrays import Array
from ..rates import RateModel
from .products.amounts import FIXED
from .products.formula import Evaluator, Reserve
from .products.policies import Policies
from .products.product import Window
from .products.table import EDGE
from .valuation import Valuation


def _is_open(policies: Policies, window: Window) -> Array:
    opens, closes = policies.window(window)
    return (opens < EDGE) & (closes > EDGE)


def surrender_values(valuation: Valuation, model: RateModel) -> Array | None:
    """For one life of each policy, the benefits of its best surrender that is open. None if the product has no such."""
    policies = valuation.policies
    product = policies.product
    if not product.surrenders:
        return None

    def variable(name: str) -> Array:
        return model.forwards(0.0) if name == "r" else policies.variable(name)

    def reserve(which: Reserve, _: object) -> Array:
        return valuation.technical if FIXED in which.amounts else valuation.technical_benefits

    today = Evaluator(variable, reserve)
    best = np.full(len(policies), -np.inf)
    for move in product.surrenders:
        paid = np.zeros(len(policies))
        for payment in product.payments:
            if (*payment.states, payment.target) == (move.source, move.target) and payment.kind == "benefit":
                amount = today(payment.amount) * (today(payment.chance) if payment.chance else 1.0)
                paid += np.where(_is_open(policies, payment.window), amount, 0.0)
        best = np.where((policies.state == move.source) & _is_open(policies, move.window), np.maximum(best, paid), best)
    return np.where(np.isneginf(best), 0.0, best)
