"""A recursive model, on all model points at once."""

from collections.abc import Callable
from typing import Any

import heavylight
import numpy as np

from .common import ACQUISITION, FIRST_AGE, INFLATION, MAINTENANCE, SELECT_YEARS, Inputs, measure


class _Term(heavylight.Model):  # type: ignore[misc]
    def month(self, t: int) -> Any:
        return self.given.months_in_force + t

    def year(self, t: int) -> Any:
        return np.clip(self.month(t) // 12, 0, self.given.term)

    def dying(self, t: int) -> Any:
        yearly = self.given.mortality[
            self.given.entry_age + self.year(t) - FIRST_AGE, np.minimum(self.year(t), SELECT_YEARS)
        ]
        return 1 - (1 - yearly) ** (1 / 12)

    def staying(self, t: int) -> Any:
        return (1 - self.dying(t)) * (1 - np.maximum(0.1 - 0.02 * self.year(t), 0.02)) ** (1 / 12)

    def new(self, t: int) -> Any:
        return self.given.lives * (self.month(t) == 0)

    def in_force(self, t: int) -> Any:
        before = self.in_force(t - 1) * self.staying(t - 1) if t else self.given.lives * (self.month(0) > 0)
        return (before + self.new(t)) * (self.month(t) < 12 * self.given.term)

    def net(self, t: int) -> Any:
        income = self.given.premium * (self.month(t) >= 12)  # the first year's goes to commission
        outgo = self.given.sum_assured * self.dying(t) + MAINTENANCE / 12 * (1 + INFLATION) ** (t / 12)
        return self.in_force(t) * (income - outgo) - ACQUISITION * self.new(t)


def _prepare(given: Inputs) -> Callable[[], float]:
    def project() -> float:
        model = _Term(proj_len=len(given.discounts), given=given)
        return float(np.sum(sum(model.net(t) * factor for t, factor in enumerate(given.discounts))))

    return project


if __name__ == "__main__":
    measure(_prepare)
