"""Whether the chain decides the reserve. A curve does not fix a chain's volatility, and what uses `r` depends on it."""

import math
from functools import lru_cache

from ..engine.life.products.product import Product
from ..engine.life.scenario import Scenario
from ..engine.rates import RateModel, anchoring
from ..reports.tables import amount
from ..reports.volatility import THREE_WAYS
from ..schemas.valuation import TypicalChain

_FLAGGED = 0.005  # of the benefits of the products that use r, as for the curve's extrapolation


@lru_cache(maxsize=4)
def _scenario(model: RateModel) -> Scenario:
    return Scenario("typical chain", anchoring.typical(model), is_required=False)


def on_typical_chain(product: Product, model: RateModel) -> Scenario | None:
    """The scenario to value a product in too, if it uses `r` and the chain was fitted to a curve alone."""
    is_open = product.depends_on_interest and model.last_maturity and not model.anchor
    return _scenario(model) if is_open else None


def typical_chain(reserve: float, change: float) -> TypicalChain:
    """The result, from the reserve on the model's own chain and its change on the typical one."""
    return TypicalChain(
        volatility=anchoring.TYPICAL_VOLATILITY,
        mean_reversion=anchoring.TYPICAL_REVERSION,
        reserve=reserve + change,
        change=change,
    )


def typical_flags(found: TypicalChain | None, benefits: float) -> list[str]:
    """A flag if the reserve moves by a large share of these benefits, or cannot be had on the typical chain."""
    if found is None or abs(found.change) <= _FLAGGED * abs(benefits):
        return []
    effect = f"the reserve would be {amount(found.reserve)}, a change of {amount(found.change)}"
    if math.isnan(found.change):
        effect = "some policies cannot be valued, since a formula in r leaves its range"
    return [
        "The chain decides the reserve: a product uses r, and the curve alone does not fix the chain's volatility. "
        f"At a typical {1e4 * found.volatility:.0f} bp a year, {effect}. To anchor the chain, {THREE_WAYS}."
    ]
