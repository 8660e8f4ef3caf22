"""The tables of a valuation."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.portfolios.valuing import AMOUNTS, Totals
from ..engine.life.valuation import SIGNS
from .plots import BLUE, GREY, ORANGE, Plot, plot
from .tables import Format, Table


def _years(totals: Totals) -> int:
    return int(np.flatnonzero(np.abs(totals.yearly).sum(axis=(0, 2))).max(initial=0)) + 1


def totals_table(rows: list[dict[str, Any]]) -> Table:
    """By product and state."""
    columns: dict[str, tuple[str, Format]] = {
        "product": ("Product", "text"),
        "state": ("State", "text"),
        "policies": ("Policies", "count"),
        "lives": ("Lives", "count"),
    }
    columns |= {name: (name.capitalize(), "amount") for name in AMOUNTS}
    note = "Present values. The reserve is benefits plus expenses less premiums."
    return Table(
        "totals", "Reserves by product and state", columns, [[row[key] for key in columns] for row in rows], note
    )


def cash_flow_table(totals: Totals) -> Table:
    """Expected payments by year, and what a basis point does to them."""
    yearly = totals.yearly[:, : _years(totals)]
    columns: dict[str, tuple[str, Format]] = {
        "year": ("Year", "count"),
        **{name: (name.capitalize(), "amount") for name in AMOUNTS[1:]},
    }
    columns |= {
        "net": ("Net", "amount"),
        "present_value": ("Present value", "amount"),
        "basis_point_change": ("Change for +1 bp", "amount"),
    }
    rows = [(year + 1, *yearly[:, year, 0], *(SIGNS @ yearly[:, year])) for year in range(yearly.shape[1])]
    note = (
        "Year 1 runs from the valuation date until just before a year later. The last column is the change in reserve "
        "when the continuously compounded zero rates of that year's maturities rise by one basis point."
    )
    if behaviour := totals.counts["behaviour"]:
        note += f" A parallel rise changes it by a further {behaviour:,.6g}, through what depends on r."
    return Table("cash_flows", "Expected cash flows, and the reserve's change for one basis point", columns, rows, note)


def rejected_table(rejected: pd.DataFrame, count: int) -> Table:
    """The first of the rejected policies."""
    columns: dict[str, tuple[str, Format]] = {
        name: (name.replace("_", " ").capitalize(), "text") for name in rejected.columns
    }
    note = f"The first {len(rejected):,} of {count:,}; rejected.parquet has all." if count > len(rejected) else ""
    return Table("rejected", "Rejected policies", columns, rejected.to_numpy().tolist(), note)


def cash_flow_plots(totals: Totals) -> list[Plot]:
    """Payments, and sensitivity."""
    yearly = totals.yearly[:, : _years(totals)]
    years, (benefits, premiums, expenses) = np.arange(1, yearly.shape[1] + 1), yearly[:, :, 0]

    def flows(axes: Any) -> None:
        axes.bar(years, benefits, color=BLUE, label="Benefits")
        axes.bar(years, expenses, bottom=benefits, color=GREY, label="Expenses")
        axes.bar(years, -premiums, color=ORANGE, label="Premiums")

    return [
        plot("Expected cash flows", "Year", "Undiscounted", flows),
        plot(
            "Change in reserve for +1 bp",
            "Maturity, years",
            "Change",
            lambda axes: axes.bar(years, SIGNS @ yearly[:, :, 2]),
        ),
    ]
