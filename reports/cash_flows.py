"""The tables and plots of the cash flows, all from the frame `payments`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..schemas.valuation import PARTS, ValuationResult
from .page import Section
from .plots import BLUE, GREEN, GREY, ORANGE, plot
from .tables import Column, Table, amount

_YEARS = "Year 1 starts on the valuation date. A payment exactly a year later belongs to year 2."
_YEARLY = [
    Column("year", "Year", "year"),
    Column("benefits", "Benefits"),
    Column("premiums", "Premiums"),
    Column("expenses", "Expenses"),
    Column("net", "Net"),
    Column("present_value", "Present value, after tax"),
    Column("basis_point_change", "Change for +1 bp"),
    *(Column(name, f"Net, {name}") for name in PARTS),
    Column("tax", "Tax"),
    Column("covariance", "Covariance with the rate"),
    Column("discounted", "On the published curve"),
]
_DETAILED = [
    Column("year", "Year", "year"),
    Column("amount", "Amount"),
    Column("time", "Mean time", "precise"),
    Column("discount_factor", "Discount factor", "precise"),
    Column("discounted", "On the published curve"),
    Column("present_value", "Present value, after tax"),
    Column("basis_point_change", "Change for +1 bp"),
]


def _figures(payments: pd.DataFrame) -> pd.DataFrame:
    """Each row's part of every figure in `_YEARLY`."""
    kinds = ("benefit", "premium", "expense", "tax", "covariance")
    benefits, premiums, expenses, tax, covariance = (payments["amount"] * (payments["kind"] == kind) for kind in kinds)
    net = benefits + premiums + expenses
    parts = {name: net * (payments["part"] == name) for name in PARTS}
    return payments.assign(
        benefits=benefits, premiums=0.0 - premiums, expenses=expenses, net=net, tax=tax, covariance=covariance, **parts
    )[[column.key for column in _YEARLY[1:]]]


def by_year(payments: pd.DataFrame) -> pd.DataFrame:
    """The figures of every year until the last payment."""
    years = pd.RangeIndex(1, payments["year"].to_numpy().max(initial=1) + 1, name="year")
    return _figures(payments).groupby(payments["year"]).sum().reindex(years, fill_value=0.0)


def yearly_table(payments: pd.DataFrame, result: ValuationResult) -> Table:
    """Expected payments by year, and what a basis point does to them."""
    note = (
        f"{_YEARS} Net payments, tax and covariance, discounted on the published curve, give the reserve. The change "
        "is that in the reserve when the continuously compounded zero rates of that year rise by one basis point."
    )
    behaviour = result.basis_point_change - payments["basis_point_change"].sum()
    if abs(behaviour) > 1e-9 * payments["basis_point_change"].abs().sum():
        note += f" A parallel rise changes it by a further {behaviour:,.6g}, through what depends on r."
    rows = list(by_year(payments).itertuples())
    title = "Expected cash flows, and the reserve's change for one basis point"
    return Table("cash_flows", title, _YEARLY, rows, note, has_total=True)


def _texts(names: Sequence[str]) -> list[Column]:
    return [
        Column(name, name.capitalize() if name in ("product", "payment", "kind", "part") else name, "text")
        for name in names
    ]


def group_tables(payments: pd.DataFrame, result: ValuationResult) -> list[Table]:
    """By group and year, if there are groups."""
    if not result.by:
        return []
    sums = _figures(payments).groupby([payments[name] for name in (*result.by, "year")]).sum().reset_index()
    rows = list(sums.itertuples(index=False, name=None))
    columns = [*_texts(result.by), *_YEARLY]
    return [Table("group_cash_flows", "Expected cash flows by group", columns, rows, _YEARS, has_total=True)]


def detailed_tables(payments: pd.DataFrame, result: ValuationResult) -> list[Table]:
    """By any groups, by payment, and the sum beside the reserve."""
    tables = group_tables(payments, result)
    columns = [*_texts(payments.columns[: -len(_DETAILED)]), *_DETAILED]
    rows = list(payments.itertuples(index=False, name=None))
    note = f"What is paid out is positive. {_YEARS} Each amount is multiplied by the published price at its mean time."
    tables.append(Table("payments", "Expected cash flows by payment", columns, rows, note, has_total=True))
    return [*tables, reconciliation_table(payments, result)]


def reconciliation_table(payments: pd.DataFrame, result: ValuationResult) -> Table:
    """From the cash flows to the reserve."""
    sums = payments.groupby("kind")["discounted"].sum()
    names = {"benefit": "Benefits", "expense": "Expenses", "premium": "Premiums", "tax": "Tax on returns"}
    rows = [
        (name, sums[kind])
        for kind, name in (names | {"covariance": "Covariance with the rate"}).items()
        if kind in sums
    ]
    rows += [
        ("Cash flows on the published curve", sums.sum()),
        ("Difference, from taking whole years", result.total_reserve - sums.sum()),
        ("Reserve", result.total_reserve),
    ]
    columns = [Column("figure", "", "text"), Column("amount", "Present value")]
    return Table("reconciliation", "From the cash flows to the reserve", columns, rows)


def section(payments: pd.DataFrame, result: ValuationResult) -> Section:
    """The expected payments by year, and the reserve's sensitivity to each year's rate."""
    yearly = by_year(payments)
    years = yearly.index.to_numpy()

    def amounts(axes: Any) -> None:
        below = np.zeros(len(years))
        for name, colour in (("benefits", BLUE), ("expenses", GREY), ("tax", GREEN)):
            if yearly[name].any():
                axes.bar(years, yearly[name], bottom=below, color=colour, label=name.capitalize())
                below += yearly[name].to_numpy()
        axes.bar(years, -yearly["premiums"], color=ORANGE, label="Premiums")

    def changes(axes: Any) -> None:
        axes.bar(years, yearly["basis_point_change"])

    change = amount(result.basis_point_change)
    return Section(
        "Cash flows",
        [
            plot("Expected cash flows", "Year", "Undiscounted", amounts),
            plot("Change in reserve for +1 bp", "Maturity, years", "Change", changes),
            f"A parallel rise of one basis point changes the reserve by {change}. The workbook has each year.",
            reconciliation_table(payments, result),
        ],
    )
