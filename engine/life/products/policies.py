"""Many policies of one product, a column for each fact, and the dates that follow from them."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .formula import Evaluator
from .product import MAX_HORIZON, Payment, Product, Window
from .table import EDGE


def calendar_year(date: datetime.date) -> float:
    """A date as a year with a fraction; 1 January is the whole year."""
    start = datetime.date(date.year, 1, 1)
    return date.year + (date - start).days / (start.replace(year=date.year + 1) - start).days


def ages_on(date: datetime.date, birth_dates: Array) -> Array:
    """Whole years, plus the days since the last birthday over the days between that one and the next.

    Someone born on 29 February has their birthday on 1 March in other years.
    """
    births = birth_dates.astype("datetime64[D]")
    today = np.datetime64(date)
    months = births.astype("datetime64[M]")

    def birthday(years: Array) -> Array:
        return (months + (12 * years).astype("timedelta64[M]")).astype("datetime64[D]") + (births - months)

    years = date.year - 1970 - births.astype("datetime64[Y]").astype(np.int64)
    years -= birthday(years) > today
    return years + (today - birthday(years)) / (birthday(years + 1) - birthday(years))


@dataclass(frozen=True, eq=False)
class Policies:
    """`state` indexes the product's states. `sex` is 0 for women and 1 for men. NaN means not given."""

    product: Product
    age: Array
    state: Array
    sex: Array
    count: Array
    parameters: Mapping[str, Array]
    date: datetime.date | None = None

    def __post_init__(self) -> None:
        if self.date is None and "year" in self.product.names:
            raise InputError(
                f"Product {self.product.name!r} depends on the calendar year, and the model has no date. "
                "Give the valuation date with --date."
            )

    def __len__(self) -> int:
        return len(self.age)

    @classmethod
    def joined(cls, parts: Sequence["Policies"]) -> "Policies":
        """Batches of one product, one after the other."""
        first = parts[0]
        age, state, sex, count = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("age", "state", "sex", "count")
        )
        parameters = {name: np.concatenate([part.parameters[name] for part in parts]) for name in first.parameters}
        return cls(first.product, age, state, sex, count, parameters, first.date)

    def take(self, rows: Array | slice) -> "Policies":
        """Some of the policies."""
        parameters = {name: values[rows] for name, values in self.parameters.items()}
        return Policies(
            self.product, self.age[rows], self.state[rows], self.sex[rows], self.count[rows], parameters, self.date
        )

    def having(self, name: str, values: Array) -> "Policies":
        """The same policies with other values of one parameter."""
        return replace(self, parameters={**self.parameters, name: values})

    def variable(self, name: str, times: Any = 0.0) -> Any:
        """The value of anything but `r`, at times whose last axis runs over the policies."""
        if name == "t":
            return times
        if name == "age":
            return times + self.age
        if name == "year" and self.date:
            return times + calendar_year(self.date)
        return self.sex if name == "sex" else self.parameters[name]

    @cached_property
    def fixed(self) -> Evaluator:
        """Evaluates formulas at the valuation date."""
        return Evaluator(replace(self).variable)  # bound to a twin, or the cycle would keep the arrays alive

    def _limits(self, window: Window) -> tuple[Array, Array]:
        """When a window opens and closes, in years from now."""
        start = np.full(len(self), -np.inf)
        end = np.full(len(self), np.inf)
        if window.from_age is not None:
            start = np.maximum(start, self.fixed(window.from_age) - self.age)
        if window.until_age is not None:
            end = np.minimum(end, self.fixed(window.until_age) - self.age)
        if window.from_time is not None:
            start = np.maximum(start, self.fixed(window.from_time))
        if window.until_time is not None:
            end = np.minimum(end, self.fixed(window.until_time))
        return start, end

    @cached_property
    def horizon(self) -> Array:
        """Years until each contract ends."""
        return self._limits(self.product.term)[1]

    @property
    def cells(self) -> Array:
        """About how many cells each policy takes."""
        payments = self.product.payments
        instalments = max((payment.per_year for payment in payments if payment.form == "instalments"), default=0)
        steps_yearly = any(node.operation in ("table", "floor") for node in self.product.nodes)
        return self.horizon * (1 + instalments + steps_yearly) + 3

    def window(self, window: Window) -> tuple[Array, Array]:
        """When a window opens, which may be past or minus infinity, and when it or the contract ends."""
        start, end = self._limits(window)
        return start, np.minimum(end, self.horizon)

    def due_dates(self, payment: Payment) -> Array:
        """The remaining dates of a dated payment, a row a policy, padded with NaN."""
        start, end = (limit[:, None] for limit in self.window(payment.window))
        if payment.form == "once":
            at = self._limits(Window(from_age=payment.at_age, from_time=payment.at_time))[0]
            dates = at[:, None]
            return np.where((dates >= np.maximum(start, 0) - EDGE) & (dates <= end + EDGE), dates, np.nan)
        start = np.where(np.isinf(start), 0.0, start)
        first = np.maximum(np.ceil((-EDGE - start) * payment.per_year), payment.arrears)
        most = math.ceil(np.max((end - start) * payment.per_year - first, initial=-1)) + 2
        dates = start + (first + np.arange(most)) / payment.per_year
        return np.where(dates <= end + (EDGE if payment.arrears else -EDGE), dates, np.nan)

    def problems(self, unknown: str | None = None) -> dict[int, str]:
        """Why some of the policies cannot be valued, by row. Only the `unknown` parameter may be missing."""
        product = self.product
        found = dict[int, str]()

        def check(failing: Array, reason: str) -> None:
            for row in np.flatnonzero(failing):
                found.setdefault(int(row), reason)

        check(~((self.age >= 0) & (self.age <= MAX_HORIZON)), f"the age must lie between 0 and {MAX_HORIZON:g}")
        for name in product.used_parameters:
            check(np.isnan(self.parameters[name]) & (name != unknown), f"{name} is empty and has no default; give it")
        check(np.isnan(self.sex) & ("sex" in product.names), "the product depends on sex; give it")
        limits = [*product.term, *(limit for transition in product.transitions for limit in transition.window)]
        limits += [
            limit for payment in product.payments for limit in (*payment.window, payment.at_age, payment.at_time)
        ]
        for limit in dict.fromkeys(filter(None, limits)):
            undefined = np.broadcast_to(~np.isfinite(self.fixed(limit)), len(self))
            check(undefined, f"an age or time that uses {', '.join(sorted(limit.names))} is undefined")
        check(self.horizon < -EDGE, "the contract has already ended; check its age and term, or remove it")
        check(self.horizon > MAX_HORIZON + EDGE, f"the contract runs for over {MAX_HORIZON:g} years; check its term")
        return found
