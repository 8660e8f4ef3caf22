"""Assets as books, so that a run-off takes them as it takes policies. Each date's payment is one policy."""

import math
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...assets import Assets
from ...life.products.algebra import plus, times
from ...life.products.formula import combine, named
from ...life.products.policies import Policies
from ...life.products.product import Payment, Product, Window
from ...rates import RateModel
from .book import ASSETS, Book

_SAME_RATE = 6  # digits, within which a formula in r cannot tell two states apart


@lru_cache(maxsize=8)
def _product(steps: int) -> Product:
    """It pays an amount that changes by a step each time that r passes a limit."""
    amount = named("amount")
    for step in range(steps):
        amount = plus(amount, times(named(f"step {step}"), combine("<", named(f"limit {step}"), named("r"))))
    payment = Payment("payment", "benefit", "once", (0,), amount, Window(), at_time=named("date"))
    name = f"{ASSETS}{'floating legs and swaptions' if steps else 'fixed payments'}"
    return Product(
        name,
        ("held",),
        Window(until_time=named("date")),
        dict.fromkeys(amount.names - {"r"} | {"date"}),
        (),
        (payment,),
    )


def _book(model: RateModel, dates: Array, amounts: Array, limits: Array) -> Book:
    """`amounts` are [date, band of r], and `limits` lie between the bands."""
    parameters = {"date": dates, "amount": -amounts[:, 0]}
    for step in range(limits.shape[1]):
        parameters |= {f"step {step}": amounts[:, step] - amounts[:, step + 1], f"limit {step}": limits[:, step]}
    zeros = np.zeros(len(dates))
    policies = Policies(_product(limits.shape[1]), zeros, zeros.astype(int), zeros, zeros + 1, parameters, model.date)
    return Book.of(policies, model, exact=True)


def as_books(assets: Assets | None, model: RateModel) -> list[Book]:
    """What the assets pay counts against what the policies cost. States with the same rate share their mean."""
    if assets is None:
        return []
    certain, by_state = assets.payments(model, followed=math.inf)
    books = []
    if len(certain.times):
        books.append(_book(model, certain.times, certain.amounts[:, None], np.empty((len(certain.times), 0))))
    if by_state.amounts.any():
        _, first, band = np.unique(model.rates.round(_SAME_RATE), return_index=True, return_inverse=True)
        weights = np.maximum(model.initial @ model.discount_matrix(0, by_state.times), 1e-300)
        in_band = band[:, None] == np.arange(len(first))
        rates = model.state_rates(by_state.times).T[:, first]
        amounts = (weights * by_state.amounts) @ in_band / (weights @ in_band)
        books.append(_book(model, by_state.times, amounts, (rates[:, 1:] + rates[:, :-1]) / 2))
    return books
