"""Judges a replay of an earlier release's run, by the accuracy that is stated for each figure."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..schemas.documents import JsonObject
from ..schemas.record import Record
from ..schemas.valuation import AMOUNTS
from .changes import flattened
from .draft import Draft

_EXACT = 1e-7  # relative: reserves and moments
_FIT_BP = 0.01  # a fit may stop a little earlier or later
_ESTIMATED_STD = 0.01  # what a release without `std_error` said of an estimated deviation
_TWO_ERRORS = 1.5  # each covers 19 cases in 20, and a run has dozens of figures
# These describe a method or compare it with another, and are no figures of the portfolio.
_NOT_JUDGED = "|".join(
    [
        r"sharing\..*|unconfirmed|reason|.*start|.*log_likelihood|candidates\..*",
        r"cross_check\.(?!passed).*|largest_policy\..*",
        r".*_errors?(\..*)?|(.*\.)?(scenarios|unresolved)",
        r"(typical_volatility|wider_range|implied_volatilities|swaptions\.quotes)\..*",
    ]
)
_TABLES = r"valuations/.*|(totals|cash_flows|curve)\.parquet"  # the other files repeat the result


def _allowed(key: str, old: JsonObject, new: JsonObject, was_estimated: bool) -> float:
    """How far one figure of a flattened result may move."""
    if figure := re.fullmatch(r"(.*)(quantiles|expected_shortfall)\.([\d.e-]+)", key):
        whose, name, level = figure.groups()
        of_quantile = f"{whose}quantile_errors.{level}"
        stated = of_quantile if name == "quantiles" else f"{whose}expected_shortfall_errors.{level}"
        return _TWO_ERRORS * (new[stated] + old.get(stated, new[stated] + old[of_quantile]))
    if figure := re.fullmatch(r"(.*)(std|interest_variance|insurance_variance)", key):
        std = new[f"{figure[1]}std"]
        error = sum(result.get(f"{figure[1]}std_error", _ESTIMATED_STD * std * was_estimated) for result in (old, new))
        error = _TWO_ERRORS * error + 100 * _EXACT * std  # a variance is a difference of moments
        return error if figure[2] == "std" else 2 * std * error
    if key.endswith("_bp"):
        return _FIT_BP
    gross = sum(
        abs(old.get(name) or 0)
        for name in ("best_estimate", "life", "total_benefits", "total_premiums", "total_expenses", "std")
    )
    return _EXACT * max(gross, abs(old[key]), 1e-3)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _table_agrees(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    if len(old) != len(new) or not set(old.columns) <= set(new.columns):
        return False
    numbers = old.select_dtypes("number").columns
    amounts = [name for name in numbers if name in AMOUNTS]
    gross = old[amounts].abs().sum(axis=1).to_numpy()[:, None] if amounts else 0.0
    close = np.isclose(new[numbers], old[numbers], rtol=_EXACT, atol=_EXACT * gross + 1e-12, equal_nan=True)
    others = old.columns.difference(numbers)
    return bool(close.all()) and old[others].equals(new[others])


def beyond_accuracy(original: Record, replay: Draft, differing: list[str]) -> list[str]:
    """The keys and files of a replay that differ by more than their stated accuracy."""
    old = flattened(original.result)
    new = flattened(replay.record.result)
    was_estimated = any("its interest risk is an estimate" in text for text in original.warnings)
    folder = replay.store.folder(original.run_id)

    def agrees(name: str) -> bool:
        if name in original.files:
            if not re.fullmatch(_TABLES, name):
                return True
            return (replay.outputs / name).exists() and _table_agrees(
                pd.read_parquet(folder / name), pd.read_parquet(replay.outputs / name)
            )
        if re.fullmatch(_NOT_JUDGED, name):
            return True
        return (
            _is_number(old[name])
            and _is_number(new.get(name))
            and abs(new[name] - old[name]) <= _allowed(name, old, new, was_estimated)
        )

    return [name for name in differing if not agrees(name)]
