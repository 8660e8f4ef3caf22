"""What random longevity adds to the products' means and variances.

For a small book these come from the equations of pairs of lives, solved by the year with and without the walk. That
is exact if all is paid at whole years. For a large book they come from each product's polynomial.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...life.products.formula import ONE
from ...life.products.policies import Policies
from ...life.products.policy_model import policy_model
from ...life.products.product import Longevity
from ...rates import RateModel
from ..books.book import Book, dates_of
from ..books.longevity import Walk, terms_of
from ..books.yearly import Yearly
from ..simulation.rate_path import discounts_along, draw_paths

_MOST_UNKNOWNS = 120  # of all the policies together, whose pairs then take some seconds
_PATHS = 4000  # of the rate, which give the walk's deviation to half a per cent
_SEED = 1993
_DEVIATIONS = 2.5  # standard errors in a stated error
_ON_OWN_VARIANCE = 30.0  # times the squared step: a bound on the share by which the walk changes the lives' variance


class Added(NamedTuple):
    """What the walk adds to some products' figures, which are in the order of the books.

    Attributes:
        means: By product.
        covariances: Of their means given both paths.
        on_curve: The part of those that is left if the rate follows its forward curve: longevity's own.
        own: To the variance given both paths, by product.
        errors: By product, how far the deviation from the walk may be off,
        own_errors: and that variance.
    """

    means: Array
    covariances: Array
    on_curve: Array
    own: Array
    errors: Array
    own_errors: Array


def _today(
    yearly: Yearly, years: int, model: RateModel, powers: Array, a_year_back: Callable[[int, Array], Array]
) -> Array:
    """Solve backwards for unknowns [node, state of the rate, ...], of which each is discounted to its power.

    The matrices discount on the forward curve. Each year, that is exchanged for the chain's own discounting.
    """
    values = np.zeros((len(yearly.nodes), model.dimension, *powers.shape[1:]))
    values[:, :, np.all(powers == 0, axis=0)] = 1
    distinct, which = np.unique(powers.reshape(len(powers), -1), axis=1, return_inverse=True)
    starts = np.arange(years, dtype=float)
    factors = [_beyond_curve(model, starts, each) for each in distinct.T]
    for year in range(years - 1, -1, -1):
        flat = np.tensordot(yearly.nodes.expectation(year), values, 1).reshape(*values.shape[:2], -1)
        for number, factor in enumerate(factors):
            flat[..., which == number] = factor[year] @ flat[..., which == number]
        values = a_year_back(year, flat.reshape(values.shape))
    return np.tensordot(model.initial, values[0], 1)


def _beyond_curve(model: RateModel, starts: Array, powers: Array) -> Array:
    """For each year, the matrix of a product of discount factors to these powers, over the product of their prices."""
    matrices = model.discount_matrix(starts, starts + 1, powers.sum())
    for power in powers:
        prices = (model.initial @ model.discount_matrix(0, np.append(starts, len(starts)), power)).sum(axis=1)
        matrices = matrices * np.nan_to_num(prices[:-1] / prices[1:], posinf=0.0)[:, None, None]
    return matrices


def _pairs(one: Yearly, other: Yearly, kept: tuple[float, float], model: RateModel) -> Array:
    """E[X Y] for a life of each and of the other, on one path of the rate and one walk: [policy, policy]."""
    shape = len(one.policies), len(one.keys), len(other.policies), len(other.keys)
    degrees = kept[0] * one.degrees[:, None, None], kept[1] * other.degrees
    powers = np.array([np.broadcast_to(each, shape) for each in degrees])

    def a_year_back(year: int, later: Array) -> Array:
        half = np.einsum("npuv,nrpvqw->nrpuqw", one.matrices(year), later, optimize=True)
        return np.einsum("nqxw,nrpuqw->nrpuqx", other.matrices(year), half, optimize=True)

    values = _today(one, max(one.years, other.years), model, powers, a_year_back)
    return np.einsum("pu,puqx,qx->pq", one.today, values, other.today)


def _squares(yearly: Yearly, kept: float, model: RateModel) -> Array:
    """E[X^2] by policy, for matrices of order 2."""
    degrees = np.broadcast_to(yearly.degrees, yearly.today.shape)
    powers = kept * np.array([degrees > 0, degrees > 1])
    values = _today(
        yearly,
        yearly.years,
        model,
        powers,
        lambda year, later: np.einsum("npuv,nrpv->nrpu", yearly.matrices(year), later),
    )
    return (yearly.today * values).sum(axis=1)


def _by_pairs(books: Sequence[Book], walks: Sequence[Walk | None], model: RateModel) -> tuple[Array, Array, Array]:
    """The added covariances, on the chain and on its curve, and the lives' added variance."""
    size = len(books)
    products, on_curve, own = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for sign in (1, -1):  # with the walk, less without
        has_walk = sign > 0
        yearly = [_with_or_without(book.policies, model, has_walk) for book in books]
        counts = [book.policies.count for book in books]
        means = [
            count @ each.nodes.chances.dot(each.given_first_step.sum(axis=2))
            for count, each in zip(counts, yearly, strict=True)
        ]
        for one, other in itertools.combinations_with_replacement(range(size), 2):
            kept = books[one].kept, books[other].kept
            for matrix, rates in ((on_curve, RateModel.flat(0)), (products, model)):
                pairs = _pairs(yearly[one], yearly[other], kept, rates)
                matrix[one, other] += sign * (counts[one] @ pairs @ counts[other] - means[one] * means[other])
                matrix[other, one] = matrix[one, other]
            if one == other and walks[one]:
                second = Yearly(books[one].policies, model, has_walk, order=2)
                own[one] += sign * counts[one] @ (_squares(second, kept[0], model) - np.diag(pairs))
    return products, on_curve, own


