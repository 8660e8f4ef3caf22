"""Interpolates the present value of each term of a product, and adds up the payments by year."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..preparation import chunks, sampled
from ..products.policies import Policies
from ..products.policy_model import policy_model
from ..products.product import Product
from ..solver.projection import project
from ..tally import CHANGE, EXPECTED, FIGURES, PRESENT_VALUE, YEARS, CashFlows, by_year
from . import chebyshev
from .atlas import Atlas, Placed
from .chebyshev import Expansion
from .estimate import Estimate
from .patches import Patch

_NEGLIGIBLE = 1e-10  # of a term's payments: later coefficients by year are dropped, to save memory


@dataclass(frozen=True)
class _Payments:
    """The survey of each term's payments. They are checked year by year, where a kink shows most."""

    model: RateModel
    keeps_years: bool
    solutions = 1

    def at_nodes(self, nodes: Policies, years: int) -> Array:
        values = np.empty((len(nodes), len(policy_model(nodes.product).streams), FIGURES, years))
        for chunk in chunks(nodes, self.model):
            sample = sampled(nodes.take(chunk), self.model)
            for term, flow in enumerate(project(sample, expected_too=self.keeps_years)):
                values[chunk, term] = by_year(flow, years)
            values[chunk][list(sample.problems)] = np.nan
        return values

    def patch(self, values: Array, years: int, series: Expansion) -> Patch:
        values = values[..., :years]
        coefficients = (series.from_values @ values.reshape(len(values), -1)).reshape(values.shape)
        if np.isnan(coefficients[0]).any():
            coefficients[:] = 0
            errors = np.full(values.shape[1], np.inf)
        else:
            tails = np.abs(coefficients[series.tail, :, :CHANGE]).sum(axis=(0, 3))
            sizes = np.abs(coefficients[0]).sum(axis=2)
            discounting = sizes[:, PRESENT_VALUE] / np.maximum(sizes[:, EXPECTED], np.finfo(float).tiny)
            errors = np.maximum(tails[:, PRESENT_VALUE], tails[:, EXPECTED] * discounting)
        kept = coefficients[series.kept]
        units = np.ascontiguousarray(kept[:, :, PRESENT_VALUE].sum(axis=2).T)
        if not self.keeps_years:
            return Patch(units, errors)
        weights = np.abs(kept[:, :, :CHANGE]).sum(axis=(2, 3))
        needed = np.flatnonzero((weights > _NEGLIGIBLE * weights[0]).any(axis=1)).max(initial=0) + 1
        return Patch(units, errors, np.ascontiguousarray(kept[:needed].swapaxes(0, 1)))


def _cash_flows(product: Product, placed: Placed, weights: Array) -> CashFlows:
    moments = chebyshev.moments(weights, placed.degrees, placed.box_of, placed.at, len(placed.patches))
    totals = np.zeros((len(weights), FIGURES, YEARS))
    for patch, of_box in zip(placed.patches, moments[:, :, None], strict=True):
        terms, coefficients, _, years = patch.yearly.shape
        paid = of_box[:, :, :coefficients] @ patch.yearly.reshape(terms, coefficients, -1)
        totals[:, :, :years] += paid.reshape(terms, FIGURES, years)
    return CashFlows.of_streams(product, totals)


def in_boxes(policies: Policies, model: RateModel, atlas: Atlas, by_year_too: bool) -> Estimate | None:
    """For those of some valid policies that lie in a box with enough others."""
    placed = atlas.placed(policies, model, _Payments(model, by_year_too))
    if placed is None:
        return None
    return Estimate(placed.rows, placed.values, placed.errors, partial(_cash_flows, policies.product, placed))
