"""Faults are planted in the figures that would be printed, and the check must find each."""

from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from phaselife.engine.distribution.books import conditional
from phaselife.engine.distribution.books.book import Book
from phaselife.engine.distribution.check import cross_check as checking
from phaselife.engine.distribution.check import sample_check
from phaselife.engine.distribution.check.cross_check import cross_check
from phaselife.engine.distribution.portfolio import drawn
from phaselife.engine.distribution.portfolio.aggregation import Accuracy, portfolio_risk
from support import CASES, policies_of, product_of, shifted_model

LEVELS = [0.05, 0.5, 0.95, 0.99, 0.995]
SIZES = [50, 5000, 100_000]


@cache
def right(product, lives):
    rows = min(lives, 2500)
    if product == "sickness":
        text = (CASES / "A1-sickness.toml").read_text().replace("products.sickness", "products.p")
        policies = policies_of(product_of(text), [40], lives)
    else:
        policies = policies_of(product, np.linspace(45, 80, rows), lives / rows, premium=0.1)
    books = [Book.of(policies, shifted_model())]
    return books, portfolio_risk(books, shifted_model(), Accuracy(LEVELS))


def checked(books, risk, paths=None):
    return cross_check(books, shifted_model(), risk, LEVELS, paths, seed=1)


def failures(books, risk, paths=None):
    return [row.figure for row in checked(books, risk, paths).comparisons if not row.passed]


def with_law(risk, **changes):
    return replace(risk, total=replace(risk.total, distribution=replace(risk.total.distribution, **changes)))


def distorted(risk, shift, stretch):
    """The equations and the scenarios are wrong alike, so that only simulation can tell."""
    law = risk.total.distribution

    def moved(values, centre):
        return centre + shift * law.std + stretch * (values - centre)

    scenarios = copy(risk.scenarios)
    values = scenarios.values
    scenarios.values = values._replace(
        products=moved(values.products, law.mean),
        mean=moved(values.mean, values.mean.mean()),
        variance=stretch**2 * values.variance,
        noise=stretch * values.noise,
    )
    risk = with_law(risk, mean=law.mean + shift * law.std, std=stretch * law.std, points=moved(law.points, law.mean))
    return replace(risk, scenarios=scenarios)


def once(function):
    results = []

    def first_result(*arguments):
        if not results:
            results.append(function(*arguments))
        return results[0]

    return first_result


@pytest.mark.parametrize("lives", SIZES)
@pytest.mark.slow
def test_a_wrong_mean_or_spread_fails_as_the_check_says_it_would(lives, monkeypatch):
    """The check's draws depend on the lives and the seed, and not on the figures, so they are made once."""
    books, risk = right("pension", lives)
    monkeypatch.setattr(checking, "simulate_books", once(checking.simulate_books))
    monkeypatch.setattr(sample_check, "_simulate", once(sample_check._simulate))
    check = checked(books, risk)
    assert (check.passed, check.simulated is None) == (True, lives > 50)
    assert check.detects_mean < 0.2 * risk.total.distribution.std
    assert check.detects_spread < 0.05
    assert "mean" in failures(books, distorted(risk, 0.2, 1))
    assert "variance" in failures(books, distorted(risk, 0, 1.05 if lives == 5000 else 0.95))


def one_transition_a_step(process, order):
    """A life that falls sick in a quarter cannot recover in it."""
    moves = [move._replace(intensity=-4 * np.expm1(-move.intensity / 4)) for move in process.moves]
    return conditional_matrices(replace(process, moves=moves), order)


conditional_matrices = conditional.cell_matrices


@pytest.mark.parametrize("lives", SIZES)
def test_allowing_one_transition_a_step_fails(lives, monkeypatch):
    monkeypatch.setattr(conditional, "cell_matrices", one_transition_a_step)
    monkeypatch.setattr(drawn, "choose", lambda book, *_: np.zeros(len(book.policies), bool))
    failed = failures(*right("sickness", lives), paths=1000)
    assert {"quantile 0.5", "scenario mean"} <= set(failed)


def test_scenarios_that_miss_the_exact_variance_fail():
    books, risk = right("pension", 100_000)
    assert "scenario variance" in failures(books, with_law(risk, std=1.03 * risk.total.distribution.std), paths=1000)


@pytest.mark.parametrize("lives", [50, 100_000])
@pytest.mark.slow
def test_one_wrong_quantile_fails(lives):
    books, risk = right("pension", lives)
    law = risk.total.distribution
    points = np.where(law.cumulative > 0.993, law.points + 0.3 * law.std, law.points)
    assert "quantile 0.995" in failures(books, with_law(risk, points=points), paths=None if lives == 50 else 2000)


def test_a_quantile_that_cannot_be_paid_fails():
    books = [Book.of(policies_of("term_insurance", [30], 20, premium=0), shifted_model())]
    risk = portfolio_risk(books, shifted_model(), Accuracy(LEVELS, effort=0.2))
    assert "lowest quantile" in failures(books, with_law(risk, points=risk.total.distribution.points - 1e-3), 1000)


def test_a_fault_in_a_small_product_fails():
    small = Book.of(policies_of("term_insurance", [30], 20, premium=0, death_sum=1e-6), shifted_model())
    books = [replace(small, timeline=1.2 * small.timeline), right("pension", 50)[0][0]]
    risk = portfolio_risk(books, shifted_model(), Accuracy(LEVELS, effort=0.2))
    assert failures(books, risk, 1000) == ["scenario mean of term_insurance"]
