"""The report of a risk run, from its result."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data.portfolios.valuing import Totals
from ..data.runs.job import Job
from ..engine.rates import Calibration
from .calibration import fit_plots
from .page import Section, inputs_table, write_page
from .plots import BLUE, GREY, ORANGE, Plot, plot
from .tables import Format, Table, amount, level
from .valuation import cash_flow_plots, cash_flow_table, totals_table

Result = dict[str, Any]
_Columns = dict[str, tuple[str, Format]]
MEASURE = "The quantiles are under the pricing measure of the fitted chain: they are not real-world probabilities."


def verdict(check: Result) -> str:
    """The cross-check in words."""
    lives = f"{check['lives']:,} {'life' if check['lives'] == 1 else 'lives'}"
    what = (
        f"a sample of {lives}, against the analytic result for that sample"
        if check["sampled"]
        else f"the portfolio's {lives}"
    )
    failed = [each["figure"] for each in check["comparisons"] if not each["passed"]]
    lead = f"Cross-check FAILED on {', '.join(failed)}. Do not sign these figures." if failed else "Cross-check passed."
    return (
        f"{lead} It simulated {check['paths']:,} paths of {what}. "
        f"A correct result fails in about {check['false_alarm_rate']:.1%} of runs."
    )


def quantiles_table(result: Result) -> Table:
    """The headline table."""
    columns: _Columns = {
        "level": ("Level", "level"),
        "quantile": ("Quantile", "amount"),
        "error": ("Numerical error, ±", "amount"),
    }
    columns |= {
        "above_reserve": ("Above the reserve", "amount"),
        "expected_shortfall": ("Expected shortfall", "amount"),
    }
    rows = [
        (float(key), value, result["quantile_errors"][key], value - result["mean"], result["expected_shortfall"][key])
        for key, value in result["quantiles"].items()
    ]
    return Table(
        "quantiles",
        "Quantiles of the present value",
        columns,
        rows,
        f"A higher present value is worse for the insurer. {MEASURE}",
    )


def routes_table(routes: Result, levels: Iterable[str], title: str) -> Table:
    """One life's quantiles by each route."""
    columns: _Columns = {
        "level": ("Level", "level"),
        "grid": ("Grid", "amount"),
        "grid_error": ("Its error, ±", "amount"),
    }
    columns |= {
        "simulation": ("Simulation", "amount"),
        "jacobi": ("Jacobi series", "amount"),
        "hermite": ("Hermite series", "amount"),
    }
    rows = list(zip(map(float, levels), *(routes[key] for key in list(columns)[1:]), strict=True))
    note = " ".join(
        ["The series are the paper's method, shown for comparison; no other figure rests on them.", *routes["notes"]]
    )
    return Table("routes", title, columns, rows, note)


def _by_level(result: Result) -> _Columns:
    return {f"quantile_{key}": (level(key), "amount") for key in result["quantiles"]}


def risk_tables(result: Result, totals: Totals, job: Job) -> dict[str, Table]:
    """Every table of the report, by key."""
    parts = [*result["products"].items(), ("All products", result)]
    summary: _Columns = {
        "product": ("Product", "text"),
        "lives": ("Lives", "count"),
        "reserve": ("Reserve", "amount"),
        "std": ("Std. deviation", "amount"),
    }
    summary |= {"interest_std": ("From interest", "amount"), "insurance_std": ("From insurance", "amount")}
    tails: _Columns = {"product": ("Product", "text"), **_by_level(result)}
    checked: _Columns = {
        "figure": ("Figure", "text"),
        **{key: (key.capitalize(), "amount") for key in ("analytic", "simulated", "low", "high")},
        "verdict": ("Verdict", "text"),
    }
    comparisons = []
    for each in result["cross_check"]["comparisons"]:
        figure, values = (
            each["figure"],
            [np.nan if each[key] is None else each[key] for key in ("analytic", "simulated", "low", "high")],
        )
        if figure == "variance":
            figure, values = "standard deviation", np.sqrt(np.maximum(values, 0)).tolist()
        comparisons.append((figure, *values, "agrees" if each["passed"] else "FAILS"))
    largest = result["largest_policy"]
    tables = [
        quantiles_table(result),
        Table(
            "products",
            "Risk by product",
            summary,
            [
                (
                    name,
                    each["lives"],
                    each["mean"],
                    each["std"],
                    each["interest_variance"] ** 0.5,
                    each["insurance_variance"] ** 0.5,
                )
                for name, each in parts
            ],
            "The squares of the last two columns add up to the variance. Interest risk is shared by all lives, "
            "so it does not diversify.",
        ),
        Table(
            "product_quantiles",
            "Quantiles by product",
            tails,
            [(name, *each["quantiles"].values()) for name, each in parts],
        ),
        Table(
            "product_shortfalls",
            "Expected shortfall by product",
            tails,
            [(name, *each["expected_shortfall"].values()) for name, each in parts],
        ),
        Table(
            "cross_check",
            "Analytic against simulated",
            checked,
            comparisons,
            "A figure agrees if its analytic value lies from low to high.",
        ),
        routes_table(
            largest,
            result["quantiles"],
            f"One life of the largest policy: {largest['product']}, aged {largest['age']:.2f}",
        ),
        Table(
            "model_spread",
            "The same portfolio on each acceptable fit of the curve",
            {
                "model": ("Model", "text"),
                "rms_bp": ("RMS, bp", "bp"),
                "std": ("Std. deviation", "amount"),
                **_by_level(result),
            },
            [
                (
                    f"{each['dimension']} states{', selected' * each['selected']}",
                    each["rms_bp"],
                    each["std"],
                    *each["quantiles"].values(),
                )
                for each in result["candidates"]
            ],
        ),
        totals_table(totals.groups.to_dict("records")),
        cash_flow_table(totals),
        inputs_table(job.inputs),
    ]
    return {table.key: table for table in tables}


