"""What the risk of a portfolio needs to know of one life of each policy."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ...life.fast_path import by_kernel
from ...life.kernel.spreads import Spreads, forward_curve, spreads
from ...life.preparation import chunks, process_of
from ...life.products.policies import Policies
from ...life.products.policy_model import policy_model
from ...life.products.product import MAX_HORIZON
from ...life.solver.discount import after_tax
from ...life.solver.mesh import NODE_WEIGHTS
from ...life.solver.moments import moments, squares
from ...life.solver.process import PAID, Jump, Links, Process
from ...progress import report_progress
from ...rates import RateModel
from .phases import in_phases

CHUNK_CELLS = 8000  # the moments have many more unknowns than a reserve, so fewer cells fit the cache
_MOST_MEASURED = 2500  # policies times states of the rate, which take some seconds
_OF_PHASES = 8  # about what the phases of a duration multiply that work by
_MOST_PAIRS = 30_000  # they take half a minute for a pack of policies
_MOST_PAIRS_WITH_R = 8000  # a product with r solves them several times over
_LEAST_SPREAD = 0.01  # of a policy's size: the guide knows no arrivals, and each policy must have a chance to be drawn
_ROUNDING = 1e-12  # a variance below this share of the second moment is what the solver leaves of zero
_BETWEEN_NODES = 1.1  # an amount is seen only at the nodes of its cells, and may be a little larger between them


class PerLife(NamedTuple):
    """Each has an entry for every policy. The reserve is exact, and the variance within its error. The others guide.

    Attributes:
        reserve: The expected present value.
        size: That of all payments, each counted as positive.
        variance: The expected variance given the path of the rate.
        third: The third cumulant given the path, from the forward curve and scaled to that variance.
        fourth: The fourth, likewise.
        response: The spread of the reserve over the states in which `r` might stay, with the sign of its slope.
        leaving: The integrated intensity of leaving today's state, at the rate that makes it largest.
        jumps: The expected number of jumps, at such rates.
        least: A lower bound on the present value.
        most: An upper bound.
        variance_error: How far the variance may be off. It is zero where each policy's own was solved for.
        longevity: The change in the reserve if the walk of longevity stayed one standard deviation high.
    """

    reserve: Array
    size: Array
    variance: Array
    third: Array
    fourth: Array
    response: Array
    leaving: Array
    jumps: Array
    least: Array
    most: Array
    variance_error: Array
    longevity: Array

    def take(self, rows: Array) -> "PerLife":
        """The moments and bounds of some of the policies."""
        return PerLife(*(column[rows] for column in self))

    def scaled(self, ratio: Array | float) -> "PerLife":
        """With this many times the variance, and the same claim size."""
        spreads = {name: ratio * getattr(self, name) for name in ("variance", "third", "fourth", "variance_error")}
        return self._replace(**spreads)


@lru_cache(maxsize=8)
def _occupancy(model: RateModel) -> Array:
    """The share of time in each state of the rate, [state, year], from today to the end of each year."""
    middles = np.arange(MAX_HORIZON + 1) + 0.5
    shares = (model.initial @ model.discount_matrix(0, middles, power=0)).T
    return shares.cumsum(axis=1) / (middles + 0.5)


def variance_given_path(process: Process, policies: Policies, model: RateModel) -> Array:
    """E[X^2] less E[X X'], where X' is a twin on the same path."""
    square, with_twin = (model.initial @ squares(process, np.unique(policies.state).tolist()))[
        :, policies.state, np.arange(len(policies))
    ]
    variance = square - with_twin
    return np.where(variance > _ROUNDING * square, variance, 0.0)


class Cumulants(NamedTuple):
    """On the forward curve, averaged over the states in which `r` might stay. `second` is 0 if it is only rounding."""

    second: Array
    third: Array
    fourth: Array
    response: Array


def cumulants(process: Process, policies: Policies, model: RateModel) -> Cumulants:
    """For one life of each policy."""
    weights = np.ones((1, 1))
    if policies.product.depends_on_interest:
        weights = _occupancy(model)[:, policies.horizon.astype(int)]
    raw = moments(process.on_curve(after_tax(model, policies.product.tax), len(weights)), 4)[0]
    mean, square, cube, quartic = raw[:, policies.state, :, np.arange(len(policies))].transpose(1, 2, 0)
    second = square - mean**2
    third = cube - 3 * mean * square + 2 * mean**3
    fourth = quartic - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4 - 3 * second**2
    average = (weights * second).sum(axis=0)
    is_random = average > _ROUNDING * (weights * square).sum(axis=0)
    deviation = mean - (weights * mean).sum(axis=0)
    slope = model.rates[: len(weights)] @ (weights * deviation)
    response = np.copysign(np.sqrt((weights * deviation**2).sum(axis=0)), slope)
    return Cumulants(average * is_random, (weights * third).sum(axis=0), (weights * fourth).sum(axis=0), response)


def activity(process: Process, policies: Policies) -> tuple[Array, Array]:
    """The integrated intensity of leaving today's state, and the expected number of jumps."""
    ones = np.ones((1, *process.mesh.times.shape))
    names = policies.product.states
    moves = []
    leaving = np.zeros(len(policies))
    for source, target, intensity, *_ in process.moves:
        is_next_phase = source != target and names[source] == names[target]
        move = Jump(source, target, intensity.max(axis=0, keepdims=True), {} if is_next_phase else {PAID: ones})
        moves.append(move)
        integral = ((NODE_WEIGHTS @ move.intensity[0]) * process.mesh.widths).sum(axis=0)
        leaving += np.where((policies.state == source) & (not is_next_phase), integral, 0.0)
    no_interest = [0 * ones] * len(process.rates)
    counter = Process(process.mesh, np.zeros((1, 1)), None, no_interest, process.live, moves, {}, {})
    return leaving, moments(counter, 1)[0, 0, policies.state, 0, np.arange(len(policies))]


def _most_paid(process: Process, model: RateModel, sign: float) -> Array:
    """A bound on `sign` times the present value: every such payment at its largest, at the lowest rate for ever."""
    mesh = process.mesh
    on_edges = model.largest_discount(mesh.edges)
    on_cells = np.maximum(on_edges[1:], on_edges[:-1])

    def largest(sums: Links) -> Array:
        return (sign * sums[PAID]).max(axis=(0, 2), initial=0.0)

    links = np.zeros((len(process.rates),) * 2)
    for move in process.moves:
        links[move.source, move.target] = 1
    reaches = np.isfinite(scipy.sparse.csgraph.shortest_path(links))
    most = np.zeros(mesh.edges.shape[1])
    if process.paid:
        most += (np.max([largest(rate) for rate in process.paid.values()], axis=0) * mesh.widths * on_cells).sum(axis=0)
    if process.lumps:
        most += (np.max([largest(sums) for sums in process.lumps.values()], axis=0) * on_edges).sum(axis=0)
    for move in process.moves:
        if move.sums:
            once = (largest(move.sums) * on_cells).max(axis=0)
            may_recur = reaches[move.target, move.source]
            most += np.where(may_recur & (once > 0), np.inf, once)
    return _BETWEEN_NODES * most


def bounds(process: Process, policies: Policies, model: RateModel) -> tuple[Array, Array]:
    """The least and the most that the present value can be."""
    if policies.product.memory:
        return np.full(len(policies), -np.inf), np.full(len(policies), np.inf)
    discounting = after_tax(model, policies.product.tax)
    return -_most_paid(process, discounting, -1.0), _most_paid(process, discounting, 1.0)


def _of_chunk(policies: Policies, model: RateModel, reserve: Array, size: Array) -> PerLife:
    phase_type = in_phases(policies)
    process = process_of(phase_type, model)
    variance = variance_given_path(process, phase_type, model)
    shape = cumulants(process, phase_type, model)
    scale = np.divide(variance, shape.second, out=np.zeros(len(policies)), where=shape.second > 0)
    return PerLife(
        reserve,
        size,
        variance,
        scale * shape.third,
        scale * shape.fourth,
        shape.response,
        *activity(process, phase_type),
        *bounds(process, policies, model),
        variance_error=np.zeros(len(policies)),
        longevity=np.zeros(len(policies)),
    )


def measure(policies: Policies, model: RateModel, reserve: Array, size: Array) -> PerLife:
    """The figures of policies in order of horizon, of which the first two are known. For duration, they are a guide."""
    found = []
    for run in chunks(in_phases(policies), model, CHUNK_CELLS):
        report_progress("Measuring the policies", run.start, len(policies))
        found.append(_of_chunk(policies.take(run), model, reserve[run], size[run]))
    return PerLife(*np.concatenate(found, axis=1))


def pair_equations(policies: Policies, model: RateModel) -> int:
    """How many two lives on one path of the rate take: one for each pair of holdings, and each state of the rate."""
    return len(policy_model(in_phases(policies).product).holdings) ** 2 * model.dimension


def has_too_many_pairs(policies: Policies, model: RateModel) -> bool:
    """Whether the equations of a life and its twin are too many to solve."""
    return pair_equations(policies, model) > (
        _MOST_PAIRS_WITH_R if policies.product.depends_on_interest else _MOST_PAIRS
    )


def is_too_much_to_measure(policies: Policies, model: RateModel) -> bool:
    """Whether `roughly` should take the place of `measure`. A small, plain chain's moments are always cheap enough."""
    product = policies.product
    work = len(policies) * model.dimension * (_OF_PHASES if product.clocked_states else 1)
    return (bool(product.memory) and work > _MOST_MEASURED) or has_too_many_pairs(policies, model)


def roughly(policies: Policies, model: RateModel, reserve: Array, size: Array) -> PerLife:
    """A guide to the same figures, from the kernel where it can give one."""
    with np.errstate(all="ignore"):
        attempts, left, _ = by_kernel(policies, partial(spreads, model=model), exact=False, however_few=True)
    columns = np.zeros((len(Spreads._fields), len(policies)))
    for attempt in attempts:
        columns[:, attempt.rows[attempt.accepted]] = attempt.found[:, attempt.accepted]
    if len(left):  # on a rate with one state, these take few equations
        solved = measure(policies.take(left), forward_curve(model), reserve[left], size[left])
        columns[:, left] = solved.variance, solved.third, solved.fourth, solved.leaving, solved.jumps
    second, third, fourth, leaving, jumps = columns
    return PerLife(
        reserve,
        size,
        variance=np.abs(second) + (_LEAST_SPREAD * size) ** 2,
        third=third,
        fourth=np.abs(fourth),
        response=size * policies.product.depends_on_interest,
        leaving=leaving,
        jumps=np.abs(jumps),
        least=np.full(len(policies), -np.inf),
        most=np.full(len(policies), np.inf),
        variance_error=np.zeros(len(policies)),
        longevity=np.zeros(len(policies)),
    )