def _with_or_without(policies: Policies, model: RateModel, has_walk: bool) -> Yearly:
    """A product that the walk does not move gets one that has no step, so that all have the same nodes."""
    longevity = policies.product.longevity or Longevity(0.0, ONE)
    return Yearly(replace(policies, product=replace(policies.product, longevity=longevity)), model, has_walk)


def _by_paths(books: Sequence[Book], walks: Sequence[Walk | None], model: RateModel) -> tuple[Array, Array]:
    """The added covariances, on the chain and on its curve, from the polynomials on some paths of the rate."""
    dates = dates_of(books)
    paths = draw_paths(model, dates[-1], 0, _PATHS, _SEED)
    years = max(walk.yearly.years for walk in walks if walk)
    steps = np.random.default_rng(_SEED).standard_normal((_PATHS, years))
    sampled = np.cumsum(steps * (np.arange(years) > 0), axis=1)
    size = len(books)
    plain, shifts = np.zeros((2, size, paths.number))
    for number, (book, walk) in enumerate(zip(books, walks, strict=True)):
        plain[number] = discounts_along(model, paths, dates, book.kept) @ book.cash_flow(model, dates)
        shifts[number] = walk.beyond_curve(paths) @ walk.shift if walk else 0.0
    products = np.atleast_2d(np.cov(plain + shifts) - np.cov(plain))
    on_curve = np.zeros((size, size))
    for (one, first), (other, second) in itertools.product(enumerate(walks), repeat=2):
        if first and second:
            by_years = first.coefficients.T @ _shared(sampled, first, second) @ second.coefficients
            on_curve[one, other] = by_years.sum()
            products[one, other] += np.mean(
                np.sum(first.beyond_curve(paths) @ by_years * second.beyond_curve(paths), axis=1)
            )
    return products, on_curve


def _shared(walks: Array, first: Walk, second: Walk) -> Array:
    """The covariances of two polynomials' terms. Those of the steps are known, and the small others are sampled."""
    one, other = (terms_of(walks[:, : each.yearly.years]) for each in (first, second))
    if one.shape == other.shape:
        return np.eye(one.shape[1])
    steps = first.yearly.years - 1, second.yearly.years - 1
    shared = np.zeros((one.shape[1], other.shape[1]))
    shared[: steps[0], : steps[1]] = np.eye(*steps)
    shared[steps[0] :, steps[1] :] = one[:, steps[0] :].T @ other[:, steps[1] :] / len(walks)
    return shared


def added_by(books: Sequence[Book], walks: Sequence[Walk | None], model: RateModel) -> Added:
    """`walks` are those of the books."""
    size = len(books)
    means = np.array([walk.shift.sum() if walk else 0.0 for walk in walks])
    if not any(walks):
        return Added(means, np.zeros((size, size)), np.zeros((size, size)), *np.zeros((3, size)))
    unknowns = sum(len(book.policies) * (1 + len(policy_model(book.policies.product).holdings)) for book in books)
    is_plain = not any(book.responds(model) or book.policies.product.clocked_states for book in books)
    if unknowns <= _MOST_UNKNOWNS and is_plain:
        return Added(means, *_by_pairs(books, walks, model), *np.zeros((2, size)))
    products, on_curve = _by_paths(books, walks, model)
    sampling = 0.5 / math.sqrt(_PATHS) * (model.dimension > 1)
    shares = np.array([math.hypot(walk.polynomial_error, sampling) if walk else 0.0 for walk in walks])
    steps = np.array([book.policies.product.longevity.step if book.policies.product.longevity else 0 for book in books])
    own_errors = _ON_OWN_VARIANCE * steps**2 * [book.insurance_variance for book in books]
    return Added(
        means, products, on_curve, np.zeros(size), _DEVIATIONS * shares * np.sqrt(np.abs(np.diag(products))), own_errors
    )
