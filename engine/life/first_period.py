"""The payments that fall between today and a later valuation, and which that valuation will therefore not count."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .products.algebra import minus
from .products.formula import Formula, combine, named, number
from .products.policies import Policies
from .products.product import Payment, Product, Window
from .products.table import EDGE

_LENGTH = "years until the next valuation"  # a parameter, so that one kernel serves every length
_JUST_BEFORE = number(100 * EDGE)


def _until(window: Window, end: Formula) -> Window:
    return window._replace(until_time=combine("min", window.until_time, end) if window.until_time else end)


def _cut(payment: Payment) -> Payment:
    """A valuation counts what is due on its own date, but for instalments in arrears that start on that date."""
    has_own_start = payment.window.from_age or payment.window.from_time
    if payment.form == "once" or (payment.arrears and has_own_start):
        return replace(payment, window=_until(payment.window, minus(named(_LENGTH), _JUST_BEFORE)))
    return payment


@lru_cache(maxsize=64)
def _cut_short(product: Product) -> Product:
    return replace(
        product,
        term=_until(product.term, named(_LENGTH)),
        payments=tuple(map(_cut, product.payments)),
        parameters={**product.parameters, _LENGTH: None},
    )


def in_first_period(policies: Policies, years: float) -> Policies:
    """Policies with known parameters, as contracts that end after so many years. Their technical basis goes on."""
    return replace(policies, product=_cut_short(policies.product)).having(_LENGTH, np.full(len(policies), years))
