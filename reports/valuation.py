"""The page and the workbook of a valuation."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from ..schemas.valuation import ValuationResult
from . import cash_flows, movement
from . import valuation_tables as tables
from .page import Page, Part, Section
from .provenance import Provenance
from .report import Report, money_and_date
from .tables import Column, Table, amount

MOST_REJECTED = 10_000  # in a workbook, which is for reading


@dataclass(frozen=True, eq=False)
class ValuationReport(Report):
    """`rejected` need hold only the first `MOST_REJECTED`. `previous` is the roll-forward's opening."""

    portfolio: str
    result: ValuationResult
    payments: pd.DataFrame
    rejected: pd.DataFrame
    provenance: Provenance
    assumptions: Callable[[], list[Part]]
    previous: ValuationResult | None = None

    @staticmethod
    def summary(result: ValuationResult) -> list[str | Table]:
        return [
            tables.totals_table(result),
            *tables.group_tables(result),
            *tables.guarantee_tables(result),
            *tables.scenario_tables(result),
            *tables.key_rate_tables(result),
            *movement.roll_forward_tables(result.roll_forward)[:1],
            tables.headline(result),
            *tables.sharing_in_words(result.sharing),
        ]

    @property
    def subtitle(self) -> str:
        """What was valued."""
        counts = f"Policies: {self.result.policies:,}. Lives: {self.result.lives:,.10g}."
        sentences = f"{self.portfolio}.", counts, money_and_date(self.result), f"{self.provenance.origin}."
        return " ".join(filter(None, [*sentences, self.provenance.curve]))

    def sums(self) -> list[Table]:
        """The tables that a risk run has too."""
        result = self.result
        return [
            tables.totals_table(result),
            *tables.group_tables(result),
            *tables.guarantee_tables(result),
            *tables.scenario_tables(result),
            *tables.key_rate_tables(result),
            cash_flows.yearly_table(self.payments, result),
        ]

    def group_sums(self) -> list[Table]:
        """The reserves and the cash flows by group, if there are groups."""
        return [*tables.group_tables(self.result), *cash_flows.group_tables(self.payments, self.result)]

    def tables(self) -> list[Table]:
        detailed = cash_flows.detailed_tables(self.payments, self.result)
        return [*self.sums(), *detailed, *movement.roll_forward_tables(self.result.roll_forward)]

    def appendix(self) -> list[Table]:
        """The notes, and any rejected policies."""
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
        return [Section("Guarantees and options", [table]) for table in tables.guarantee_tables(self.result)]

    def page(self) -> Page:
        """For a finance director: the reserve, how it moved, what it is made of, and what it rests on."""
        result = self.result
        figures = {"Reserve": result.total_reserve}
        if self.previous:
            figures["Change"] = result.total_reserve - self.previous.total_reserve
        if result.total_discretionary:
            figures |= {"Guaranteed": result.total_guaranteed or 0.0, "Discretionary": result.total_discretionary}
        if result.total_bonus_potential is None:
            figures |= {"Benefits": result.total_benefits, "Premiums": result.total_premiums}
        else:
            figures["Bonus potential"] = result.total_bonus_potential
        if result.assets is not None:
            figures["Assets"] = result.assets
        size = max(map(abs, figures.values()))
        opening: list[Part] = [tables.headline(result), tables.side_by_side_table(result, self.previous)]
        rolled = movement.roll_forward_parts(result.roll_forward)
        sections = [
            Section("In brief", opening),
            Section("Roll-forward", rolled),
            Section("By group", tables.group_tables(result)),
            Section("By product", [tables.totals_table(result)]),
            *self.guarantee_sections(),
            Section("What if", [*tables.scenario_tables(result), *tables.key_rate_tables(result)]),
            cash_flows.section(self.payments, result),
            Section("Assumptions", self.assumptions()),
            self.provenance.section(*tables.sharing_in_words(result.sharing)),
        ]
        return Page(
            title=f"Reserve on {result.date}" if result.date else "Reserve",
            subtitle=self.subtitle,
            figures={name: amount(value, size) for name, value in figures.items()},
            warnings=[*self.provenance.flags, *self.provenance.warnings],
            sections=[section for section in sections if section.parts],
        )


class OnValuation(Report):
    """A report that goes on from a valuation, whose notes are those of the whole run."""

    valuation: ValuationReport

    @property
    def provenance(self) -> Provenance:  # type: ignore[override]
        return self.valuation.provenance

    def appendix(self) -> list[Table]:
        return self.valuation.appendix()
