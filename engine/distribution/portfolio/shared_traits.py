"""The traits of many policies, interpolated in the boxes that their valuation uses.

A cumulant of order n is a homogeneous polynomial of degree n in a policy's scales. Those are often linearly dependent,
as an expense is on its premium, so the polynomials are taken in as few *coordinates* as span them. Their coefficients
come from solutions at a lattice of coordinates, and are smooth in the age.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial, reduce

import numpy as np

from ...arrays import Array
from ...life.preparation import chunks, sampled
from ...life.products.formula import combine, named
from ...life.products.policies import Policies
from ...life.products.product import Product
from ...life.scaling import scales_of
from ...life.sharing.atlas import Atlas
from ...life.sharing.chebyshev import Expansion
from ...life.sharing.draft import ESTIMATED
from ...life.sharing.patches import Patch
from ...life.solver.process import Process
from ...rates import RateModel
from .traits import CHUNK_CELLS, Traits, activity, bounds, cumulants, variance_given_path

_DECIMALS = 12  # of the ratio between two scales, so that batches find the same
_DEPENDENT = 1e-10  # what may be left of a scale, as a share of it, for the others to give it
_MOST_COORDINATES = 4  # a fourth cumulant then takes 35 solutions
_ROUNDING = 1e-12  # of a polynomial's terms, where they cancel
_SHAPE = (2, 3, 4)  # the orders of the cumulants on the forward curve


@cache
def _powers(coordinates: int, degree: int) -> Array:
    """[monomial, coordinate]. Taken as points, they also fix a homogeneous polynomial of that degree."""
    picks = itertools.combinations_with_replacement(range(coordinates), degree)
    return np.array([np.bincount(pick, minlength=coordinates) for pick in picks])


def _monomials(points: Array, degree: int) -> Array:
    """[monomial, point], of points [coordinate, point]."""
    return np.prod(points ** _powers(len(points), degree)[:, :, None], axis=1)


def _coefficients(values: Array, points: Array, degree: int) -> Array:
    """[monomial, node], from values at each point and node in turn."""
    return np.linalg.pinv(_monomials(points.T.astype(float), degree).T) @ values.reshape(len(points), -1)


def _span(scales: Array) -> tuple[list[int], Array]:
    """The terms whose scales are the coordinates, and [term, coordinate] the ratios that give every scale."""
    pivots = list[int]()
    ratios = np.zeros((len(scales), len(scales)))
    for term, scale in enumerate(scales):
        found = np.linalg.lstsq(scales[pivots].T, scale)[0].round(_DECIMALS) + 0.0
        if np.all(np.abs(found @ scales[pivots] - scale) <= _DEPENDENT * np.abs(scale)):
            ratios[term, : len(pivots)] = found
        else:
            ratios[term, len(pivots)] = 1
            pivots.append(term)
    return pivots, ratios[:, : len(pivots)]


@lru_cache(maxsize=64)
def _with_free_scales(product: Product) -> Product:
    """Each term's scale is a parameter, named by its number."""
    numbers = itertools.count()
    payments = []
    for payment in product.payments:
        terms = [combine("*", named(str(next(numbers))), term.profile) for term in payment.terms]
        payments.append(replace(payment, amount=reduce(partial(combine, "+"), terms)))
    return replace(product, payments=tuple(payments))


