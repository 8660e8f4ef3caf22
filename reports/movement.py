"""What changed since an earlier valuation."""

from typing import Any

import numpy as np

from ..schemas.runs import Movement, ReserveChange
from ..schemas.valuation import RollForward
from .calibration import LARGEST_ERROR, RMS_ERROR, STATES
from .page import Part, Section
from .plots import BLUE, GREEN, ORANGE, plot
from .tables import Column, Table, amount
from .valuation_tables import group_columns, rows_of

_ENOUGH_TO_PLOT = 4
_STEPS = [
    Column("opening", "Opening"),
    Column("unwinding", "Unwinding"),
    Column("expected_payments", "Expected payments"),
    Column("experience", "Experience"),
    Column("curve", "Curve"),
    Column("basis", "Basis"),
    Column("new", "New business"),
    Column("closing", "Closing"),
]
_HAPPENED = {"left": "Left", "changed_state": "Changed state", "went_paid_up": "Went paid-up", "other": "Other changes"}


def roll_forward_tables(roll: RollForward | None) -> list[Table]:
    """The steps, the parts of the experience, and the steps by any groups."""
    if roll is None:
        return []
    columns = [Column("step", "", "text"), Column("amount", "Amount")]
    rows = [(step.heading, getattr(roll, step.key)) for step in _STEPS]
    note = (
        "Unwinding is interest after tax, and the expected payments are benefits and expenses less premiums. Both are "
        "on the old basis and the old curve's forward rates. Experience is how the old policies differ from that."
    )
    title = "From {} to {}".format(*(date or "no date" for date in roll.dates))
    tables = [Table("roll_forward", title, columns, rows, " ".join([note, *roll.remarks]))]

    columns = [Column("cause", "What happened", "text"), Column("policies", "Policies", "count"), columns[1]]
    parts = [(heading, roll.policies[key], roll.experience_parts[key]) for key, heading in _HAPPENED.items()]
    note = "Each policy's new reserve less the expected one. What was really paid is in the accounts, and not here."
    tables.append(Table("experience", "Experience", columns, parts, note, has_total=True))
    if roll.groups:
        columns = [*group_columns(roll.by), *_STEPS]
        tables.append(Table("group_roll_forward", "By group", columns, rows_of(roll.groups, columns), has_total=True))
    return tables


def roll_forward_parts(roll: RollForward | None) -> list[Part]:
    """The waterfall, and the tables."""
    if roll is None:
        return []
    steps = np.array([getattr(roll, step.key) for step in _STEPS])
    levels = np.cumsum(steps[:-1])

    def waterfall(axes: Any) -> None:
        colours = [BLUE, *np.where(steps[1:-1] < 0, GREEN, ORANGE), BLUE]
        bars = axes.bar([step.heading for step in _STEPS], steps, bottom=[0, *levels[:-1], 0], color=colours)
        size = np.abs(steps).max()
        axes.bar_label(bars, [amount(step, size) for step in steps], fontsize=8.5, padding=2)
        axes.hlines(levels, np.arange(len(levels)) + 0.4, np.arange(len(levels)) + 0.6, color="#55616e", linewidth=0.8)
        room = 0.35 * (np.ptp(levels) or size or 1)
        axes.set_ylim(levels.min() - room, levels.max() + room)

    picture = plot("From the last reserve to this one", "", "The axis is cut", waterfall, wide=True)
    return [picture, *roll_forward_tables(roll)]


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
    parts: list[Part] = [*roll_forward_tables(movement.roll_forward)[:1]] or [movement.remark]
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