def _histogram(title: str, shape: Result, marks: dict[str, float]) -> Plot:
    def draw(axes: Any) -> None:
        if "simulated" in shape:
            axes.stairs(100 * np.array(shape["simulated"]), shape["edges"], fill=True, color=GREY, label="Simulated")
        axes.stairs(100 * np.array(shape["analytic"]), shape["edges"], color=BLUE, linewidth=1.4, label="Analytic")
        for (name, value), style in zip(marks.items(), ("--", ":"), strict=False):
            axes.axvline(value, color=ORANGE, linestyle=style, linewidth=1.2, label=name)
        if max(shape["analytic"]) > 0.5:  # an atom would flatten the rest
            axes.set_yscale("log")

    return plot(title, "Present value", "Probability of each bin, percent", draw, wide=True)


def _spread(result: Result, top: str) -> list[str]:
    fits = result["candidates"]
    if len(fits) < 2:
        return [
            (
                "Bond prices do not fix the risk: other chains with the same prices give other quantiles. "
                "This run has no other acceptable fit to show."
            )
        ]
    stds, tops = [each["std"] for each in fits], [each["quantiles"][top] for each in fits]
    return [
        "Bond prices do not fix the risk. "
        f"Across these fits the standard deviation runs from {amount(min(stds))} to {amount(max(stds))}, "
        f"and the {level(top)} quantile from {amount(min(tops))} to {amount(max(tops))}. "
        "Calibrating with a volatility pins it down."
    ]


def write_risk_report(
    path: Path,
    result: Result,
    shapes: Result,
    tables: dict[str, Table],
    totals: Totals,
    calibration: Calibration | None,
    job: Job,
    assumed: Sequence[str],
    warnings: Sequence[str],
) -> None:
    """`shapes` holds the histograms of the whole portfolio and of the lives that were checked."""
    check, top, model = result["cross_check"], max(result["quantiles"], key=float), job.model()
    marks = {"Reserve": result["mean"], f"{level(top)} quantile": result["quantiles"][top]}
    histograms = [
        _histogram("The present value of the portfolio", shapes["whole" if check["sampled"] else "checked"], marks)
    ]
    histograms += [_histogram("The sample that was checked", shapes["checked"], {})] if check["sampled"] else []
    years = np.arange(1.0, 61)
    interest: list[str | Plot] = (
        [calibration.reason, *fit_plots(calibration)]
        if calibration
        else [
            (
                f"The model has {model.dimension} {'state' if model.dimension == 1 else 'states'}. "
                "It was not fitted in this store, so its fit is not shown."
            ),
            plot(
                "The model's zero yields",
                "Maturity, years",
                "Percent",
                lambda axes: axes.plot(years, (100 * model.yields(years)).round(8)),
            ),
        ]
    )
    size = max(abs(result["mean"]), abs(result["quantiles"][top]), result["std"])
    figures = {
        "Reserve": result["mean"],
        "Standard deviation": result["std"],
        f"{level(top)} quantile": result["quantiles"][top],
    }
    figures[f"{level(top)} expected shortfall"] = result["expected_shortfall"][top]
    spread = [tables["model_spread"]] if len(result["candidates"]) > 1 else []
    write_page(
        path,
        f"Reserve and risk on {job.date()}" if job.date() else "Reserve and risk",
        f"{job.files('portfolio')[0][0].name}. Policies: {result['policies']:,}. Lives: {result['lives']:,}. "
        f"Run {job.run_id}.",
        [(name, amount(value, size)) for name, value in figures.items()],
        warnings,
        [
            Section("Distribution", [tables["quantiles"], *histograms, tables["cross_check"]]),
            Section(
                "By product", [tables[key] for key in ("products", "product_quantiles", "product_shortfalls", "totals")]
            ),
            Section("How much the model matters", [*_spread(result, top), *spread]),
            Section("Three routes compared", [tables["routes"]]),
            Section(
                "Cash flows",
                [
                    *cash_flow_plots(totals),
                    "A parallel rise of one basis point changes the reserve by "
                    f"{amount(totals.result()['basis_point_change'])}. The workbook has each year.",
                ],
            ),
            Section("The curve", interest),
            Section("Inputs", [tables["inputs"], " ".join([*assumed, f"The cross-check's seed is {job.risk.seed}."])]),
        ],
        (check["passed"], verdict(check)),
    )
