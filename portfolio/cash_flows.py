"""Cash flows that an auditor can follow: each amount, its mean time, and the published curve's price for that time.

A reserve is discounted after tax, with prices Q, and the published curve has the prices P. The difference is the tax
on the reserve's interest. With R = P / Q, a payment at t that is worth v today bears tax between the times a and b
that is worth v (R(a) - R(min(b, t))). It is shown as if paid in the middle of its year.

Where a payment depends on the rate, its value is not its expected amount times a price. The rest is its covariance
with the discount factor, which is shown as an amount of its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import Basis
from ..engine.arrays import Array
from ..engine.life.products.product import Product, Tax
from ..engine.life.products.table import EDGE
from ..engine.life.solver import discount
from ..engine.life.tally import YEARS, added, mean_times
from ..engine.rates import RateModel
from ..schemas.outputs import PAYMENT_COLUMNS
from .totals import Line

_STARTS = np.arange(YEARS, dtype=float)
_MIDDLES = _STARTS + 0.5


class _Flow(NamedTuple):
    """By year. What is paid out is positive. `values` and `changes` are after tax, and so are zero for the tax."""

    line: Line
    kind: str
    amounts: Array
    times: Array
    values: Array
    changes: Array


def _prices(model: RateModel, tax: Tax | None, times: Array) -> Array:
    """At times [..., year]."""
    prices = discount.prices_after_tax(model, tax, times.reshape(-1, YEARS).T[:, None])
    return np.maximum(prices[:, 0].T.reshape(times.shape), np.finfo(float).tiny)


def _taxes(values: Array, times: Array, model: RateModel, tax: Tax) -> Array:
    """[line, year], for payments with these present values and times."""

    def ratio(at: Array) -> Array:
        return _prices(model, None, at) / _prices(model, tax, at)

    at_start = ratio(_STARTS)
    later = np.cumsum(values[:, ::-1], axis=1)[:, ::-1] - values
    worth = later * (at_start - ratio(_STARTS + 1 - EDGE)) + values * (at_start - ratio(times))
    return np.where(np.cumsum(np.abs(values[:, ::-1]), axis=1)[:, ::-1] > 0, worth / _prices(model, None, _MIDDLES), 0)


def _of_product(product: Product, flows: Mapping[Line, Array], model: RateModel) -> Iterator[_Flow]:
    figures = np.array([-values if line.kind == "premium" else values for line, values in flows.items()])
    expected, values, changes = figures.swapaxes(0, 1)
    times = mean_times(figures, model, product.tax)
    for number, line in enumerate(flows):
        yield _Flow(line, line.kind, expected[number], times[number], values[number], changes[number])
    further = {}
    if product.tax:
        further["tax"] = _taxes(values, times, model, product.tax)
    if product.depends_on_interest and model.dimension > 1:
        excess = values / _prices(model, product.tax, times) - expected
        further["covariance"] = excess * _prices(model, None, times) / _prices(model, None, _MIDDLES)
    for kind, amounts in further.items():
        merged = added(zip((line._replace(payment=kind, kind="benefit") for line in flows), amounts, strict=True))
        for line, sums in merged.items():
            yield _Flow(line, kind, sums, _MIDDLES, np.zeros(YEARS), np.zeros(YEARS))


def payments_frame(flows: Mapping[Line, Array], basis: Basis, model: RateModel, labels: Sequence[str]) -> pd.DataFrame:
    """The output `payments`: a row for each product, group, payment, part and year in which something is paid."""
    found = list[_Flow]()
    for name in sorted({line.product for line in flows}):
        lines = sorted((line for line in flows if line.product == name), key=lambda line: line.group)
        found += _of_product(basis.products[name], {line: flows[line] for line in lines}, model)
    amounts, times, values, changes = np.reshape([flow[2:] for flow in found], (-1, 4, YEARS)).swapaxes(0, 1)
    rows, years = np.nonzero((amounts != 0) | (values != 0))
    prices = _prices(model, None, times)[rows, years] if found else np.empty(0)
    texts = {
        "product": [flow.line.product for flow in found],
        **{label: [flow.line.group[at] for flow in found] for at, label in enumerate(labels) if label != "product"},
        "payment": [flow.line.payment for flow in found],
        "kind": [flow.kind for flow in found],
        "part": ["discretionary" if flow.line.is_discretionary else "guaranteed" for flow in found],
    }
    paid = amounts[rows, years]
    numbers = years + 1, paid, times[rows, years], prices, paid * prices, values[rows, years], changes[rows, years]
    columns = {name: pd.array(column, dtype="str").take(rows) for name, column in texts.items()}
    return pd.DataFrame(columns | dict(zip(PAYMENT_COLUMNS[-len(numbers) :], numbers, strict=True)), copy=False)
