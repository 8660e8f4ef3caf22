"""The tables, workbook and page of a valuation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..engine.life.fast_path import TOO_FEW
from ..engine.life.tally import EXPECTED, SIGNS, CashFlows
from ..schemas.results import AMOUNTS, PARTS, Sharing, TypicalChain, ValuationResult
from .page import Page, Section
from .plots import BLUE, GREY, ORANGE, plot
from .provenance import Provenance
from .tables import Column, Table, amount

MOST_REJECTED = 10_000  # in a workbook, which is for reading
_TECHNICAL = Column("technical_reserve", "Technical reserve")
_PARTS = [Column(name, name.capitalize()) for name in PARTS]


def totals_table(result: ValuationResult) -> Table:
    """The reserves and their parts, summed by product and state."""
    columns = [
        Column("product", "Product", "text"),
        Column("state", "State", "text"),
        Column("policies", "Policies", "count"),
        Column("lives", "Lives", "count"),
        *(Column(name, name.capitalize()) for name in AMOUNTS),
    ]
    if result.guarantees:
        columns.append(_TECHNICAL)
    if result.total_discretionary:
        columns += _PARTS
    rows = [[getattr(group, column.key) for column in columns] for group in result.totals]
    note = "Present values. The reserve is benefits plus expenses less premiums."
    return Table("totals", "Reserves by product and state", columns, rows, note)


def guarantee_tables(result: ValuationResult) -> list[Table]:
    """The technical and the market reserve by guarantee rate, if any policy has one."""
    if not result.guarantees:
        return []
    columns = [
        Column("technical_rate", "Guarantee", "percent"),
        Column("policies", "Policies", "count"),
        _TECHNICAL,
        Column("reserve", "Market reserve"),
        Column("difference", "Difference"),
        Column("option_cost", "Cost of options"),
    ]
    if result.total_discretionary:
        columns += _PARTS
    rows = []
    for group in result.guarantees:
        reserves = group.technical_reserve, group.reserve, group.reserve - group.technical_reserve
        rows.append(
            (group.technical_rate, group.policies, *reserves, group.option_cost, group.guaranteed, group.discretionary)[
                : len(columns)
            ]
        )
    note = (
        "For the policies with a technical basis. The cost of options is how much lower the market reserve would be "
        "if nobody surrendered or stopped the premiums."
    )
    return [Table("guarantees", "Reserves by guarantee rate", columns, rows, note)]


def scenario_tables(result: ValuationResult) -> list[Table]:
    """The scenarios side by side, if there are any."""
    if not result.scenarios:
        return []
    columns = [Column("product", "Product", "text"), Column("reserve", "Reserve")]
    columns += [Column(f"change {scenario.name}", scenario.name) for scenario in result.scenarios]
    rows = []
    for name, first in result.scenarios[0].products.items():
        rows.append((name, first.reserve - first.change, *(each.products[name].change for each in result.scenarios)))
    rows.append(("All products", result.total_reserve, *(each.change for each in result.scenarios)))
    note = "Premiums stay as they were, unless a scenario changes them."
    return [Table("scenarios", "The change in reserve in each scenario", columns, rows, note)]


def cash_flow_table(flows: CashFlows) -> Table:
    """Expected payments by year, and what a basis point does to them."""
    columns = [
        Column("year", "Year", "count"),
        Column("benefits", "Benefits"),
        Column("premiums", "Premiums"),
        Column("expenses", "Expenses"),
        Column("net", "Net"),
        Column("present_value", "Present value"),
        Column("basis_point_change", "Change for +1 bp"),
        *_PARTS,
    ]
    figures = np.array([*flows.expected, SIGNS @ flows.expected, SIGNS @ flows.present_value, SIGNS @ flows.change])
    bonus = flows.discretionary[EXPECTED]
    figures = np.array([*figures, SIGNS @ flows.expected - bonus, bonus])
    rows = [(year + 1, *figures[:, year]) for year in range(flows.years)]
    note = (
        "Year 1 runs from the valuation date until just before a year later. The change is that in the reserve "
        "when the continuously compounded zero rates of that year's maturities rise by one basis point. "
        "The last two columns split the net payments into those without future dividends and the rest."
    )
    if flows.behaviour:
        note += f" A parallel rise changes it by a further {flows.behaviour:,.6g}, through what depends on r."
    return Table("cash_flows", "Expected cash flows, and the reserve's change for one basis point", columns, rows, note)


def parts_in_words(guaranteed: float | None, discretionary: float | None, size: float | None = None) -> list[str]:
    """A sentence, if a part of the reserve is discretionary."""
    if guaranteed is None or not discretionary:
        return []
    size = size or max(abs(guaranteed), abs(discretionary))
    return [
        f"Of the reserve, {amount(guaranteed, size)} is guaranteed and {amount(discretionary, size)} discretionary."
    ]


def typical_in_words(found: TypicalChain | None) -> list[str]:
    """A sentence, if the reserve was found on the typical chain too."""
    if found is None or np.isnan(found.reserve):
        return []
    return [f"On a chain with a typical volatility of {1e4 * found.volatility:.0f} bp, it is {amount(found.reserve)}."]


def headline(result: ValuationResult) -> str:
    """The reserve and its sensitivity, in words."""
    sentences = [
        f"Total reserve {amount(result.total_reserve)}.",
        f"A rise of one basis point changes it by {amount(result.basis_point_change)}.",
        *typical_in_words(result.typical_volatility),
        *parts_in_words(result.total_guaranteed, result.total_discretionary),
    ]
    return " ".join(sentences)


def sharing_in_words(sharing: Sharing) -> list[str]:
    """How the policies were solved. Nothing is said of a small portfolio, which takes no time either way."""
    sentences = [f"{count:,} policies {reason}." for reason, count in sharing.reasons.items() if reason != TOO_FEW]
    if sentences:
        sentences.insert(0, "The general solver, which is slower, took these.")
    if sharing.policies:
        error = f"{sharing.worst_difference:.0e} of the gross value"
        sentences.insert(
            0, f"{sharing.policies:,} policies took the fast path, with an estimated error of at most {error}."
        )
    return [" ".join(sentences)] if sentences else []


@dataclass(frozen=True, eq=False)
class ValuationReport:
    """`rejected` need hold only the first `MOST_REJECTED`."""

    portfolio: str
    result: ValuationResult
    cash_flows: CashFlows
    rejected: pd.DataFrame
    provenance: Provenance

    @property
    def subtitle(self) -> str:
        """What was valued."""
        counts = f"Policies: {self.result.policies:,}. Lives: {self.result.lives:,.10g}"
        return f"{self.portfolio}. {counts}. {self.provenance.origin}. {self.provenance.curve}".rstrip()

    def tables(self) -> list[Table]:
        """The tables that a run also writes as parquet."""
        result = self.result
        return [
            totals_table(result),
            *guarantee_tables(result),
            *scenario_tables(result),
            cash_flow_table(self.cash_flows),
        ]

    def appendix(self) -> list[Table]:
        """The last sheets of a workbook: the notes, and any rejected policies."""
        sheets = [self.provenance.notes_table()]
        if self.result.rejected:
            listed = self.rejected[:MOST_REJECTED]
            columns = [Column(name, name.replace("_", " ").capitalize(), "text") for name in listed.columns]
            note = ""
            if self.result.rejected > len(listed):
                note = f"The first {len(listed):,} of {self.result.rejected:,}; the output `rejected` has all."
            sheets.append(Table("rejected", "Rejected policies", columns, listed.to_numpy().tolist(), note))
        return sheets

    def guarantee_sections(self) -> list[Section]:
        """One, if any policy has a technical basis."""
        return [Section("Guarantees and options", [table]) for table in guarantee_tables(self.result)]

    def cash_flow_section(self) -> Section:
        """The expected payments by year, and the reserve's sensitivity to each year's rate."""
        count = self.cash_flows.years
        years = np.arange(1, count + 1)
        benefits, premiums, expenses = self.cash_flows.expected[:, :count]

        def payments(axes: Any) -> None:
            axes.bar(years, benefits, color=BLUE, label="Benefits")
            axes.bar(years, expenses, bottom=benefits, color=GREY, label="Expenses")
            axes.bar(years, -premiums, color=ORANGE, label="Premiums")

        def changes(axes: Any) -> None:
            axes.bar(years, SIGNS @ self.cash_flows.change[:, :count])

        change = amount(self.result.basis_point_change)
        return Section(
            "Cash flows",
            [
                plot("Expected cash flows", "Year", "Undiscounted", payments),
                plot("Change in reserve for +1 bp", "Maturity, years", "Change", changes),
                f"A parallel rise of one basis point changes the reserve by {change}. The workbook has each year.",
            ],
        )

    def page(self) -> Page:
        """The totals and the cash flows."""
        result = self.result
        figures = {
            "Reserve": result.total_reserve,
            "Benefits": result.total_benefits,
            "Premiums": result.total_premiums,
            "Expenses": result.total_expenses,
        }
        if result.total_discretionary:
            figures |= {"Guaranteed": result.total_guaranteed or 0.0, "Discretionary": result.total_discretionary}
        size = max(map(abs, figures.values()))
        return Page(
            title=f"Reserve on {result.date}" if result.date else "Reserve",
            subtitle=self.subtitle,
            figures={name: amount(value, size) for name, value in figures.items()},
            warnings=[*self.provenance.flags, *self.provenance.warnings],
            sections=[
                Section("By product", [headline(result), totals_table(result)]),
                *self.guarantee_sections(),
                *(Section("What if", [table]) for table in scenario_tables(result)),
                self.cash_flow_section(),
                self.provenance.section(*sharing_in_words(result.sharing)),
            ],
        )
