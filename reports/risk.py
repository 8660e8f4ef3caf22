"""The page of a risk run."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import Array
from ..engine.rates import Calibration, RateModel
from ..schemas.risk import RiskResult
from . import cash_flows, risk_tables
from .calibration import fit_plots
from .page import Page, Part, Section, Verdict
from .plots import BLUE, GREY, ORANGE, Plot, plot
from .tables import Table, Uncertain, amount, amount_decimals, level, roughly
from .valuation import OnValuation, ValuationReport
from .valuation_tables import parts_in_words, totals_table
from .volatility import risk_paragraphs


class Histogram(NamedTuple):
    """The probability of each bin between `edges`, as reported and, if the same lives were, as simulated."""

    edges: Array
    reported: Array
    simulated: Array | None


def histogram_plot(histogram: Histogram, marks: dict[str, float], title: str, across: str) -> Plot:
    def draw(axes: Any) -> None:
        if histogram.simulated is not None:
            axes.stairs(100 * histogram.simulated, histogram.edges, fill=True, color=GREY, label="Cross-check")
        axes.stairs(100 * histogram.reported, histogram.edges, color=BLUE, linewidth=1.4, label="Reported")
        for (name, value), style in zip(marks.items(), ("--", ":"), strict=True):
            axes.axvline(value, color=ORANGE, linestyle=style, linewidth=1.2, label=name)
        if histogram.reported.max() > 0.5:  # an atom would flatten the rest
            axes.set_yscale("log")

    return plot(title, across, "Probability of each bin, percent", draw, wide=True)


@dataclass(frozen=True, eq=False)
class RiskReport(OnValuation):
    """`calibration` is the one behind the model, where that is known. `seed` is the cross-check's."""

    result: RiskResult
    histogram: Histogram
    valuation: ValuationReport
    model: RateModel
    calibration: Calibration | None
    seed: int

    @property
    def _top(self) -> float:
        return max(self.result.quantiles)

    @staticmethod
    def summary(result: RiskResult) -> list[str | Table]:
        return [
            risk_tables.headline(result),
            *parts_in_words(result.guaranteed, result.discretionary),
            risk_tables.quantiles_table(result),
            risk_tables.MEASURE,
            *risk_tables.scope(result),
            risk_tables.verdict(result.cross_check),
        ]

    def tables(self) -> list[Table]:
        """The tables of the workbook, which a run also writes as parquet."""
        return [
            risk_tables.quantiles_table(self.result),
            *risk_tables.product_tables(self.result),
            risk_tables.cross_check_table(self.result.cross_check),
            risk_tables.largest_policy_table(self.result),
            risk_tables.model_spread_table(self.result),
            *self.valuation.sums(),
            self.valuation.provenance.inputs_table(),
        ]

    def _figures(self) -> dict[str, str]:
        result = self.result
        top = self._top
        size = max(abs(result.mean), abs(result.quantiles[top]), result.std)
        quantile = Uncertain(result.quantiles[top], result.quantile_errors[top])
        shortfall = Uncertain(result.expected_shortfall[top], result.expected_shortfall_errors[top])
        decimals = amount_decimals(size)
        mean = "Mean" if result.has_longevity else "Reserve"
        mean += " less assets" * bool(result.unhedged)
        return {
            mean: amount(result.mean, size),
            "Standard deviation": Uncertain(result.std, result.std_error).shown(decimals),
            f"{level(top)} quantile": "Not resolved" if top in result.unresolved else quantile.shown(decimals),
            f"{level(top)} expected shortfall": shortfall.shown(decimals),
        }

    def _distribution(self) -> Section:
        marks = {"Mean": self.result.mean, f"{level(self._top)} quantile": self.result.quantiles[self._top]}
        parts: list[Part] = [
            *risk_tables.scope(self.result),
            risk_tables.quantiles_table(self.result),
            histogram_plot(self.histogram, marks, "The present value of the portfolio", "Present value"),
            risk_tables.cross_check_table(self.result.cross_check),
        ]
        return Section("Distribution", parts)

    def _model_risk(self) -> Section:
        title = "How much the model matters"
        fits = self.result.candidates
        about: list[Part] = [*risk_paragraphs(self.result, self.model)]
        if len(fits) < 2:
            return Section(title, about)
        deviations = sorted(roughly(fit.std) for fit in fits)
        tops = sorted(Uncertain(fit.quantiles[self._top], fit.quantile_errors[self._top]) for fit in fits)
        decimals = amount_decimals(abs(tops[-1]))
        text = (
            "Bond prices do not fix the risk. Across these fits the standard deviation runs "
            f"from {deviations[0].shown(decimals)} to {deviations[-1].shown(decimals)}, "
            f"and the {level(self._top)} quantile from {tops[0].shown(decimals)} to {tops[-1].shown(decimals)}."
        )
        return Section(title, [*about, text, risk_tables.model_spread_table(self.result)])

    def _curve(self) -> Section:
        if self.calibration:
            return Section("The curve", [self.calibration.reason, *fit_plots(self.calibration)])
        years = np.arange(1.0, 61)
        yields = (100 * self.model.yields(years)).round(8)  # a flat rate's rounding would fill the axis
        states = "1 state" if self.model.dimension == 1 else f"{self.model.dimension} states"
        text = f"The model has {states}. No calibration came with it, so its fit is not shown."
        yields_plot = plot(
            "The model's zero yields", "Maturity, years", "Percent", lambda axes: axes.plot(years, yields)
        )
        return Section("The curve", [text, yields_plot])

    def page(self) -> Page:
        """The distribution first, then all that supports it."""
        result = self.result
        provenance = self.valuation.provenance
        verdict = risk_tables.verdict(result.cross_check)
        return Page(
            title=f"Reserve and risk on {result.date}" if result.date else "Reserve and risk",
            subtitle=self.valuation.subtitle,
            figures=self._figures(),
            verdict=Verdict(result.cross_check.passed, verdict),
            warnings=[text for text in (*provenance.flags, *provenance.warnings) if text != verdict],
            sections=[
                self._distribution(),
                Section("By product", [*risk_tables.product_tables(result), totals_table(self.valuation.result)]),
                *self.valuation.guarantee_sections(),
                self._model_risk(),
                Section("Three routes compared", [risk_tables.largest_policy_table(result)]),
                cash_flows.section(self.valuation.payments, self.valuation.result),
                self._curve(),
                provenance.section(f"The cross-check's seed is {self.seed}."),
            ],
        )
