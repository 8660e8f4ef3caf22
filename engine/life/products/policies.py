"""Many policies of one product, a column for each fact, and the dates that follow from them."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .formula import CLOCK, Evaluator
from .product import DURATION, ENTRY_AGE, PAID_UP, PREMIUM, Payment, Product, Window
from .reserve_tables import ReserveTables
from .table import EDGE


def calendar_year(date: datetime.date) -> float:
    """A date as a year with a fraction; 1 January is the whole year."""
    start = datetime.date(date.year, 1, 1)
    return date.year + (date - start).days / (start.replace(year=date.year + 1) - start).days


def ages_on(date: datetime.date, birth_dates: Array) -> Array:
    """Whole years, plus the days since the last birthday over the days between that one and the next.

    Someone born on 29 February has their birthday on 1 March in other years.
    """
    days = birth_dates.astype("datetime64[D]").view(np.int64)
    if len(days) > np.ptp(days) + 1:  # calendar arithmetic is slow, so each day is done once
        return ages_on(date, np.arange(days.min(), days.max() + 1).view("datetime64[D]"))[days - days.min()]
    births = days.view("datetime64[D]")
    today = np.datetime64(date)
    months = births.astype("datetime64[M]")

    def birthday(years: Array) -> Array:
        return (months + (12 * years).astype("timedelta64[M]")).astype("datetime64[D]") + (births - months)

    years = date.year - 1970 - births.astype("datetime64[Y]").astype(np.int64)
    years -= birthday(years) > today
    return years + (today - birthday(years)) / (birthday(years + 1) - birthday(years))


def _listed(first: Array, count: Array, per_year: int) -> Array:
    """Evenly spaced dates, a row a policy, padded with NaN."""
    numbers = np.arange(np.nanmax(count, initial=0))
    return np.where(numbers < count[:, None], first[:, None] + numbers / per_year, np.nan)


class Span(NamedTuple):
    """The years from today between which each policy is followed, and when it entered its state.

    One that `entered` at infinity has a duration of zero at all times, and is inside every window on the duration.
    """

    start: Array
    stop: Array
    entered: Array


@dataclass(frozen=True, eq=False)
class Policies:
    """`state` indexes the product's states. `sex` is 0 for women and 1 for men. NaN means not given.

    They are followed from today to their end, unless they have a `span`. Formulas find `reserves` tabulated.
    Their cash flows are summed apart for each number in `group`.
    """

    product: Product
    age: Array
    state: Array
    sex: Array
    count: Array
    parameters: Mapping[str, Array]
    date: datetime.date | None = None
    span: Span | None = None
    reserves: ReserveTables | None = None
    group: Array | None = None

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
        """The policies in these rows, with all that belongs to them."""
        parameters = {name: values[rows] for name, values in self.parameters.items()}
        facts = (column[rows] for column in (self.age, self.state, self.sex, self.count))
        span = Span(*(column[rows] for column in self.span)) if self.span else None
        reserves = self.reserves.take(rows) if self.reserves else None
        age, state, sex, count = facts
        group = None if self.group is None else self.group[rows]
        return Policies(self.product, age, state, sex, count, parameters, self.date, span, reserves, group)

    @property
    def groups(self) -> Array:
        """The number of each one's group, which is 0 if they have none."""
        return np.zeros(len(self), int) if self.group is None else self.group

    def completed(self) -> "Policies":
        """With today's age where no entry age is given, and each paid-up policy in such a state, needing no premium."""
        product = self.product
        policies = self
        if ENTRY_AGE in product.parameters and not product.requires_entry_age:
            given = self.parameters[ENTRY_AGE]
            policies = policies.having(ENTRY_AGE, np.where(np.isnan(given), self.age, given))
        if product.paid_up:
            converted = np.array([product.paid_up.get(state, state) for state in range(len(product.states))])
            state = np.where(self.parameters[PAID_UP] == 1, converted[self.state], self.state)
            policies = replace(policies, state=state)
            if PREMIUM in product.parameters:
                premium = self.parameters[PREMIUM]
                policies = policies.having(PREMIUM, np.where(np.isnan(premium) & policies.is_paid_up, 0.0, premium))
        return policies

    def having(self, name: str, values: Array) -> "Policies":
        """The policies with other values of one parameter."""
        return replace(self, parameters={**self.parameters, name: values})

    def variable(self, name: str, times: Any = 0.0) -> Any:
        """The value of anything but `r`, at times whose last axis runs over the policies."""
        if name == "t":
            return times
        if name == "age":
            return times + self.age
        if name == CLOCK:
            return np.maximum(times - self.entered, 0)
        if name == "year" and self.date:
            return times + calendar_year(self.date)
        return self.sex if name == "sex" else self.parameters[name]

    @cached_property
    def fixed(self) -> Evaluator:
        """Evaluates formulas at the valuation date."""
        return Evaluator(replace(self).variable)  # bound to a twin, or the cycle would keep the arrays alive

    @property
    def is_paid_up(self) -> Array:
        """Whether each is in a state in which the premiums have stopped."""
        return np.isin(self.state, list(self.product.paid_up.values()))

    @cached_property
    def start(self) -> Array:
        """From when each is followed."""
        return self.span.start if self.span else np.zeros(len(self))

    @property
    def entered(self) -> Array:
        """When each came into its state, for a product in which that matters."""
        return self.span.entered if self.span else -self.parameters[DURATION]

    @property
    def reach(self) -> Array:
        """The duration after which nothing more depends on it."""
        if self.product.varies_with_duration:
            return np.full(len(self), np.inf)
        reach = np.zeros(len(self))
        for limit in self.product.duration_limits:
            reach = np.maximum(reach, self.fixed(limit))
        return reach

    @cached_property
    def _known_limits(self) -> dict[Window, tuple[Array, Array]]:
        return {}

    def _limits(self, window: Window) -> tuple[Array, Array]:
        """When a window opens and closes, in years from now."""
        if window not in self._known_limits:
            self._known_limits[window] = self._evaluated_limits(window)
        return self._known_limits[window]

    def _evaluated_limits(self, window: Window) -> tuple[Array, Array]:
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
        if window.from_duration is not None:
            opens = self.entered + self.fixed(window.from_duration)
            start = np.where(np.isinf(opens), start, np.maximum(start, opens))
        if window.until_duration is not None:
            end = np.minimum(end, self.entered + self.fixed(window.until_duration))
        return start, end

    @cached_property
    def term(self) -> Array:
        """Years until each contract ends."""
        return self._limits(self.product.term)[1]

    @cached_property
    def horizon(self) -> Array:
        """Years until the last payment: at the contract's end, or at the end of a period that began before it."""
        horizon = self.term
        for payment in self.product.delayed:
            closes = self.window(payment.window.in_time)[1]
            horizon = np.maximum(horizon, self.period_end(payment, closes))
        return np.minimum(horizon, self.span.stop) if self.span else horizon

    @property
    def cells(self) -> Array:
        """About how many cells each policy takes."""
        dated = (each for each in self.product.payments if each.form == "instalments" or each.is_delayed)
        dates_a_year = max((payment.per_year for payment in dated), default=0)
        steps_yearly = any(node.operation in ("table", "floor") for node in self.product.nodes)
        return self.horizon * (1 + dates_a_year + steps_yearly) + 3

    def window(self, window: Window) -> tuple[Array, Array]:
        """When a window opens, which may be past or minus infinity, and when it or the contract ends."""
        start, end = self._limits(window)
        return start, np.minimum(end, self.term)

    def _counted_from(self, payment: Payment) -> Array:
        """The date from which its instalments or periods are counted: its window's start, or else today."""
        opens = self._limits(payment.window.in_time)[0]
        return np.where(np.isinf(opens), 0.0, opens)

    def _regular_dates(self, payment: Payment, low: Array, high: Array) -> tuple[Array, Array]:
        """The first of its instalments or periods from `low` on, and how many there are until `high`."""
        origin = self._counted_from(payment)
        first = np.ceil((low - origin) * payment.per_year)
        return origin + first / payment.per_year, np.maximum(
            np.floor((high - origin) * payment.per_year) - first + 1, 0
        )

    def dates_left(self, payment: Payment) -> tuple[Array, Array]:
        """The next date of a dated payment, and how many are left. They follow each other at `per_year`."""
        opens, closes = self.window(payment.window)
        early = payment.form == "instalments" and not payment.arrears
        low = np.maximum(opens + (EDGE if payment.arrears else -EDGE), self.start - EDGE)
        high = np.minimum(closes + (-EDGE if early else EDGE), self.horizon + EDGE)
        if payment.form == "once":
            at = self._limits(Window(from_age=payment.at_age, from_time=payment.at_time))[0]
            return at, 1.0 * ((at >= low) & (at <= high))
        if payment.arrears:  # today's counts only if its period began with the window, and so before today
            starts_today = np.isinf(self._limits(payment.window.in_time)[0])
            low = np.where(starts_today, np.maximum(low, self.start + EDGE), low)
        return self._regular_dates(payment, low, high)

    def due_dates(self, payment: Payment) -> Array:
        """The remaining dates of a dated payment, a row a policy, padded with NaN."""
        return _listed(*self.dates_left(payment), payment.per_year)

    def period_end(self, payment: Payment, times: Array) -> Array:
        """When a delayed sum is paid, for transitions at times whose last axis runs over the policies."""
        origin = self._counted_from(payment)
        return origin + np.ceil((times - EDGE - origin) * payment.per_year) / payment.per_year

    def period_ends(self, payment: Payment) -> Array:
        """All the dates on which it may be paid, a row a policy, padded with NaN."""
        opens, closes = self.window(payment.window.in_time)
        last = np.minimum(self.period_end(payment, closes), self.horizon)
        return _listed(
            *self._regular_dates(payment, np.maximum(opens, self.start) + EDGE, last + EDGE), payment.per_year
        )
