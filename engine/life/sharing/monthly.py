"""Recognises a monthly projection: a product whose policies differ, within a cohort, only in how far along they are.

It has one state in which anything happens, and pays only on dates. Its rules are unchanged when the valuation date
moves, provided that some parameters *drift* with t, as a date of issue or a term does. An amount may also have a factor
in t alone, such as inflation.
"""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import NamedTuple

from ..products.formula import COMPARISONS, ONE, VARIABLES, Formula, combine
from ..products.product import Payment, Product, Window
from ..products.terms import Term

MONTHS = 12
_MOST_DRIFTING = 4  # every subset of them is tried


class Monthly(NamedTuple):
    """`product` has a payment for each term, and last one of 1 a month in its live state, which counts the lives.

    For each term, `factors` has what is left of its profile, and `skips_today` whether a sum due today is for the past.
    """

    product: Product
    drifting: tuple[str, ...]
    factors: list[Formula]
    skips_today: list[bool]


def _drift(formula: Formula, drifting: Collection[str]) -> float | None:
    """How fast it grows as t and the drifting parameters grow together, if that is constant."""
    if formula.operation == "name":
        return None if formula.value == "year" else float(formula.value in (*drifting, "t"))
    drifts = [_drift(argument, drifting) for argument in formula.arguments]
    numbers = [argument.value for argument in formula.arguments if argument.operation == "number"]
    match formula.operation, drifts:
        case _ if all(drift == 0 for drift in drifts):
            return 0.0
        case "+", [float(left), float(right)]:
            return left + right
        case "-", [float(left), float(right)]:
            return left - right
        case "*", [float(left), float(right)] if numbers:
            return (left + right) * numbers[0]
        case "/", [float(left), 0] if numbers and numbers[0]:
            return left / numbers[0]
        case "min" | "max", [float(left), right] if left == right:
            return left
        case operation, [float(left), right] if operation in COMPARISONS and left == right:
            return 0.0
    return None


def _factors(profile: Formula) -> Iterator[Formula]:
    if profile.operation == "*":
        for argument in profile.arguments:
            yield from _factors(argument)
    else:
        yield profile


def _product_of(factors: list[Formula]) -> Formula:
    return reduce(partial(combine, "*"), factors) if factors else ONE


def _times(product: Product) -> list[Formula]:
    limits = [limit for window in (product.term, *product.windows) for limit in (window.from_time, window.until_time)]
    return list(filter(None, [*limits, *(payment.at_time for payment in product.payments)]))


def _timeless(product: Product) -> list[Formula]:
    """The formulas that must not change with the valuation date."""
    formulas = [limit for window in (product.term, *product.windows) for limit in (window.from_age, window.until_age)]
    formulas += [transition.intensity for transition in product.transitions]
    formulas += [each for payment in product.payments for each in (payment.amount, payment.chance, payment.at_age)]
    return list(filter(None, formulas))


def _starts_today(payment: Payment) -> bool:
    return payment.window.from_age is None and payment.window.from_time is None


def _keeps_its_dates(payment: Payment) -> bool:
    """Whether they are the same from any month."""
    if payment.form == "instalments":
        return payment.per_year == MONTHS or not _starts_today(payment)
    return payment.form == "once" or (payment.is_delayed and payment.per_year == MONTHS)


def _is_plain(product: Product) -> bool:
    has_more = product.technical or product.tax or product.growth or product.clocked_states
    if has_more or product.depends_on_interest or len(product.live_states) != 1:
        return False
    return all(map(_keeps_its_dates, product.payments))


@lru_cache(maxsize=64)
def as_monthly(product: Product) -> Monthly | None:
    """None for any other product."""
    if not _is_plain(product):
        return None
    payments = []
    factors = []
    for payment in product.payments:
        for term in payment.terms:
            known_when_paid = set() if payment.is_delayed else {"t"}
            in_t_alone = [each for each in _factors(term.profile) if each.names <= known_when_paid]
            profile = _product_of([each for each in _factors(term.profile) if each not in in_t_alone])
            payments.append(replace(payment, amount=profile))
            factors.append(_product_of(in_t_alone))
    if any(payment.terms != [Term(ONE, payment.amount)] for payment in payments):
        return None
    skips_today = [each.is_delayed or (each.arrears and _starts_today(each)) for each in payments]
    lives = Payment("lives", "benefit", "instalments", tuple(product.live_states), ONE, Window(), per_year=MONTHS)
    counting = replace(product, payments=(*payments, lives))

    names = sorted({name for limit in _times(counting) for name in limit.names} - VARIABLES)[:_MOST_DRIFTING]
    for drifting in (some for size in range(len(names) + 1) for some in itertools.combinations(names, size)):
        times_drift = all(_drift(limit, drifting) == 1 for limit in _times(counting))
        if times_drift and all(_drift(formula, drifting) == 0 for formula in _timeless(counting)):
            return Monthly(counting, drifting, factors, skips_today)
    return None
