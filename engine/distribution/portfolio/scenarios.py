"""The shape of a portfolio's distribution, from interest scenarios that all lives share.

In each scenario the large or lumpy lives are drawn one by one. The many small ones give their expected value on that
path, and a shifted gamma variable with their variance and skewness.
"""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...life.products.policies import Policies
from ...life.solver.process import Process
from ...life.solver.sampling import chunks, sample
from ...life.valuation import Tally, value_policies
from ...rates import RateModel
from ..averages import Averages, averages
from ..result import Distribution
from .book import FOURTH, THIRD, VARIANCE, Book
from .interest import cash_flow, month_ends, separate
from .scenario_kernel import draw_lives, draw_rates, expect_lives

_SEED = 20031231  # fixed: these quantiles do not change with the seed of the cross-check
_BLOCK = 250
_FEW_LIVES = 32
_LITTLE_WORK = 12_000  # a product that costs no more is drawn whole
_SMOOTH_ENOUGH = 0.005  # the excess kurtosis that the lives which are not drawn may add
_MOST_CELLS = 80_000
_Lives = list[tuple[Averages, Array, Array]]


def _step(policies: Policies) -> float:
    return 0.25 if policies.product.depends_on_interest else 0.5


def _cells(policies: Policies) -> Array:
    return policies.cells + policies.horizon * (1 / _step(policies) - 1)


def _work(policies: Policies) -> float:
    """What it costs to draw every life once, in cells."""
    return float(_cells(policies).sum() + 30 * policies.count.sum())


def _drawn(book: Book, variance: float, most_cells: float) -> Array:
    """How many lives of each policy to draw: the lumpiest, until the rest are smooth or the work is too much."""
    counts = book.policies.count
    cells = _cells(book.policies)
    if book.lives <= _FEW_LIVES or _work(book.policies) <= _LITTLE_WORK:
        return counts
    lumpiness = np.abs(book.risks[FOURTH]) + book.risks[VARIANCE] ** 2
    order = np.argsort(-lumpiness, kind="stable")
    lumps = (counts * lumpiness)[order]
    work = (counts * cells)[order]
    needed = (lumps[::-1].cumsum()[::-1] - _SMOOTH_ENOUGH * variance**2) / np.maximum(lumpiness[order], 1e-300)
    affordable = (most_cells - work.cumsum() + work) // cells[order]
    drawn = np.empty(len(counts))
    drawn[order] = np.clip(np.minimum(np.ceil(needed), affordable), 0, counts[order])
    # A few lives left over would blur what is otherwise a whole number of claims.
    return counts if drawn.sum() > book.lives / 2 and work.sum() <= most_cells else drawn


def _tabulated(policies: Policies, model: RateModel) -> _Lives:
    size = model.dimension if policies.product.depends_on_interest else 1
    ordered = policies.take(np.argsort(policies.horizon, kind="stable"))
    parts = [ordered.take(chunk) for chunk in chunks(ordered, model, 2000)]
    return [
        (
            averages(Process.of(sample(part, model, _step(part))), size),
            part.state.astype(np.int64),
            part.count.astype(float),
        )
        for part in parts
    ]


class _Plan:
    """How one product's present value is put together in a scenario."""

    def __init__(self, book: Book, model: RateModel, prices: Array, most_cells: float, variance: float) -> None:
        drawn = _drawn(book, variance, most_cells)
        rest = book.policies.count - drawn
        large = replace(book.policies, count=drawn).take(np.flatnonzero(drawn))
        responsive, own = separate(book, rest, model, 24)
        matters = book.risks[VARIANCE] @ rest > 1e-3 * variance and model.dimension > 1
        typical = book.representatives(rest * matters, VARIANCE, 6)[1]
        self.large, self.responsive, self.typical = (_tabulated(each, model) for each in (large, responsive, typical))
        self.work = _work(large) + 5 * float(_cells(responsive).sum() + _cells(typical).sum())
        monthly = (book.monthly - value_policies(large, model, tally=Tally.MONTHLY).monthly) * rest.any()
        self.flow = cash_flow(monthly - own, prices)
        self.variance, self.third, self.fourth = book.risks[[VARIANCE, THIRD, FOURTH]] @ rest

    def draw(self, discounts: Array, states: Array, by_time: tuple[Array, Array], random: np.random.Generator) -> Array:
        """By scenario: all but the small lives' insurance risk, then its variance up to a factor, and unit noise."""
        zeros = np.zeros(len(discounts))
        large = sum((draw_lives(*part, discounts, states, random) for part in self.large), zeros)
        responsive = sum((expect_lives(*part, *by_time)[0] for part in self.responsive), zeros)
        variance = sum((expect_lives(*part, *by_time)[1] for part in self.typical), zeros)
        skew = self.third / self.variance**1.5 if self.variance else 0.0
        shape = 4 / max(skew**2, 1e-8)
        noise = np.copysign(1, skew) * (random.gamma(shape, size=len(zeros)) - shape) / shape**0.5
        return np.array([large + responsive + discounts @ self.flow, variance, noise])


def draw(books: Sequence[Book], model: RateModel, variances: Array, effort: float) -> tuple[Array, Array]:
    """Present values [product, scenario], and for each product the fourth cumulant that the gamma stands in for."""
    times = np.append(ends := month_ends(books), ends[-1] + 1 / 12)
    prices = model.prices(times)
    wanted = np.array(
        [
            _drawn(book, variance, _MOST_CELLS) @ _cells(book.policies)
            for book, variance in zip(books, variances, strict=True)
        ]
    )
    share = min(1.0, _MOST_CELLS / max(wanted.sum(), 1))
    plans = [
        _Plan(book, model, prices, cells * share + 1, variance)
        for book, cells, variance in zip(books, wanted, variances, strict=True)
    ]
    count = effort * np.clip(1e9 / (2000 + sum(plan.work for plan in plans)), 60_000, 400_000)
    clock = model.time_scale.elapsed(times) if model.time_scale else times
    common = model.rho * times - model.shift.integral(times)

    def block(number: int) -> Array:
        random = np.random.default_rng([_SEED, number])
        states, logs = draw_rates(model.generator, model.initial, model.rates + model.rho, clock, random, _BLOCK)
        discounts = np.exp(np.add(logs, common, out=logs), out=logs)
        by_time = np.ascontiguousarray(discounts.T), np.ascontiguousarray(states.T)
        return np.array([plan.draw(discounts, states, by_time, random) for plan in plans])

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        parts = np.concatenate(list(pool.map(block, range(int(count) // _BLOCK))), axis=-1)
    values = []
    for plan, (plain, scale, noise) in zip(plans, parts, strict=True):
        scale = np.sqrt(scale / scale.mean()) if scale.any() else 1.0
        values.append(plain + plan.variance**0.5 * scale * noise)
    return np.array(values), np.array([abs(plan.fourth) for plan in plans])


def matched(values: Array, mean: float, std: float) -> Distribution:
    """The draws, reweighted to the exact mean and variance. Atoms stay where they are."""
    if not std:
        return Distribution(mean, 0.0, np.array([mean, mean]), np.array([0.0, 1.0]))
    values = np.sort(values)
    z = (values - mean) / std
    controls = np.array([np.ones(len(z)), z, z**2 - 1])
    tilt = np.linalg.lstsq(controls @ controls.T, [1.0, 0.0, 0.0], rcond=1e-9)[0]
    weights = np.maximum(tilt @ controls, 0.1 / len(z))
    cumulative = np.repeat(np.append(0, np.cumsum(weights) / weights.sum()), 2)[1:-1]
    return Distribution(mean, std, np.repeat(values, 2), cumulative, draws=len(values))
