"""Values the policies of a monthly projection along one solution for each cohort. Nothing is approximated.

If the youngest of a cohort expects to pay E(k) in month k and is in force with probability S(k), a member that is m
months further along expects to pay E(m + k) / S(m). So its present value is a correlation of E with the bond prices.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...rates import RateModel
from ..preparation import chunks, sampled
from ..products.formula import TIME_NAMES, Evaluator
from ..products.policies import Policies
from ..products.table import EDGE
from ..solver.discount import BASIS_POINT, discount_factors
from ..solver.projection import project
from ..tally import CashFlows
from .boxes import distinct_rows
from .estimate import Estimate
from .monthly import MONTHS, Monthly, as_monthly

_NO_INTEREST = RateModel.flat(0.0)
_DECIMALS = 10  # times that agree to these are the same to the solver
_DIGITS = 13  # other facts must agree to about as many, since a parameter may be tiny
_FEWEST_MEMBERS = 8  # in the average cohort, or sharing does not pay
_FEWEST_IN_FORCE = 1e-4  # of a cohort, for a member to be valued from it


class _Members(NamedTuple):
    """Each one's cohort and `months` past its youngest, and the share of the cohort that is then `in_force`."""

    cohorts: Array
    months: Array
    in_force: Array


def _leading_digits(values: Array) -> Array:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(mantissas.round(_DIGITS), exponents)


def _cohorts(policies: Policies, drifting: tuple[str, ...]) -> tuple[Array, Array, Array]:
    """The youngest member of each cohort, and each policy's cohort and months past that member."""
    months = np.rint(MONTHS * policies.age).astype(np.int64)
    facts = [(policies.age - months / MONTHS).round(_DECIMALS)]
    for name in sorted(policies.product.shape_names - TIME_NAMES):
        values = policies.variable(name)
        facts.append((values + policies.age).round(_DECIMALS) if name in drifting else _leading_digits(values))
    youngest, cohorts = distinct_rows([policies.state, *facts])
    oldest_first = np.argsort(-months)
    youngest[cohorts[oldest_first]] = oldest_first
    return youngest, cohorts, months - months[youngest][cohorts]


def _pay_on_whole_months(policies: Policies) -> bool:
    for payment in {payment.dating: payment for payment in policies.product.payments}.values():
        dates = policies.period_ends(payment) if payment.is_delayed else policies.due_dates(payment)
        if np.any(np.abs(dates - np.rint(MONTHS * dates) / MONTHS) > EDGE):
            return False
    return True


def _by_month(youngest: Policies, length: int) -> Array:
    """Expected payments [term, cohort, month]. NaN marks a cohort with a problem."""
    expected = np.zeros((len(youngest.product.payments), len(youngest), length))
    order = np.argsort(youngest.horizon)
    for chunk in chunks(youngest.take(order), _NO_INTEREST):
        cohorts = order[chunk]
        sample = sampled(youngest.take(cohorts), _NO_INTEREST)
        firsts = length * np.arange(len(cohorts))
        for of_term, flow in zip(expected, project(sample), strict=True):
            places = (MONTHS * flow.times + 0.5).astype(np.int64) + firsts
            sums = np.bincount(places.ravel(), flow.expected.ravel(), len(cohorts) * length)
            of_term[cohorts] = sums.reshape(-1, length)
        expected[:, cohorts[list(sample.problems)]] = np.nan
    return expected


def _factors(monthly: Monthly, times: Array) -> Array:
    """What multiplies each term's payment in each month from today."""
    evaluate = Evaluator(lambda _: times)
    factors = np.array([np.broadcast_to(evaluate(factor), len(times)) for factor in monthly.factors])
    factors[monthly.skips_today, 0] = 0
    return factors


def _ahead(values: Array, starts: Array) -> Array:
    """[start, month]: the values, moved to begin in the month of each start."""
    windows = np.lib.stride_tricks.sliding_window_view(np.append(np.zeros(len(values)), values), len(values))
    return windows[len(values) - starts]


def _cash_flows(
    policies: Policies, expected: Array, factors: Array, prices: Array, members: _Members, weights: Array
) -> CashFlows:
    _, cohorts, length = expected.shape
    places = members.months * cohorts + members.cohorts
    starts = members.months.max() + 1
    by_start = np.zeros((starts + 1, 2 * length))
    # Row m of this view begins m months on, so its columns are months from today.
    from_today = by_start.ravel()[: starts * (2 * length + 1)].reshape(starts, -1)[:, :length]
    paid = []
    for of_term, weight in zip(expected, weights / members.in_force, strict=True):
        by_start[:starts, :length] = np.bincount(places, weight, starts * cohorts).reshape(starts, -1) @ of_term
        paid.append(from_today.sum(axis=0))
    change = np.expm1(-BASIS_POINT * np.arange(length) / MONTHS)
    by_month = (factors * paid)[:, None] * np.array([np.ones(length), prices, prices * change])
    return CashFlows.of_streams(policies.product, np.add.reduceat(by_month, np.arange(0, length - 1, MONTHS), axis=2))


def along_cohorts(policies: Policies, model: RateModel) -> Estimate | None:
    """For some valid policies, if their product is a monthly projection and they fall into few cohorts."""
    monthly = as_monthly(policies.product)
    if monthly is None:
        return None
    youngest, cohorts, months = _cohorts(policies, monthly.drifting)
    if _FEWEST_MEMBERS * len(youngest) > len(policies):
        return None
    counting = replace(policies.take(youngest), product=monthly.product)
    if not _pay_on_whole_months(counting):
        return None
    length = int(MONTHS * counting.horizon.max()) + 3
    times = np.arange(length) / MONTHS
    factors = _factors(monthly, times)
    expected = _by_month(counting, length)
    expected[:, ~np.isfinite(expected).all(axis=(0, 2))] = 0
    in_force = MONTHS * expected[-1, cohorts, np.minimum(months, length - 1)]
    rows = np.flatnonzero(in_force > _FEWEST_IN_FORCE)
    if not len(rows) or not np.isfinite(factors).all():
        return None

    members = _Members(cohorts[rows], months[rows], in_force[rows])
    prices = discount_factors(model, times[:, None, None]).ravel()
    starts, start_of = np.unique(members.months, return_inverse=True)
    units = [
        (of_term @ _ahead(factor * prices, starts).T)[members.cohorts, start_of] / members.in_force
        for of_term, factor in zip(expected[:-1], factors, strict=True)
    ]
    cash_flows = partial(_cash_flows, policies, expected[:-1], factors, prices, members)
    return Estimate(rows, np.array(units), np.zeros((len(units), len(rows))), cash_flows)
