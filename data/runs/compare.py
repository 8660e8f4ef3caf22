"""What differs between two runs, and why a reserve changed."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.rates import Curve, RateModel
from ...schemas.record import Record
from ..files.source import Notes
from ..models import read_model
from ..portfolios.rows import read_batches
from ..portfolios.valuing import value_batch
from ..store.store import Store
from .fits import read_calibration
from .job import Job


def flattened(content: Any, prefix: str = "") -> dict[str, Any]:
    """Nested keys joined by dots. A list of plain values stays whole."""
    if isinstance(content, list) and any(isinstance(each, dict) for each in content):
        content = dict(enumerate(content, 1))
    if not isinstance(content, dict):
        return {prefix: content}
    return {
        key: value
        for name, each in content.items()
        for key, value in flattened(each, f"{prefix}.{name}".lstrip(".")).items()
    }


def differences(before: Any, after: Any) -> dict[str, list[Any]]:
    """Both values of each key that differs."""
    first, second = flattened(before), flattened(after)
    return {key: [first.get(key), second.get(key)] for key in {**first, **second} if first.get(key) != second.get(key)}


def curve_move(before: Curve, after: Curve) -> dict[str, Any]:
    """The change in annual zero rates, at the maturities of `after` that `before` spans."""
    shared = (after.maturities >= before.maturities[0]) & (after.maturities <= before.maturities[-1])
    maturities = after.maturities[shared]
    changes = 1e4 * (after.zero_rates[shared] - np.interp(maturities, before.maturities, before.zero_rates))
    worst = int(np.abs(changes).argmax()) if len(changes) else None
    return {
        "dates": [each.date and str(each.date) for each in (before, after)],
        "largest_change_bp": 0.0 if worst is None else float(changes[worst]),
        "at_maturity": None if worst is None else float(maturities[worst]),
        "maturities": maturities.tolist(),
        "changes_bp": changes.tolist(),
    }


def _model(store: Store, record: Record) -> RateModel:
    return read_model(store.output(record, "model")) if record.kind == "calibrate" else Job.of(store, record).model()


def _curve(store: Store, record: Record, model: RateModel) -> Curve:
    if record.kind == "calibrate":
        return read_calibration(store.output(record, "candidates")).curve
    maturities = np.arange(1.0, max(model.last_maturity or 60, 1) + 1e-9)
    return Curve(maturities, model.prices(maturities), model.date)


def _reserves(job: Job, model: RateModel) -> pd.Series:
    settings, basis, date = job.valuation, job.basis(), job.date()
    batches = read_batches(job.files("portfolio"), basis, date, settings.file, settings.batch_size, Notes())
    valued = pd.concat(
        value_batch(each, basis, model, date, settings.solve).valued[["policy_id", "reserve"]] for each in batches
    )
    return valued.drop_duplicates("policy_id").set_index("policy_id")["reserve"]


def reserve_change(store: Store, first: Record, second: Record) -> dict[str, Any]:
    """Policies that are gone leave at their old value. Those that stay get the new curve, then the new basis, then
    their new data and date. New ones enter at their new value. A policy that a step cannot value skips it."""
    old, new = (
        pd.read_parquet(store.output(each, "valuations"), columns=["policy_id", "reserve"]).set_index("policy_id")[
            "reserve"
        ]
        for each in (first, second)
    )
    before, after, staying = Job.of(store, first), Job.of(store, second), old.index.intersection(new.index)
    changed = {
        each["role"] for each in before.inputs + after.inputs if (each in before.inputs) != (each in after.inputs)
    }
    basis_roles = ("basis", "table")
    inputs = [each for each in before.inputs if each["role"] not in basis_roles] + [
        each for each in after.inputs if each["role"] in basis_roles
    ]
    rebased = replace(
        before,
        inputs=inputs,
        settings=before.settings | {"date": str(date) if (date := before.date() or after.date()) else None},
    )
    steps = [old[staying]]
    for job, moved in (
        (before, "model" in changed or before.valuation.flat_rate != after.valuation.flat_rate),
        (rebased, changed & {*basis_roles}),
    ):
        steps.append(_reserves(job, after.model()).reindex(staying).fillna(steps[-1]) if moved else steps[-1])
    gone, arrived, last = old.drop(staying), new.drop(staying), new[staying] - steps[2]
    last = last[last.abs() > 1e-11 * (new[staying].abs() + 1)]
    parts = {"curve": steps[1] - steps[0], "basis": steps[2] - steps[1], "new": arrived, "gone": -gone, "changed": last}
    total = second.result["total_reserve"] - first.result["total_reserve"]
    sums = {name: math.fsum(each) + 0.0 for name, each in parts.items()}
    sums[max(sums, key=lambda name: abs(sums[name]))] += total - math.fsum(sums.values())  # the rounding of the totals
    counts = {"new": len(arrived), "gone": len(gone), "changed": len(last)}
    return {
        "before": first.result["total_reserve"],
        "after": second.result["total_reserve"],
        "change": total,
        **sums,
        "policies": counts,
    }


def diff(store: Store, first: Record, second: Record) -> dict[str, Any]:
    """Settings, inputs, curve and model; for two valuations also the reserve. A whole job stands for its valuation."""
    for record in (first, second):
        if record.kind not in ("calibrate", "value", "risk", "run"):
            raise InputError(
                f"Run {record.run_id} is of kind {record.kind}. Compare calibrations, valuations or risk runs."
            )
    runs = [store.part(each, "value" if each.kind == "run" else each.kind) for each in (first, second)]
    models = [_model(store, each) for each in runs]
    sources = [
        next((store.record(parent) for parent in each.parents), None) if each.kind != "calibrate" else None
        for each in runs
    ]
    settings = [
        each.settings | ({"calibration": source.settings} if source else {})
        for each, source in zip(runs, sources, strict=True)
    ]
    described = [{"dimension": each.dimension, "rho": each.rho, "rates": each.rates.tolist()} for each in models]
    found = {
        "runs": [each.run_id for each in runs],
        "settings": differences(*settings),
        "inputs": differences(*({f"{one.role} {one.key}".strip(): one.sha256 for one in each.inputs} for each in runs)),
        "versions": differences(*(each.versions for each in runs)),
        "curve": curve_move(*(_curve(store, each, model) for each, model in zip(runs, models, strict=True))),
        "model": differences(
            *(each | {"generator": model.generator.tolist()} for each, model in zip(described, models, strict=True))
        ),
    }
    if all(each.kind == "value" for each in runs):
        found["reserve"] = reserve_change(store, *runs)
    return found
