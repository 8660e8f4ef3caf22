"""The page and the workbook of a solvency run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import Array
from ..engine.life.stress.standard_formula import Parameter
from ..schemas.solvency import SolvencyResult
from . import solvency_tables as tables
from .page import Page, Part, Section
from .plots import BLUE, GREEN, GREY, ORANGE, plot
from .report import money_and_date
from .tables import Column, Table, amount
from .templates import templates
from .valuation import OnValuation, ValuationReport
from .valuation_tables import sharing_in_words
from .workbook import write_workbook

_CONVENTIONS = (
    "The stresses act on intensities, which EIOPA allows (question 2174). On one-year rates they would be larger, and "
    "lapse up by as much as 13 %. Premiums and the technical basis stay as they were. Lapse up and down are chosen "
    "option by option. A mass lapse takes the worst of a policy's open options, and its expenses leave with it, but "
    "for their fixed share."
)


class Curves(NamedTuple):
    """Annually compounded zero rates: the model's, those without the VA, and the stressed ones if there are any."""

    maturities: Array
    used: Array
    basic: Array
    up: Array | None = None
    down: Array | None = None

    def table(self) -> Table:
        """For the workbook."""
        headings = {"used": "Curve", "basic": "Without the VA", "up": "Stressed up", "down": "Stressed down"}
        columns = [Column("maturity", "Maturity", "plain"), *(Column(*pair, "percent") for pair in headings.items())]
        values = [np.full(len(self.maturities), np.nan) if each is None else each for each in self]
        return Table("stressed_curves", "Annually compounded zero rates", columns, np.transpose(values).tolist())

    def draw(self, axes: Any) -> None:
        """In percent."""
        axes.plot(self.maturities, 100 * self.used, color=BLUE, label="The curve")
        if not np.array_equal(self.used, self.basic):
            axes.plot(self.maturities, 100 * self.basic, color=GREY, label="Without the VA")
        if self.up is not None and self.down is not None:
            axes.plot(self.maturities, 100 * self.up, color=ORANGE, label="Stressed up")
            axes.plot(self.maturities, 100 * self.down, color=GREEN, label="Stressed down")


@dataclass(frozen=True, eq=False)
class SolvencyReport(OnValuation):
    """The notes of the whole run are those of its `valuation`."""

    result: SolvencyResult
    parameters: Sequence[Parameter]
    curves: Curves
    valuation: ValuationReport

    @staticmethod
    def summary(result: SolvencyResult) -> list[str | Table]:
        return [
            tables.summary_table(result),
            *tables.group_tables(result, ()),
            tables.rules_in_words(result),
            tables.SCOPE,
        ]

    def tables(self) -> list[Table]:
        """The tables of the workbook, which a run also writes as parquet."""
        result = self.result
        return [
            tables.summary_table(result),
            tables.lines_table(result),
            tables.gross_and_net_table(result),
            *tables.group_tables(result),
            *self.valuation.group_sums(),
            tables.life_stresses_table(result),
            tables.diversification_table(result),
            tables.interest_stresses_table(result),
            self.curves.table(),
            tables.run_off_table(result),
            tables.parameters_table(self.parameters),
        ]

    def write_templates(self, path: Path) -> None:
        write_workbook(templates(self.result, self.valuation.payments), path, money_and_date(self.result))

    def _life_risk(self) -> list[Part]:
        """All stresses together are too wide for a page."""
        of_lives = tables.life_stresses_table(self.result, ("mortality", "longevity", "disability", "catastrophe"))
        others = tables.life_stresses_table(
            self.result, ("lapse_up", "lapse_down", "lapse_mass", "expense", "revision")
        )
        result = self.result
        absorbed = [f"Dividends absorb {amount(result.loss_absorption or 0.0)}."] if result.discretionary else []
        return [
            *([tables.gross_and_net_table(result)] if result.discretionary or result.health else []),
            *absorbed,
            *tables.group_tables(result, ("longevity", "disability", "expense", "lapse_mass")),
            replace(of_lives, title="Stresses of death and disability, by product", note=""),
            replace(others, key="other_stresses", title="Stresses of behaviour and costs, by product"),
            tables.diversification_table(self.result),
        ]

    def _risk_margin(self) -> list[Part]:
        result = self.result
        years, life, health, operational, costs = np.array(
            [(each.year, each.life, each.health, each.operational, each.cost) for each in result.run_off]
        ).T

        def capital(axes: Any) -> None:
            axes.bar(years, life, color=BLUE, label="Life module")
            if health.any():
                axes.bar(years, health, bottom=life, color=GREEN, label="Health module")
            axes.bar(years, operational, bottom=life + health, color=ORANGE, label="Operational risk")

        others = [
            f" By the rules of {name}, it would be {amount(margin)}."
            for name, margin in result.risk_margins.items()
            if name != result.rules
        ]
        return [
            f"The risk margin is the cost of holding each year's capital until the policies end: "
            f"{amount(result.risk_margin)}, or {amount(result.risk_margin_life_only)} without operational risk."
            + "".join(others),
            plot("The run-off of capital", "Years from now", "Undiscounted", capital),
            plot(
                "Each year's part of the risk margin",
                "Years from now",
                "Present value",
                lambda on: on.bar(years, costs),
            ),
            f"{tables.PROJECTION} The workbook has each year.",
        ]

    def page(self) -> Page:
        """The stresses, their diversification, the curves, the run-off, and the rules."""
        result = self.result
        notes = self.valuation.provenance
        figures = {
            "Technical provisions": result.best_estimate + result.risk_margin,
            "Best estimate": result.best_estimate,
            "Risk margin": result.risk_margin,
            "Life and health" if result.health else "Life module": result.underwriting,
            "Interest down": result.interest_down,
        }
        size = max(abs(value or 0) for value in figures.values())
        curves = plot("The stressed curves", "Maturity, years", "Zero rate, %", self.curves.draw, wide=True)
        rules: list[Part] = [tables.rules_in_words(result), _CONVENTIONS, tables.parameters_table(self.parameters)]
        return Page(
            title=f"Solvency II figures on {result.date}" if result.date else "Solvency II figures",
            subtitle=f"By the rules of {result.rules}. {self.valuation.subtitle}",
            figures={name: "Not given" if value is None else amount(value, size) for name, value in figures.items()},
            warnings=[*notes.flags, *notes.warnings],
            sections=[
                Section("Best estimate plus risk margin", [tables.lines_table(result), tables.SCOPE]),
                Section("Life and health risk", self._life_risk()),
                Section(
                    "Interest risk", [tables.interest_stresses_table(result), *tables.assets_in_words(result), curves]
                ),
                Section("Risk margin", self._risk_margin()),
                Section("Rules and evidence", rules),
                notes.section(*sharing_in_words(result.sharing)),
            ],
        )
