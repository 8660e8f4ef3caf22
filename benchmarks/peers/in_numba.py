"""A plain compiled loop over the policies and their months, written for this one product."""

from collections.abc import Callable

import numba
import numpy as np

from .common import ACQUISITION, FIRST_AGE, INFLATION, MAINTENANCE, SELECT_YEARS, Inputs, measure


@numba.njit
def _total(given: Inputs) -> float:
    dying = 1 - (1 - given.mortality) ** (1 / 12)
    staying = (1 - np.maximum(0.1 - 0.02 * np.arange(SELECT_YEARS + 1), 0.02)) ** (1 / 12)
    upkeep = MAINTENANCE / 12 * (1 + INFLATION) ** (np.arange(len(given.discounts)) / 12)
    total = 0.0
    for policy in range(len(given.lives)):
        lives = given.lives[policy]
        today = given.months_in_force[policy]
        for month in range(max(today, 0), 12 * given.term[policy]):
            year = min(month // 12, SELECT_YEARS)
            death = dying[given.entry_age[policy] + month // 12 - FIRST_AGE, year]
            income = given.premium[policy] if month >= 12 else -ACQUISITION * (month == 0)
            total += (
                lives
                * (income - given.sum_assured[policy] * death - upkeep[month - today])
                * given.discounts[month - today]
            )
            lives *= (1 - death) * staying[year]
    return total


def _prepare(given: Inputs) -> Callable[[], float]:
    return lambda: _total(given)


if __name__ == "__main__":
    measure(_prepare)
