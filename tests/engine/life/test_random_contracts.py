"""Seeded contracts with every kind of payment, against SciPy on the full joint system and against simulation."""

import itertools
from dataclasses import replace
from math import comb

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from phaselife.engine.distribution.books.book import Book
from phaselife.engine.distribution.check.cross_check import cross_check
from phaselife.engine.distribution.portfolio.aggregation import Accuracy, portfolio_risk
from phaselife.engine.life import Contract
from phaselife.engine.life.contract import policy_of
from phaselife.engine.rates import TimeScale
from support import PAPER_MODEL, curve_of, product_of

BASIS = """
[products.p]
states = ["a", "b", "c"]
until_time = {term}
parameters = {{ k = {k}, w = {w} }}
transitions = [
  {{ from = "a", to = "b", intensity = "k * exp(0.04 * (age - 50)) + w * max({r} - 0.045, 0)" }},
  {{ from = "b", to = "a", intensity = "0.3 + 0.02 * t", until_age = {edge} }},
  {{ from = "a", to = "c", intensity = 0.02 }},
  {{ from = "b", to = "c", intensity = "0.05 + 0.01 * abs(t - 2.2)" }},
]
payments = [
  {{ in = "a", kind = "premium", rate = "0.4 + 2 * {r}" }},
  {{ in = "b", rate = "2 * 1.03**t", per_year = 4, timing = "arrears", from_time = -0.3 }},
  {{ in = ["a", "b"], amount = "1 + 10 * {r}", at_age = {edge} }},
  {{ on = ["a", "c"], amount = "3 + t" }},
  {{ on = ["a", "c"], amount = 2, probability = 0.25 }},
  {{ in = "b", kind = "expense", amount = "0.5 * w", intensity = "1 + {r}", from_time = 1.1 }},
]
"""


def random_case(seed):
    random = np.random.default_rng(seed)
    age, term, k, w = random.uniform([30, 4, 0.05, 0.5], [70, 8, 0.3, 3])
    facts = {"term": term, "k": k, "w": w, "edge": age + random.uniform(1, 4), "r": "r" if seed % 2 else "0.05"}
    scale = [None, None, TimeScale("weibull", 1.3), TimeScale("gompertz", 0.04)][seed % 4]
    model = replace(PAPER_MODEL, time_scale=scale).repricing(curve_of([0.02, 0.03, 0.045], [0.5, 2, 5]))
    return Contract(product_of(BASIS.format(**facts)), model, age=age), age, facts


def by_solve_ivp(model, age, facts, order=3):
    term, k, w, edge = (facts[name] for name in ("term", "k", "w", "edge"))

    def seen(rates):
        return rates if facts["r"] == "r" else 0.05

    def after(values, amount):
        return np.array([sum(comb(n, m) * amount**m * values[n - m] for m in range(n + 1)) for n in range(order + 1)])

    def slope(t, flat, middle):
        rates = model.state_rates(t) - model.shift.at(t) + model.shift.at(middle)
        values, r = flat.reshape(order + 1, 3, 4), seen(rates)
        a, b, c = values.transpose(1, 0, 2)
        powers = np.arange(order + 1)[:, None]
        change = (values @ model.generator.T) * (model.time_scale.speed(np.array(t)) if model.time_scale else 1)
        change -= powers[..., None] * rates * values
        change[:, 0] += (k * np.exp(0.04 * (age + t - 50)) + w * np.maximum(r - 0.045, 0)) * (b - a)
        change[:, 0] += 0.02 * (0.75 * after(c, 3 + t) + 0.25 * after(c, 5 + t) - a)
        change[:, 0] -= powers * (0.4 + 2 * r) * np.roll(a, 1, axis=0)
        change[:, 1] += (0.3 + 0.02 * t) * (age + middle < edge) * (a - b) + (0.05 + 0.01 * abs(t - 2.2)) * (c - b)
        change[:, 1] += (middle > 1.1) * (1 + r) * (after(b, 0.5 * w) - b)
        return -change.ravel()

    quarters, values = np.arange(0.2, term, 0.25), np.zeros((order + 1, 3, 4))
    values[0] = 1
    for end, start in itertools.pairwise(np.unique([0, term, edge - age, 1.1, *quarters, 0.5, 2, min(5, term)])[::-1]):
        solution = solve_ivp(
            slope, (end, start), values.ravel(), "DOP853", args=((start + end) / 2,), rtol=1e-10, atol=1e-11
        )
        values = solution.y[:, -1].reshape(values.shape)
        if start in quarters:
            values[:, 1] = after(values[:, 1], 0.5 * 1.03**start)
        for state in (0, 1) if start == edge - age else ():
            values[:, state] = after(values[:, state], 1 + 10 * seen(model.state_rates(start)))
    return values[1:]


@pytest.mark.parametrize("seed", range(6))
def test_moments_agree_with_scipy(seed):
    contract, age, facts = random_case(seed)
    exact = by_solve_ivp(contract.model, age, facts)
    assert contract.state_moments(3)[0] == pytest.approx(exact, rel=1e-6, abs=1e-7)
    assert contract.reserve == pytest.approx(exact[0, 0] @ contract.model.initial, rel=1e-6, abs=1e-7)
    assert contract.partial_moments(3).sum(axis=2) == pytest.approx(exact.reshape(3, -1), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_simulation_agrees_for_one_life_and_for_many(seed):
    contract, levels = random_case(seed)[0], [0.05, 0.5, 0.95, 0.995]
    for count, paths in ((1, 60_000), ([5, 20_000][seed // 2], 4000)):
        books = [Book.of(replace(policy_of(contract), count=np.array([count])), contract.model)]
        risk = portfolio_risk(books, contract.model, Accuracy(levels, effort=0.15))
        check = cross_check(books, contract.model, risk, levels, paths, seed)
        assert [row for row in check.comparisons if not row.passed] == []


def test_the_matrices_compose_as_van_loans_formula_says():
    contract = random_case(1)[0]
    p, d, v = contract.transition_matrix, contract.discount_matrix, contract.partial_reserves
    assert p(0, 3.7) == pytest.approx(p(0, 1.2) @ p(1.2, 3.7), abs=1e-10)
    assert d(0, 3.7) == pytest.approx(d(0, 1.2) @ d(1.2, 3.7), abs=1e-10)
    assert v(0, 3.7) == pytest.approx(v(0, 1.2) @ p(1.2, 3.7) + d(0, 1.2) @ v(1.2, 3.7), abs=1e-9)
    assert v(1.2).sum(axis=1) == pytest.approx(contract.state_reserves([1.2]).ravel(), abs=1e-9)
    assert contract.initial @ d(0, 2).sum(axis=1) == pytest.approx(1.03**-2)
