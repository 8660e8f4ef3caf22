"""Formulas on list columns, with a list of months for each model point."""

from collections.abc import Callable

import numpy as np
import polars as pl
from gaspatchio import ActuarialFrame, Table, when

from .common import ACQUISITION, FIRST_AGE, INFLATION, MAINTENANCE, SELECT_YEARS, Inputs, measure


def _prepare(given: Inputs) -> Callable[[], float]:
    ages, years = np.indices(given.mortality.shape).reshape(2, -1)
    rates = pl.DataFrame({"age": FIRST_AGE + ages, "year": years, "q": given.mortality.ravel()})
    mortality = Table(name="mortality", source=rates, dimensions={"age": "age", "year": "year"}, value="q")
    factors = pl.DataFrame({"t": np.arange(len(given.discounts)), "factor": given.discounts})
    discounts = Table(name="discounts", source=factors, dimensions={"t": "t"}, value="factor")
    points = pl.DataFrame({name: getattr(given, name) for name in Inputs._fields[:6]})
    months = pl.col("months_in_force")
    covered = points.filter(months < 12 * pl.col("term"))

    def project() -> float:
        frame = ActuarialFrame(covered.with_columns(t=pl.int_ranges((-months).clip(0), 12 * pl.col("term") - months)))
        frame.month = frame.t + frame.months_in_force
        frame.year = frame.month // 12
        frame.q = mortality.lookup(age=frame.year + frame.entry_age, year=frame.year.clip(0, SELECT_YEARS))
        frame.dying = 1 - (1 - frame.q) ** (1 / 12)
        frame.lapses = (0.1 - 0.02 * frame.year).clip(0.02, 1.0)
        frame.leaving = 1 - (1 - frame.dying) * (1 - frame.lapses) ** (1 / 12)
        frame.in_force = frame.leaving.projection.cumulative_survival() * frame.lives
        frame.income = when(frame.month >= 12).then(1.0).otherwise(0.0) * frame.premium
        frame.acquisition = when(frame.month == 0).then(float(ACQUISITION)).otherwise(0.0)
        frame.maintenance = (frame.t / 12 * float(np.log1p(INFLATION))).exp() * (MAINTENANCE / 12)
        frame.outgo = frame.dying * frame.sum_assured + frame.maintenance + frame.acquisition
        frame.value = (frame.in_force * (frame.income - frame.outgo) * discounts.lookup(t=frame.t)).list.sum()
        return float(frame.select("value").collect()["value"].sum())

    return project


if __name__ == "__main__":
    measure(_prepare)
