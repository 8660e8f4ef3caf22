"""The variance given the path, where the traits of the policies give only a guide to it.

No equation gives E[X X'] for two lives with durations. But E[X^2] is exact, and so is E[X X'] where the cash flow does
not move with the path: it is the second moment of the expected cash flow. The likeness in `phases` adds what that
movement changes. This is worked out for some representatives, and the others' guide is scaled to agree with them.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...life.preparation import chunks, process_of
from ...life.products.policies import Policies
from ...life.solver.discount import after_tax
from ...life.solver.moments import moments
from ...life.timeline import dates_covering
from ...rates import RateModel
from .flows import cash_flow, moments_of_flows, timelines_of
from .phases import in_phases, misfit
from .sampling import Design
from .traits import Traits, variance_given_path

_REPRESENTATIVES = 40
_FEWEST = 12  # representatives, among many lives on a random rate, whose own variance is a small part of the whole
_MANY_LIVES = 500  # of equal size; beyond this, the representatives fall with the root of their number
_DEVIATIONS = 3  # of sampling them: their ratios can be skewed
_SAFETY = 2  # on the change from fewer phases
_ROUNDING = 1e-7  # of the second moment: what the timeline's interpolation leaves of zero


def _beyond_cash_flow(policies: Policies, model: RateModel) -> Array:
    """E[X^2], less the same of the expected cash flow."""
    square = np.empty(len(policies))
    for chunk in chunks(policies, model):
        some = policies.take(chunk)
        by_state = model.initial @ moments(process_of(some, model), 2)[0, 1]
        square[chunk] = by_state[some.state, np.arange(len(some))]
    discounting = after_tax(model, policies.product.tax)
    dates = dates_covering(policies.horizon.max())
    flows = cash_flow(timelines_of(replace(policies, count=np.ones(len(policies))), model), discounting.prices(dates))
    beyond = square - moments_of_flows(flows, dates, discounting, 2)[1]
    return np.where(np.abs(beyond) > _ROUNDING * square, beyond, 0.0)


def _from_response(likeness: Policies, model: RateModel) -> Array:
    return variance_given_path(process_of(likeness, model), likeness, model) - _beyond_cash_flow(likeness, model)


def _variances(policies: Policies, model: RateModel) -> tuple[Array, Array]:
    """Each policy's variance given the path, and how far it may be off."""
    if not policies.product.clocked_states:
        return variance_given_path(process_of(policies, model), policies, model), np.zeros(len(policies))
    variance = _beyond_cash_flow(policies, model)
    if not policies.product.depends_on_interest or model.dimension == 1:
        return np.maximum(variance, 0), np.zeros(len(policies))
    fine, coarse = (_from_response(in_phases(policies, each), model) for each in (False, True))
    return np.maximum(variance + fine, 0), _SAFETY * (np.abs(fine - coarse) + np.abs(fine) * misfit(policies, model))


def _representatives(sizes: Array, counts: Array, model: RateModel) -> int:
    lives = (counts @ sizes) ** 2 / (counts @ sizes**2)
    share = 1.0 if model.dimension == 1 else min(_MANY_LIVES / lives, 1.0) ** 0.5
    return max(round(share * _REPRESENTATIVES), _FEWEST)


def with_true_variances(traits: Traits, policies: Policies, model: RateModel) -> Traits:
    """The traits with the variances of some representatives, and the others' guide scaled to agree with those."""
    guide = traits.variance
    if not guide.any():
        return traits
    order = np.lexsort([policies.horizon, policies.state])  # the likeness errs most alike within a state
    design = Design.of_policies((policies.count * guide)[order], _representatives(traits.size, policies.count, model))
    drawn = design.draw(np.random.default_rng(0))
    rows = order[drawn.rows]
    variance, own_doubt = _variances(policies.take(rows), model)
    weights = policies.count[rows] * drawn.hits * drawn.weights * ~drawn.certain
    ratios = np.ones(len(policies))
    doubts = np.zeros(len(policies))
    if of_guide := weights @ guide[rows]:
        ratios[:] = weights @ variance / of_guide
        sampling = _DEVIATIONS * np.sqrt(drawn.squared_error(weights * (variance - ratios[0] * guide[rows])))
        doubts = guide * (sampling + weights @ own_doubt) / of_guide
    known = rows[drawn.certain]
    ratios[known] = np.divide(variance[drawn.certain], guide[known], out=np.ones(len(known)), where=guide[known] > 0)
    doubts[known] = own_doubt[drawn.certain]
    return traits.scaled(ratios)._replace(doubt=doubts)
