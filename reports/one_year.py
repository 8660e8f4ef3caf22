"""The page and the tables of `one-year`."""

from dataclasses import dataclass, replace
from typing import Any

from ..schemas.one_year import LossFigures, OneYearResult, PastLosses
from ..schemas.risk import CrossCheck
from .page import Page, Part, Section, Verdict
from .plots import BLUE, ORANGE, Plot, plot
from .risk import Histogram, histogram_plot
from .risk_tables import NO_LONGEVITY, cross_check_table, verdict
from .tables import Column, Table, Uncertain, amount, amount_decimals, level, plus_minus
from .valuation import OnValuation, ValuationReport
from .valuation_tables import totals_table

LEFT_OUT = (
    "The loss leaves out equities, credit spreads, and changes in the levels of lapses and expenses, so it is not "
    "the whole capital requirement."
)
_PARTS = {
    "interest": "The level of interest",
    "twist": "The shape of the curve",
    "longevity": "Longevity",
    "lives": "The lives' own chance",
}


def top_quantile(figures: LossFigures) -> Uncertain:
    top = max(figures.quantiles)
    return Uncertain(figures.quantiles[top], figures.quantile_errors[top])


def _top_shortfall(figures: LossFigures) -> Uncertain:
    top = max(figures.quantiles)
    return Uncertain(figures.expected_shortfall[top], figures.expected_shortfall_errors[top])


def _scope(result: OneYearResult) -> str:
    moves = f"The 10-year rate has a deviation of {1e4 * result.volatility:.0f} bp a year"
    moves += f", stressed by a factor of {result.rate_stress:g}." if result.rate_stress != 1 else "."
    return " ".join([moves, LEFT_OUT, *[NO_LONGEVITY] * (not result.has_longevity)])


def _losses(result: OneYearResult) -> Table:
    columns = [
        Column("level", "Level", "level"),
        Column("quantile", "Loss"),
        Column("error", "Numerical error, ±"),
        Column("expected_shortfall", "Expected shortfall"),
        Column("shortfall_error", "Its error, ±"),
    ]
    rows = []
    for at, value in result.quantiles.items():
        error = result.quantile_errors[at]
        of_shortfall = result.expected_shortfall_errors[at]
        shortfall = Uncertain(result.expected_shortfall[at], of_shortfall)
        rows.append((at, Uncertain(value, error), plus_minus(error), shortfall, plus_minus(of_shortfall)))
    note = "The year's payments plus the closing reserve, less the same for the assets, less today's values."
    return Table("losses", "The loss in one year", columns, rows, note)


def _views(result: OneYearResult) -> Table:
    views: dict[str, LossFigures] = {"As reported": result}
    if result.rate_stress != 1:
        views["Without the stress"] = result.unstressed
    if result.unhedged.std != result.std:
        views["Without the assets"] = result.unhedged
    if len(views) > 2:
        views["Without either"] = result.unhedged_unstressed
    top = level(max(result.quantiles))
    columns = [
        Column("view", "", "text"),
        Column("mean", "Mean"),
        Column("std", "Std. deviation"),
        Column("quantile", f"{top} loss"),
        Column("expected_shortfall", "Expected shortfall"),
    ]
    rows = [
        (
            name,
            Uncertain(each.mean, each.std_error),
            Uncertain(each.std, each.std_error),
            top_quantile(each),
            _top_shortfall(each),
        )
        for name, each in views.items()
    ]
    return Table("loss_views", "With and without the assets and the stress", columns, rows)


def _parts(result: OneYearResult) -> Table:
    beside = dict[str, float]()
    note = "Each source by itself, with the assets. The quantiles do not add up."
    if formula := result.standard_formula:
        beside["longevity"] = max(formula.longevity, 0)
        note += (
            f" The standard formula's losses are by the rules of {formula.rules}, for all policies together, and with "
            "the dividends responding."
        )
        if formula.interest_up is not None and formula.interest_down is not None:
            beside["interest"] = max(formula.interest_up, formula.interest_down, 0)
    columns = [
        Column("part", "Source", "text"),
        Column("std", "Std. deviation"),
        Column("above_mean", f"{level(max(result.quantiles))}, above its mean"),
        Column("standard_formula", "Standard formula"),
    ]
    error = top_quantile(result).error
    rows = [
        (_PARTS[name], Uncertain(part.std, error / 3), Uncertain(part.above_mean, error), beside.get(name))
        for name, part in result.parts.items()
    ]
    return Table("loss_parts", "Where it comes from", columns, rows, note)


