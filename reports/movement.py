"""What changed since the month before."""

from typing import Any

from ..schemas.runs import Movement, ReserveChange
from .calibration import LARGEST_ERROR, RMS_ERROR, STATES
from .page import Part, Section
from .plots import plot
from .tables import Column, Table

_ENOUGH_TO_PLOT = 4


def causes_table(reserve: ReserveChange, title: str = "") -> Table:
    """The change in reserve, by its causes."""
    rows = [("Reserve before", reserve.before), ("Curve", reserve.curve), ("Basis", reserve.basis)]
    rows += [(f"Policies {cause} ({count:,})", getattr(reserve, cause)) for cause, count in reserve.policies.items()]
    rows.append(("Reserve after", reserve.after))
    note = "Changed policies include the ageing of all that stay."
    return Table("movement", title, [Column("cause", "", "text"), Column("amount", "")], rows, note)


def movement_section(movement: Movement) -> Section:
    """The first of a month's report."""
    months = movement.months
    parts: list[Part] = [movement.remark]
    if movement.reserve:
        parts = [causes_table(movement.reserve, f"The reserve from {months[-2].date} to {months[-1].date}")]
    columns = [Column("date", "Date", "text"), Column("total_reserve", "Reserve"), STATES, RMS_ERROR, LARGEST_ERROR]
    rows = [[getattr(month, column.key) for column in columns] for month in reversed(months)]
    parts.append(Table("months", "The reserve and the fit, month by month", columns, rows))

    def errors(axes: Any) -> None:
        axes.plot([month.date for month in months], [month.rms_bp for month in months], ".-")

    if len(months) >= _ENOUGH_TO_PLOT:
        parts.append(plot("RMS yield error of the selected chain", "Curve date", "Basis points", errors, wide=True))
    return Section("Since last month", parts)
