"""The change in the reserve and in the assets for a basis point on each of the market's quotes.

The curve is built again from each changed quote, with the same alpha. A product without `r` then needs only its cash
flow: by year, or on finer dates if a quote lies within a year. A product with `r` is valued on each curve.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..engine.arrays import Array
from ..engine.assets import Assets
from ..engine.errors import InputError
from ..engine.life.products.policies import Policies
from ..engine.life.scenario import Scenario
from ..engine.life.solver.discount import BASIS_POINT, prices_after_tax
from ..engine.life.tally import Tally
from ..engine.life.timeline import DATES
from ..engine.life.valuation import Valuation, value_policies
from ..engine.rates import RateModel
from ..engine.rates.building.again import Construction
from ..engine.rates.stressed import moved_like
from ..schemas.valuation import KeyRate

_FOR_SWAPTIONS = 25  # basis points, both ways: on a chain, a swaption's value is a broken line in the rates


def construction_of(model: RateModel) -> Construction:
    """How its curve was made, which key rates cannot do without."""
    construction = Construction.of(model.origin, keeps_alpha=True)
    if construction is None:
        raise InputError(
            "--key-rates needs to know how the model's curve was made. Calibrate again, to EIOPA's whole workbook or "
            "with --extrapolate."
        )
    return construction


@lru_cache(maxsize=4)
def _with_each_quote_moved(model: RateModel, basis_points: int = 1) -> list[RateModel]:
    own = construction_of(model)
    moved = (replace(own, rates=own.rates + basis_points * BASIS_POINT * one) for one in np.eye(len(own.rates)))
    return [moved_like(model, own.as_it_is, each.curve()) for each in moved]


def changes_on(
    models: Sequence[RateModel], policies: Policies, model: RateModel, exact: bool, timeline: Array | None = None
) -> Array:
    """In the reserve of valid policies whose premiums are known, on each of some other curves.

    `timeline` is their cash flow's present value by date, if that is at hand.
    """
    if policies.product.depends_on_interest:
        scenarios = [Scenario("another curve", each, is_required=False) for each in models]
        valued = value_policies(policies, model, tally=Tally.NONE, scenarios=scenarios, exact=exact)
        return np.array([(valued.in_scenarios[each] - valued.reserves) @ policies.count for each in scenarios])
    if timeline is None:
        timeline = value_policies(policies, model, tally=Tally.TIMELINE, exact=exact).timeline
    times = DATES[:, None, None]
    own, *others = (prices_after_tax(each, policies.product.tax, times).ravel() for each in (model, *models))
    return np.divide(others - own, own, out=np.zeros((len(others), len(own))), where=own > 0) @ timeline


def key_rate_changes(valuation: Valuation, model: RateModel, exact: bool) -> Array:
    """For all the lives of its valid policies, by quote. Finer dates than its cash flow's take one more valuation."""
    moved = _with_each_quote_moved(model)
    product = valuation.policies.product
    if product.depends_on_interest or np.any(construction_of(model).as_it_is.maturities % 1):
        return changes_on(moved, valuation.valid_policies, model, exact)
    return valuation.yearly.changes_on(moved, model, product.tax)


def _of_assets(assets: Assets, model: RateModel) -> Array:
    changes = np.array([assets.without_options(each) for each in _with_each_quote_moved(model)])
    changes -= assets.without_options(model)
    if not assets.swaptions:
        return changes
    for step in (_FOR_SWAPTIONS, -_FOR_SWAPTIONS):
        changes += np.array([assets.options(each) for each in _with_each_quote_moved(model, step)]) / (2 * step)
    return changes


def key_rates(changes: list[float], assets: Assets | None, model: RateModel) -> list[KeyRate]:
    """The result, from the policies' summed changes."""
    of_assets = _of_assets(assets, model).tolist() if assets else [None] * len(changes)
    rows = zip(construction_of(model).maturities, changes, of_assets, strict=True)
    return [KeyRate(maturity=maturity, change=change, assets=held) for maturity, change, held in rows]