def year_verdict(check: CrossCheck) -> str:
    return verdict(check, f"{check.paths:,} years, and the moves of the lives in one")


def _check_table(check: CrossCheck) -> Table:
    note = (
        "A figure agrees if its value by the equations lies from low to high. The first two are set against the "
        "scenarios. The last two are for sampled policies on today's forward curve, and are set against their "
        "simulated lives."
    )
    return replace(cross_check_table(check), note=note)


def _past_in_words(past: PastLosses) -> str:
    return (
        f"On the changes of the curve in {len(past.years)} past years, the worst loss would be {amount(past.worst)}, "
        f"and {past.outside} lie outside the model's central 99 %. The years overlap, and cannot confirm such a level."
    )


def _past_table(past: PastLosses) -> Table:
    columns = [
        Column("date", "Year to", "text"),
        Column("change_bp", "10-year rate, bp", "bp"),
        Column("loss", "Loss"),
        Column("unhedged", "Without the assets"),
    ]
    rows = [(str(each.date), 1e4 * each.change, each.loss, each.unhedged) for each in past.years]
    return Table("past_years", "Past years, on today's policies and assets", columns, rows)


def _past_plot(result: OneYearResult, past: PastLosses) -> Plot:
    def draw(axes: Any) -> None:
        axes.plot([each.date for each in past.years], [each.loss for each in past.years], color=BLUE, label="History")
        name = f"The model's {level(max(result.quantiles))}"
        axes.axhline(top_quantile(result), color=ORANGE, linestyle=":", label=name)

    return plot("The loss if a past year came again", "The twelve months up to", "Loss", draw, wide=True)


@dataclass(frozen=True, eq=False)
class OneYearReport(OnValuation):
    """`seed` is that of the scenarios."""

    result: OneYearResult
    histogram: Histogram
    valuation: ValuationReport
    seed: int

    @staticmethod
    def summary(result: OneYearResult) -> list[str | Table]:
        values = f"One year: best estimate {amount(result.best_estimate)}, assets {amount(result.assets)}"
        past = [_past_in_words(result.history)] if result.history else []
        return [
            values,
            _losses(result),
            _views(result),
            _parts(result),
            _scope(result),
            *past,
            year_verdict(result.cross_check),
        ]

    def tables(self) -> list[Table]:
        result = self.result
        past = [_past_table(result.history)] if result.history else []
        own = [_losses(result), _views(result), _parts(result), *past, _check_table(result.cross_check)]
        return [*own, totals_table(self.valuation.result), self.provenance.inputs_table()]

    def page(self) -> Page:
        result = self.result
        top = level(max(result.quantiles))
        decimals = amount_decimals(max(abs(result.best_estimate), result.std))
        marks = {"Mean": result.mean, f"{top} loss": float(top_quantile(result))}
        past: list[Part] = []
        if result.history:
            past = [_past_in_words(result.history), _past_plot(result, result.history)]
        said = year_verdict(result.cross_check)
        sections = [
            Section(
                "The loss",
                [
                    _scope(result),
                    _losses(result),
                    histogram_plot(self.histogram, marks, "The loss in one year", "Loss"),
                ],
            ),
            Section("What makes it", [_parts(result), _views(result)]),
            Section("History as the judge", past),
            Section("Cross-check", [_check_table(result.cross_check)]),
            self.provenance.section(f"The scenarios' seed is {self.seed}."),
        ]
        return Page(
            title=f"One year's risk on {result.date}" if result.date else "One year's risk",
            subtitle=self.valuation.subtitle,
            figures={
                f"{top} loss": top_quantile(result).shown(decimals),
                "Expected shortfall": _top_shortfall(result).shown(decimals),
                "Best estimate": amount(result.best_estimate),
                "Assets": amount(result.assets, abs(result.best_estimate)),
            },
            verdict=Verdict(result.cross_check.passed, said),
            warnings=[text for text in (*self.provenance.flags, *self.provenance.warnings) if text != said],
            sections=[section for section in sections if section.parts],
        )