@dataclass(frozen=True)
class _Moments:
    """The survey of the coefficients of the variance and of the `_SHAPE`, of the activity, and of the bounds."""

    model: RateModel
    ratios: tuple[tuple[float, ...], ...]

    @property
    def coordinates(self) -> int:
        return len(self.ratios[0])

    @property
    def solutions(self) -> int:
        return len(_powers(self.coordinates, 2))

    def _process(self, nodes: Policies, points: Array) -> tuple[Process, Policies, list[int]]:
        """With a lane for each point and node in turn, and the nodes that have a problem."""
        scales = np.repeat(np.array(self.ratios) @ points.T, len(nodes), axis=1)
        copies = nodes.take(np.tile(np.arange(len(nodes)), len(points)))
        parameters = {**copies.parameters, **{str(term): scale for term, scale in enumerate(scales)}}
        sample = sampled(replace(copies, product=_with_free_scales(nodes.product), parameters=parameters), self.model)
        return Process.of(sample), sample.policies, [lane % len(nodes) for lane in sample.problems]

    def _of_chunk(self, nodes: Policies) -> Array:
        points = _powers(self.coordinates, 2)
        process, lanes, problems = self._process(nodes, points)
        figures = [_coefficients(variance_given_path(process, lanes, self.model), points, 2)]
        counts = np.array(activity(process, lanes))[:, : len(nodes)]
        on_axes = points.max(axis=1) == 2
        least, most = (each.reshape(len(points), -1)[on_axes] / 2 for each in bounds(process, lanes, self.model))
        if self.coordinates > 1:
            points = _powers(self.coordinates, max(_SHAPE))
            process, lanes, _ = self._process(nodes, points)
        found = cumulants(process, lanes, self.model)
        shape = found.second, found.third, found.fourth
        figures += [_coefficients(values, points, order) for order, values in zip(_SHAPE, shape, strict=True)]
        values = np.concatenate([*figures, counts, -least, most]).T
        values[problems] = np.nan
        return values

    def at_nodes(self, nodes: Policies, years: int) -> Array:
        runs = chunks(nodes, self.model, CHUNK_CELLS // self.solutions)
        return np.concatenate([self._of_chunk(nodes.take(run)) for run in runs])

    def patch(self, values: Array, years: int, series: Expansion) -> Patch:
        """A bound is not smooth, so the box's widest stands for all."""
        smooth, limits = np.split(values, [-2 * self.coordinates], axis=1)
        coefficients = series.from_values @ smooth
        errors = np.nan_to_num(np.abs(coefficients[series.tail]).sum(axis=0), nan=np.inf)
        constants = np.zeros((limits.shape[1], len(series.kept)))
        constants[:, 0] = limits.max(axis=0)
        return Patch(np.concatenate([coefficients[series.kept].T, constants]), errors[: self.solutions])


def _bound(coordinates: Array, along: Array, against: Array) -> Array:
    """That of a sum is at most the sum of its parts' bounds."""
    parts = np.where(coordinates > 0, along, against) * np.abs(coordinates)
    return np.where(coordinates == 0, 0.0, parts).sum(axis=0)


def interpolated(
    policies: Policies, model: RateModel, reserve: Array, size: Array, atlas: Atlas
) -> tuple[Array, Traits] | None:
    """The rows whose variance can be interpolated well, and their traits. Nothing may use `r` or the duration."""
    product = policies.product
    if product.depends_on_interest or product.clocked_states or product.growth or not atlas.may_serve(policies):
        return None
    scales = scales_of(policies)
    pivots, ratios = _span(scales)
    if not 0 < len(pivots) <= _MOST_COORDINATES:
        return None
    placed = atlas.placed(policies, model, _Moments(model, tuple(map(tuple, ratios.tolist()))))
    if placed is None:
        return None

    coordinates = scales[pivots][:, placed.rows]
    sizes = [math.comb(len(pivots) + degree - 1, degree) for degree in (2, *_SHAPE)]
    *polynomials, counts, falls, rises = np.split(placed.values, np.cumsum([*sizes, 2, len(pivots)]))
    terms = [each * _monomials(coordinates, degree) for each, degree in zip(polynomials, (2, *_SHAPE), strict=True)]
    variance, second, third, fourth = (each.sum(axis=0) for each in terms)
    errors = placed.errors * np.abs(_monomials(coordinates, 2)) + _ROUNDING * np.abs(terms[0])
    is_accurate = np.flatnonzero((errors.sum(axis=0) <= ESTIMATED * variance) & (second > 0))
    traits = Traits(
        reserve=reserve[placed.rows],
        size=size[placed.rows],
        variance=variance,
        third=third * variance / second,
        fourth=fourth * variance / second,
        response=np.zeros(len(variance)),
        leaving=np.maximum(counts[0], 0),
        jumps=np.maximum(counts[1], 0),
        least=-_bound(coordinates, falls, rises),
        most=_bound(coordinates, rises, falls),
        doubt=np.zeros(len(variance)),
    )
    return placed.rows[is_accurate], traits.take(is_accurate)
