"""The report of a calibration."""

from typing import Any

import numpy as np

from ..engine.rates import Calibration, Candidate
from ..schemas.calibration import CalibrationResult
from .page import Page, Part, Section
from .plots import BLUE, GREY, ORANGE, Plot, plot
from .provenance import Provenance
from .tables import Column, Table
from .volatility import calibration_section

_YEARS = "Maturity, years"
STATES = Column("dimension", "States", "count")
RMS_ERROR = Column("rms_bp", "RMS, bp", "bp")
LARGEST_ERROR = Column("max_bp", "Largest, bp", "bp")
_LIKELIHOOD = Column("log_likelihood", "Log-likelihood", "precise")


def candidates_table(result: CalibrationResult) -> Table:
    """A row for each dimension."""
    columns = [
        STATES,
        RMS_ERROR,
        LARGEST_ERROR,
        _LIKELIHOOD,
        Column("start", "Best start", "text"),
        Column("selected", "", "text"),
    ]
    rows = [
        (
            fit.dimension,
            fit.rms_bp,
            fit.max_bp,
            fit.log_likelihood,
            fit.start,
            "selected" if fit == result.selected else "",
        )
        for fit in result.candidates
    ]
    note = "Errors are in continuously compounded zero yields, before any shift."
    return Table("candidates", "Candidates", columns, rows, note)


def _stages_table(fit: Candidate) -> Table:
    columns = [
        Column("stage", "Stage", "text"),
        Column("steps", "Steps", "count"),
        RMS_ERROR,
        _LIKELIHOOD,
        Column("end", "Ended by", "text"),
    ]
    rows = []
    for stage in fit.stages:
        steps, _ = stage.history[-1]
        ended_by = "its stopping rule" if stage.converged else "its limit of steps"
        rows.append((stage.name, steps, stage.rms_bp, stage.log_likelihood, ended_by))
    return Table("stages", "What each stage of the selected fit reached", columns, rows)


def _against_quotes(title: str, up: str, times: Any, quoted: Any, grid: Any, fitted: Any) -> Plot:
    def draw(axes: Any) -> None:
        axes.plot(times, quoted, "o", markersize=2.5, color=ORANGE, label="Quoted")
        axes.plot(grid, fitted, color=BLUE, linewidth=1.2, label="Chain, before any shift")

    return plot(title, _YEARS, up, draw)


def fit_plots(calibration: Calibration) -> list[Plot]:
    """Plots of the fitted yields beside the curve's, and of their differences."""
    curve = calibration.curve
    model = calibration.selected.model
    times = curve.maturities
    yields = model.yields(curve.maturities)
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
    curve = calibration.curve
    model = calibration.selected.model
    times = curve.maturities
    edges = np.append(0, curve.maturities)
    grid = np.linspace(0, times[-1], 401)[1:]
    middles = (edges[1:] + edges[:-1]) / 2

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


def _selection(calibration: Calibration, result: CalibrationResult) -> Section:
    about = [calibration.reason]
    if scale := calibration.selected.model.time_scale:
        about.append(f"Its {scale.kind.capitalize()} time scale has beta = {scale.beta:.6g}.")
    if result.warm_start:
        about.append(f"The fits were also started from those of run {result.warm_start}.")
    shift = np.abs(calibration.model.shift.values)
    use = "The paper's method adds no shift, so valuations carry these errors."
    if len(shift):
        use = (
            f"For valuation, a shift of at most {1e4 * shift.max():.1f} bp in the forward rates "
            "makes the chain reprice every quote."
        )
    return Section("Selection", [" ".join(about), use, candidates_table(result)])


def calibration_page(calibration: Calibration, result: CalibrationResult, provenance: Provenance) -> Page:
    """The candidates, and how the selected one fits."""
    selected = calibration.selected
    curve = calibration.curve
    chain: list[Part] = [*fit_plots(calibration), *_detail_plots(calibration)]
    if selected.stages:
        chain.append(_stages_table(selected))
    return Page(
        title=f"Calibration to the curve of {curve.date}" if curve.date else "Calibration",
        subtitle=f"{provenance.origin}. {len(curve.maturities)} maturities up to {curve.maturities[-1]:g} years.",
        figures={
            "States": str(selected.dimension),
            "RMS yield error": f"{selected.rms_bp:.2f} bp",
            "Largest error": f"{selected.max_bp:.2f} bp",
            "rho": f"{result.rho:.6f}",
        },
        warnings=[*provenance.flags, *provenance.warnings],
        sections=[
            _selection(calibration, result),
            calibration_section(result),
            Section("The selected chain", chain),
            provenance.section(),
        ],
    )
