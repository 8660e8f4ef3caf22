"""What differs between two runs, and why a reserve changed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.models import read_model
from ..engine.errors import InputError
from ..engine.rates import Curve, RateModel
from ..portfolio.roll_forward import Side, reserves_of, rolled_forward
from ..portfolio.settings import ValuationSettings
from ..schemas.calibration import CalibrationResult
from ..schemas.documents import JsonObject
from ..schemas.model_file import ModelSpec
from ..schemas.record import Record
from ..schemas.runs import Movement, PastMonth, ReserveChange, RunDiff
from ..schemas.valuation import RollForward, ValuationResult
from .archive import Store
from .changes import curve_move, differences
from .fits import read_calibration
from .inputs import BASIS_ROLES, StoredInputs
from .settings import as_json

_MONTHS_SHOWN = 24
_ROUNDING = 1e-11  # a policy whose reserve moves by a smaller share has not changed


class _Side(NamedTuple):
    """One of the two runs, as it is compared."""

    record: Record
    settings: JsonObject
    hashes: dict[str, str]
    curve: Curve
    chain: JsonObject


def _side(store: Store, run: Record) -> _Side:
    if run.kind not in ("calibrate", "value", "risk", "solvency", "year", "run"):
        raise InputError(
            f"Run {run.run_id} is of kind {run.kind}. Compare calibrations, valuations, or runs that rest on one."
        )
    record = store.part(run, "value" if run.kind == "run" else run.kind)
    settings = dict(record.settings)
    if record.kind == "calibrate":
        model = read_model(store.output(record, "model"))
        curve = read_calibration(store.output(record, "candidates")).curve
    else:
        model = StoredInputs.of(store, record).model()
        maturities = np.arange(1.0, max(model.last_maturity or 60, 1) + 1e-9)
        curve = Curve(maturities, model.prices(maturities), model.date)
        if record.parents:
            settings["calibration"] = store.record(record.parents[0]).settings
    hashes = {f"{entry.role} {entry.key}".strip(): entry.sha256 for entry in record.inputs}
    chain = {
        "dimension": model.dimension,
        "rho": model.rho,
        "rates": model.rates.tolist(),
        "generator": model.generator.tolist(),
        **ModelSpec.of(model).model_dump(include={"periods", "anchor"}),
    }
    return _Side(record, settings, hashes, curve, chain)


def _stored_reserves(store: Store, record: Record) -> pd.Series:
    valued = pd.read_parquet(store.output(record, "valuations"), columns=["policy_id", "reserve"])
    return valued.set_index("policy_id")["reserve"]


def _dated(inputs: StoredInputs) -> ValuationSettings:
    return replace(inputs.valuation_settings, date=inputs.date(), by=())


def _revalued(inputs: StoredInputs, model: RateModel, otherwise: pd.Series) -> pd.Series:
    """The reserves of the policies in `otherwise`. One that cannot be valued keeps its value from there."""
    reserves = reserves_of(replace(inputs.valuer(), model=model, settings=_dated(inputs)))
    return reserves.reindex(otherwise.index).fillna(otherwise)


def _rebased(before: StoredInputs, after: StoredInputs) -> StoredInputs:
    """The first run's policies and date, on the second's basis."""
    entries = [entry for entry in before.entries if entry.role not in BASIS_ROLES]
    entries += [entry for entry in after.entries if entry.role in BASIS_ROLES]
    settings = replace(before.valuation_settings, date=before.date() or after.date())
    return StoredInputs(before.store, as_json(settings), entries)


def reserve_change(store: Store, first: Record, second: Record) -> ReserveChange:
    """Split the change by its causes.

    Policies that are gone leave at their old value. Those that stay get the new curve, then the new basis, then their
    new data and date. New ones enter at their new value.
    """
    old = _stored_reserves(store, first)
    new = _stored_reserves(store, second)
    staying = old.index.intersection(new.index)
    before = StoredInputs.of(store, first)
    after = StoredInputs.of(store, second)
    same_rate = before.valuation_settings.flat_rate == after.valuation_settings.flat_rate
    on_new_curve = old[staying]
    if before.files("model") != after.files("model") or not same_rate:
        on_new_curve = _revalued(before, after.model(), otherwise=on_new_curve)
    on_new_basis = on_new_curve
    if not before.has_basis_of(after):
        on_new_basis = _revalued(_rebased(before, after), after.model(), otherwise=on_new_curve)
    rest = new[staying] - on_new_basis
    causes = {
        "curve": on_new_curve - old[staying],
        "basis": on_new_basis - on_new_curve,
        "new": new.drop(staying),
        "gone": -old.drop(staying),
        "changed": rest[rest.abs() > _ROUNDING * (new[staying].abs() + 1)],
    }
    start, end = (ValuationResult.model_validate(record.result).total_reserve for record in (first, second))
    sums = {name: math.fsum(changes) + 0.0 for name, changes in causes.items()}
    largest = max(sums, key=lambda name: abs(sums[name]))
    sums[largest] += end - start - math.fsum(sums.values())  # the rounding of the totals
    counts = {name: len(causes[name]) for name in ("new", "gone", "changed")}
    return ReserveChange(before=start, after=end, change=end - start, policies=counts, **sums)


def _roll_forward(store: Store, first: Record, second: Record) -> RollForward | None:
    """The one that the second run made itself, if it started from the first. There is none backwards in time."""
    before, after = (StoredInputs.of(store, record) for record in (first, second))
    if (opening := after.opening()) and opening[0].run_id == first.run_id:
        return ValuationResult.model_validate(second.result).roll_forward
    start, end = before.date(), after.date()
    if start and end and start > end:
        return None
    sides = (
        Side(inputs.valuer(), sorted(store.output(record, "valuations").iterdir()))
        for inputs, record in ((before, first), (after, second))
    )
    return rolled_forward(next(sides), next(sides), before.has_basis_of(after))


def diff(store: Store, first: Record, second: Record) -> RunDiff:
    """Settings, inputs, curve and model; for two valuations also the reserve. A whole job stands for its valuation."""
    before = _side(store, first)
    after = _side(store, second)
    reserve = roll = None
    if before.record.kind == after.record.kind == "value":
        reserve = reserve_change(store, before.record, after.record)
        roll = _roll_forward(store, before.record, after.record)
    return RunDiff(
        runs=[before.record.run_id, after.record.run_id],
        settings=differences(before.settings, after.settings),
        inputs=differences(before.hashes, after.hashes),
        versions=differences(before.record.versions, after.record.versions),
        curve=curve_move(before.curve, after.curve),
        model=differences(before.chain, after.chain),
        reserve=reserve,
        roll_forward=roll,
    )


def _past_month(store: Store, calibration: str, valuation: str) -> PastMonth:
    fitted = CalibrationResult.model_validate(store.record(calibration).result)
    reserve = ValuationResult.model_validate(store.record(valuation).result).total_reserve
    return PastMonth.model_validate(dict(fitted.selected) | {"date": fitted.date, "total_reserve": reserve})


def movement(store: Store, earlier_jobs: Sequence[Record], calibration: Record, valuation: Record) -> Movement:
    """From the last of some whole jobs, in order of date, to this month's calibration and valuation."""
    months = [_past_month(store, *job.parents[:2]) for job in earlier_jobs[-_MONTHS_SHOWN:]]
    months.append(_past_month(store, calibration.run_id, valuation.run_id))
    if not earlier_jobs:
        return Movement(months=months, remark="The store has no earlier month to compare with.")
    return Movement(months=months, roll_forward=ValuationResult.model_validate(valuation.result).roll_forward)
