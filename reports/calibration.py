"""The report of a calibration, and of a history of them."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.rates import Calibration
from .page import Section, inputs_table, write_page
from .plots import BLUE, GREY, ORANGE, Plot, plot
from .tables import Table

_YEARS = "Maturity, years"


def candidates_table(result: dict[str, Any]) -> Table:
    """From a calibration's result."""
    rows = [
        (
            each["dimension"],
            each["rms_bp"],
            each["max_bp"],
            each["log_likelihood"],
            each["start"],
            "selected" * (each == result["selected"]),
        )
        for each in result["candidates"]
    ]
    return Table(
        "candidates",
        "Candidates",
        {
            "dimension": ("States", "count"),
            "rms_bp": ("RMS, bp", "bp"),
            "max_bp": ("Largest, bp", "bp"),
            "log_likelihood": ("Log-likelihood", "precise"),
            "start": ("Best start", "text"),
            "selected": ("", "text"),
        },
        rows,
        "Errors are in continuously compounded zero yields, before any shift.",
    )


def _against_quotes(title: str, up: str, times: Any, quoted: Any, grid: Any, fitted: Any) -> Plot:
    def draw(axes: Any) -> None:
        axes.plot(times, quoted, "o", markersize=2.5, color=ORANGE, label="Quoted")
        axes.plot(grid, fitted, color=BLUE, linewidth=1.2, label="Chain, before any shift")

    return plot(title, _YEARS, up, draw)


def fit_plots(calibration: Calibration) -> list[Plot]:
    """Yields and residuals."""
    curve, model = calibration.curve, calibration.selected.model
    times, yields = curve.maturities, model.yields(curve.maturities)
    return [
        _against_quotes(
            "Zero yields", "Percent, continuously compounded", times, 100 * curve.yields, times, 100 * yields
        ),
        plot(
            "Chain less quoted yields",
            _YEARS,
            "Basis points",
            lambda axes: axes.plot(times, 1e4 * (yields - curve.yields), ".-", linewidth=0.8, markersize=3),
        ),
    ]


def _detail_plots(calibration: Calibration) -> list[Plot]:
    curve, model = calibration.curve, calibration.selected.model
    times, edges = curve.maturities, np.append(0, curve.maturities)
    grid, middles = np.linspace(0, times[-1], 401)[1:], (edges[1:] + edges[:-1]) / 2

    def density(axes: Any) -> None:
        axes.stairs(
            curve.weights(model.rho)[:-1] / np.diff(edges), edges, fill=True, color=GREY, label="Weights, per year"
        )
        axes.plot(grid, model.density(grid), color=BLUE, label="Phase-type density")

    def rates(axes: Any) -> None:
        axes.bar(np.arange(1, model.dimension + 1), 100 * model.rates, width=0.6)
        axes.set_xticks(np.arange(1, model.dimension + 1, model.dimension // 21 + 1))

    return [
        _against_quotes("Bond prices", "Price", times, curve.prices, grid, model.prices(grid)),
        _against_quotes("Forward rates", "Percent", middles, 100 * curve.forwards, grid, 100 * model.forwards(grid)),
        plot("Density against the weights", "Years", "Density", density),
        plot("State rates", "State", "Percent", rates),
    ]


def write_calibration_report(
    path: Path,
    calibration: Calibration,
    result: dict[str, Any],
    run_id: str,
    inputs: Sequence[dict[str, Any]],
    assumed: Sequence[str],
    warnings: Sequence[str],
) -> None:
    """Write the page."""
    selected, curve = calibration.selected, calibration.curve
    stages = Table(
        "stages",
        "What each stage of the selected fit reached",
        {
            "stage": ("Stage", "text"),
            "steps": ("Steps", "count"),
            "rms_bp": ("RMS, bp", "bp"),
            "log_likelihood": ("Log-likelihood", "precise"),
            "end": ("Ended by", "text"),
        },
        [
            (
                each.name,
                each.history[-1][0],
                each.rms_bp,
                each.log_likelihood,
                "its stopping rule" if each.converged else "its limit of steps",
            )
            for each in selected.stages
        ],
    )
    shift = np.abs(calibration.model.shift.values)
    use = "The paper's method adds no shift, so valuations carry these errors."
    if len(shift):
        use = (
            "For valuation, "
            f"a shift of at most {1e4 * shift.max():.1f} bp in the forward rates makes the chain reprice every quote."
        )
    scale = selected.model.time_scale
    about = [f"Its {scale.kind.capitalize()} time scale has beta = {scale.beta:.6g}."] if scale else []
    about += [f"The fits were also started from those of run {result['warm_start']}."] if result["warm_start"] else []
    write_page(
        path,
        f"Calibration to the curve of {curve.date}" if curve.date else "Calibration",
        f"Run {run_id}. {len(curve.maturities)} maturities up to {curve.maturities[-1]:g} years.",
        [
            ("States", str(selected.dimension)),
            ("RMS yield error", f"{selected.rms_bp:.2f} bp"),
            ("Largest error", f"{selected.max_bp:.2f} bp"),
            ("rho", f"{result['rho']:.6f}"),
        ],
        warnings,
        [
            Section("Selection", [" ".join([calibration.reason, *about]), use, candidates_table(result)]),
            Section(
                "The selected chain",
                [*fit_plots(calibration), *_detail_plots(calibration), *([stages] if stages.rows else [])],
            ),
            Section("Inputs", [*([inputs_table(inputs)] if inputs else []), " ".join(assumed)]),
        ],
    )


def history_table(rows: Sequence[Sequence[Any]]) -> Table:
    """A row for each date."""
    rates = {f"rate_{years}": (f"{years}-year rate", "percent") for years in (1, 10, 30)}
    fit = {"dimension": ("States", "count"), "rms_bp": ("RMS, bp", "bp"), "max_bp": ("Largest, bp", "bp")}
    return Table("history", "Calibrations", {"date": ("Date", "text"), **fit, **rates, "run_id": ("Run", "text")}, rows)  # type: ignore[dict-item]


def write_history_report(
    path: Path, table: Table, run_id: str, inputs: Sequence[dict[str, Any]], warnings: Sequence[str]
) -> None:
    """Write the page of a backfill."""
    frame = table.frame
    dates = [datetime.date.fromisoformat(each) for each in frame["date"]]

    def lines(scale: float, keys: list[str]) -> Any:
        return lambda axes: [
            axes.plot(dates, scale * frame[key], ".-", markersize=3, label=table.columns[key][0]) for key in keys
        ]

    plots = [
        plot(
            "Yield error of the selected chain", "Curve date", "Basis points", lines(1, ["rms_bp", "max_bp"]), wide=True
        ),
        plot(
            "Zero rates",
            "Curve date",
            "Percent, annually compounded",
            lines(100, ["rate_1", "rate_10", "rate_30"]),
            wide=True,
        ),
    ]
    write_page(
        path,
        f"Calibrations from {dates[0]} to {dates[-1]}",
        f"Run {run_id}.",
        [
            ("Curves", str(len(dates))),
            ("Median RMS error", f"{frame['rms_bp'].median():.2f} bp"),
            ("Worst RMS error", f"{frame['rms_bp'].max():.2f} bp"),
        ],
        warnings,
        [Section("Over time", [*plots, table]), Section("Inputs", [inputs_table(inputs)])],
    )
