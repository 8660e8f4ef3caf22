"""The basis and the curve, in words and small tables, for a reader who will not open the basis file."""

import datetime
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..engine.life.products.formula import CLOCK, Evaluator, Formula
from ..engine.life.products.policies import Policies
from ..engine.life.products.product import ENTRY_AGE, Product
from ..engine.life.products.table import EDGE
from ..engine.rates import RateModel
from .page import Part
from .tables import Column, Table

_AGES = np.array([30.0, 45.0, 60.0, 75.0, 90.0])
_OWN_RATE = "each policy's own rate"
_MATURITIES = np.array([1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0])


def _rate(formula: Formula, otherwise: str) -> str:
    return f"{100 * formula.value:.4g} %" if formula.operation == "number" else otherwise


def _in_words(product: Product) -> Iterator[str]:
    names = dict.fromkeys(each.name for each in product.payments if each.kind == "benefit")
    yield f"{product.name} pays: {', '.join(names) or 'no benefits'}."
    if product.technical:
        yield f"Its technical basis is {product.technical.product.name}, at {_rate(product.technical.rate, _OWN_RATE)}."
    if product.has_dividend:
        yield f"Dividends buy {', '.join(sorted(product.buys)) if product.buys else 'more of all benefits'}."
    if any(growth.indexation for growth in product.growth.values()):
        yield "Its benefits are indexed."
    if product.surrenders:
        yield "It can be surrendered."
    if product.paid_up:
        yield "Its premiums can be stopped."
    if any(each.kind == "expense" for each in product.payments):
        yield f"Expenses rise by {_rate(product.expense_inflation, _OWN_RATE)} a year."
    if product.tax:
        yield f"Tax takes {100 * product.tax.rate:.4g} % of the {product.tax.on}."


def _variable(lives: Policies, model: RateModel, name: str) -> Any:
    return model.forwards(0.0) if name == "r" else 0.0 if name == CLOCK else lives.variable(name)


def _intensities(product: Product, model: RateModel, date: datetime.date | None) -> Iterator[tuple[object, ...]]:
    """Today's, for a new stay in the state and the default parameters. One that needs more is left blank."""
    ones = np.ones(len(_AGES))
    parameters = {name: ones * (math.nan if value is None else value) for name, value in product.parameters.items()}
    parameters[ENTRY_AGE] = _AGES
    moves = dict.fromkeys((each.source, each.target) for each in product.transitions)
    for source, target in (move for move in moves if move[0] not in product.paid_up.values()):
        entries = product.transitions_of(source, target)
        is_by_sex = any("sex" in each.intensity.names for each in entries)
        for sex, who in enumerate(["Women", "Men"] if is_by_sex else ["All"]):
            lives = Policies(product, _AGES, 0 * ones, sex * ones, ones, parameters, date)
            today = Evaluator(partial(_variable, lives, model), lambda *_: math.nan)
            total = 0 * ones
            for each in entries:
                opens, closes = lives.window(each.window.in_time)
                total = total + np.where((opens > EDGE) | (closes < EDGE), 0.0, today(each.intensity))
            yield f"{product.states[source]} to {product.states[target]}", who, *total


def assumptions(products: Sequence[Product], model: RateModel, date: datetime.date | None) -> list[Part]:
    """The curve, and then each product."""
    columns = [Column(f"{years:g}", f"{years:g} year{'s' if years > 1 else ''}", "percent") for years in _MATURITIES]
    parts: list[Part] = [
        Table("curve", "Zero rates, annually compounded", columns, [np.expm1(model.yields(_MATURITIES)).tolist()])
    ]
    columns = [Column("move", "Transition", "text"), Column("sex", "For", "text")]
    columns += [Column(f"{age:g}", f"Age {age:g}", "percent") for age in _AGES]
    for number, product in enumerate(products, 1):
        parts.append(" ".join(_in_words(product)))
        if rows := list(_intensities(product, model, date)):
            parts.append(Table(f"intensities_{number}", f"Intensities a year, today: {product.name}", columns, rows))
    return parts
