"""What differs between two pieces of JSON, or two curves."""

import datetime
from typing import Any

import numpy as np

from ..engine.rates import Curve
from ..schemas.documents import JsonObject
from ..schemas.runs import Changes, CurveMove

_COMPARABLE_DAYS = 95  # a curve is compared for a jump only with one that is at most a quarter older
_MOST_DAYS_AHEAD = 366  # a curve may be dated at the coming year's end, to try out a close


def flattened(content: Any, prefix: str = "") -> JsonObject:
    """Nested keys joined by dots. A list of plain values stays whole."""
    if isinstance(content, list) and any(isinstance(entry, dict) for entry in content):
        content = dict(enumerate(content, 1))
    if not isinstance(content, dict):
        return {prefix: content}
    flat: JsonObject = {}
    for name, inner in content.items():
        flat |= flattened(inner, f"{prefix}.{name}".lstrip("."))
    return flat


def differences(before: Any, after: Any) -> Changes:
    """Both values of each key that differs."""
    first = flattened(before)
    second = flattened(after)
    return {key: [first.get(key), second.get(key)] for key in first | second if first.get(key) != second.get(key)}


def curve_move(before: Curve, after: Curve) -> CurveMove:
    """The change in annual zero rates, at the maturities of `after` that `before` spans."""
    shared = (after.maturities >= before.maturities[0]) & (after.maturities <= before.maturities[-1])
    maturities = after.maturities[shared]
    changes = 1e4 * (after.zero_rates[shared] - np.interp(maturities, before.maturities, before.zero_rates))
    largest = 0.0
    at_maturity = None
    if len(changes):
        worst = np.abs(changes).argmax()
        largest = changes[worst]
        at_maturity = maturities[worst]
    return CurveMove(
        dates=[before.date, after.date],
        largest_change_bp=largest,
        at_maturity=at_maturity,
        maturities=maturities.tolist(),
        changes_bp=changes.tolist(),
    )


def jump_flags(before: Curve, after: Curve, limit_bp: float) -> list[str]:
    """A flag if a rate has moved by more than the limit since a recent curve."""
    if not before.date or not after.date or abs(after.date - before.date).days > _COMPARABLE_DAYS:
        return []
    move = curve_move(before, after)
    if abs(move.largest_change_bp) <= limit_bp:
        return []
    return [
        f"The {move.at_maturity:g}-year rate moved {move.largest_change_bp:+.0f} bp from the curve of "
        f"{before.date}, over the limit of {limit_bp:g} bp. Check the file."
    ]


def shorter_flags(before: Curve, after: Curve) -> list[str]:
    """A flag if a curve ends earlier than the one that it follows or corrects, as a half-copied file does."""
    last, last_before = after.maturities[-1], before.maturities[-1]
    if last > last_before - 1:
        return []
    return [
        f"The curve ends at {last:g} years, and the earlier one of {before.date} at {last_before:g}. "
        "Check that the file is whole."
    ]


def future_flags(date: datetime.date | None, today: datetime.date) -> list[str]:
    """A flag if a curve is dated so far ahead that the date must be a slip."""
    if date is None or (date - today).days <= _MOST_DAYS_AHEAD:
        return []
    return [f"The curve is dated {date}, which is over a year from now. Check the date."]
