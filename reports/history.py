"""The report of a history of calibrations."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine.rates import Curve
from ..schemas.calibration import Fit
from .calibration import LARGEST_ERROR, RMS_ERROR, STATES
from .page import Page, Section
from .plots import Plot, plot
from .provenance import Provenance
from .tables import Column, Table

_MATURITIES = (1, 10, 30)
_RATES = [Column(f"rate_{years}", f"{years}-year rate", "percent") for years in _MATURITIES]


class DatedFit(NamedTuple):
    """One date of a history."""

    curve: Curve
    fit: Fit
    run_id: str


def history_table(history: Sequence[DatedFit]) -> Table:
    """A row for each date."""
    columns = [
        Column("date", "Date", "text"),
        STATES,
        RMS_ERROR,
        LARGEST_ERROR,
        *_RATES,
        Column("run_id", "Run", "text"),
    ]
    rows = []
    for curve, fit, run_id in history:
        rates = np.interp(_MATURITIES, curve.maturities, curve.zero_rates, left=np.nan, right=np.nan)
        rows.append((str(curve.date), fit.dimension, fit.rms_bp, fit.max_bp, *rates, run_id))
    return Table("history", "Calibrations", columns, rows)


def history_page(table: Table, provenance: Provenance) -> Page:
    """The errors and the rates over time."""
    frame = table.frame
    dates = list(map(datetime.date.fromisoformat, frame["date"]))

    def over_time(title: str, unit: str, scale: float, columns: list[Column]) -> Plot:
        def draw(axes: Any) -> None:
            for column in columns:
                axes.plot(dates, scale * frame[column.key], ".-", markersize=3, label=column.heading)

        return plot(title, "Curve date", unit, draw, wide=True)

    errors = over_time("Yield error of the selected chain", "Basis points", 1, [RMS_ERROR, LARGEST_ERROR])
    rates = over_time("Zero rates", "Percent, annually compounded", 100, _RATES)
    return Page(
        title=f"Calibrations from {dates[0]} to {dates[-1]}",
        subtitle=f"{provenance.origin}.",
        figures={
            "Curves": str(len(dates)),
            "Median RMS error": f"{frame['rms_bp'].median():.2f} bp",
            "Worst RMS error": f"{frame['rms_bp'].max():.2f} bp",
        },
        warnings=provenance.flags,
        sections=[Section("Over time", [errors, rates, table]), Section("Inputs", [provenance.inputs_table()])],
    )
