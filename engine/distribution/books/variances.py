"""The variance given the path, where only a guide to it was worked out for each policy.

No equation gives E[X X'] for two lives with durations. But E[X^2] is exact, and so is E[X X'] where the cash flow does
not move with the path: it is the second moment of the expected cash flow. The approximation in `phases` adds what that
movement changes. This is worked out for some representatives, and the others' guide is scaled to agree with them.
Where the equations would be too many, the representatives are simulated.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...life.preparation import process_of
from ...life.products.policies import Policies
from ...life.solver.discount import after_tax
from ...life.solver.moments import moments
from ...life.timeline import dates_covering
from ...parallel import side_by_side
from ...rates import RateModel
from ..simulation.bounds import ThinningBounds
from ..simulation.lives import Lives, with_sound_bounds
from ..simulation.rate_path import draw_paths
from .flows import cash_flow, moments_of_flows, timelines_of
from .per_life import PerLife, has_too_many_pairs, variance_given_path
from .phases import in_phases, misfit
from .sampling import Design

_REPRESENTATIVES = 40
_FEWEST = 12  # representatives, among many lives on a random rate, whose own variance is a small part of the whole
_MANY_LIVES = 500  # of equal size; beyond this, the representatives fall with the root of their number
_DEVIATIONS = 3  # of sampling them: their ratios can be skewed
_SIMULATED_PAIRS = 40_000  # of lives, which give their variance to some per cent
_PATHS_AT_ONCE = 50
_FEWEST_BLOCKS = 20
_SEED = 1982  # its own, so that neither the scenarios nor their check use the same draws
_SAFETY = 2  # on the change from fewer phases
_ROUNDING = 1e-7  # of the second moment: what the timeline's interpolation leaves of zero


def _beyond_cash_flow(policies: Policies, model: RateModel) -> Array:
    """E[X^2], less the same of the expected cash flow."""
    square = np.empty(len(policies))
    for row, state in enumerate(policies.state):  # one at a time: a policy's later stays can take 400 MB
        by_state = model.initial @ moments(process_of(policies.take(np.array([row])), model), 2)[0, 1]
        square[row] = by_state[state, 0]
    discounting = after_tax(model, policies.product.tax)
    dates = dates_covering(policies.horizon.max())
    timelines = timelines_of(replace(policies, count=np.ones(len(policies))), model, exact=True)  # as the square is
    flows = cash_flow(timelines, discounting.prices(dates))
    beyond = square - moments_of_flows(flows, dates, discounting, 2)[1]
    return np.where(np.abs(beyond) > _ROUNDING * square, beyond, 0.0)


def _from_response(phase_type: Policies, model: RateModel) -> Array:
    return variance_given_path(process_of(phase_type, model), phase_type, model) - _beyond_cash_flow(phase_type, model)


def _simulated(policies: Policies, model: RateModel) -> tuple[Array, Array]:
    """Half the mean squared difference between two lives on one path, and errors that add up to that of their sum."""
    single = replace(policies, count=np.ones(len(policies)))
    blocks = max(_SIMULATED_PAIRS // (_PATHS_AT_ONCE * len(policies)), _FEWEST_BLOCKS)

    def simulation(thinning: ThinningBounds) -> Array:
        lives = Lives(single, model, thinning)

        def block(number: int) -> Array:
            paths = draw_paths(model, float(policies.horizon.max()), number * _PATHS_AT_ONCE, _PATHS_AT_ONCE, _SEED)
            random = np.random.default_rng([_SEED, number])
            return (lives.by_policy(paths, random) - lives.by_policy(paths, random)) ** 2 / 2

        return np.concatenate(side_by_side(block, range(blocks), "Simulating the lives' own variance, in blocks"))

    halves = with_sound_bounds(simulation)
    errors = halves.std(axis=0) / len(halves) ** 0.5
    weights = halves.mean(axis=0) / (halves.mean(axis=0).sum() or 1)
    together = (halves.sum(axis=1).std() / len(halves) ** 0.5) / (errors.sum() or 1)
    return halves.mean(axis=0), _DEVIATIONS * errors * max(together, np.linalg.norm(weights))


def _variances(policies: Policies, model: RateModel) -> tuple[Array, Array]:
    """Each policy's variance given the path, and how far it may be off."""
    is_beyond_cash_flow = policies.product.clocked_states and not policies.product.depends_on_interest
    if has_too_many_pairs(policies, model) and not is_beyond_cash_flow:
        return _simulated(policies, model)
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


def with_true_variances(per_life: PerLife, policies: Policies, model: RateModel) -> PerLife:
    """With the true variances of some representatives, and the others' guide scaled to agree with those."""
    guide = per_life.variance
    if not guide.any():
        return per_life
    order = np.lexsort([policies.horizon, policies.state])  # the phases err most alike within a state
    design = Design.of_policies((policies.count * guide)[order], _representatives(per_life.size, policies.count, model))
    drawn = design.draw(np.random.default_rng(0))
    rows = order[drawn.rows]
    variance, own_error = _variances(policies.take(rows), model)
    weights = policies.count[rows] * drawn.hits * drawn.weights * ~drawn.certain
    ratios = np.ones(len(policies))
    errors = np.zeros(len(policies))
    if of_guide := weights @ guide[rows]:
        ratios[:] = weights @ variance / of_guide
        sampling = _DEVIATIONS * np.sqrt(drawn.squared_error(weights * (variance - ratios[0] * guide[rows])))
        errors = guide * (sampling + weights @ own_error) / of_guide
    known = rows[drawn.certain]
    ratios[known] = np.divide(variance[drawn.certain], guide[known], out=np.ones(len(known)), where=guide[known] > 0)
    errors[known] = own_error[drawn.certain]
    return per_life.scaled(ratios)._replace(variance_error=errors)
