"""The steps of a calibration."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.models import write_model
from ..data.runs import fits
from ..data.runs.compare import curve_move
from ..data.runs.job import Job, Outcome
from ..data.runs.parquet import write_table
from ..data.store.disk import fingerprint, read_json, write_json
from ..engine.rates import Calibration, Curve, hull_white
from ..engine.rates.fit import fit_dimension
from ..engine.rates.selection import select
from ..reports.calibration import write_calibration_report
from .base import step

_MONTHS_APART = 95  # days: a curve is compared only with one that is at most this much older


def _curve(job: Job) -> Curve:
    return fits.curve_from(read_json(job.scratch / "curve.json"))


def _earlier(job: Job) -> Calibration | None:
    return fits.read_calibration(file.path) if (file := job.file("earlier")) else None


@step
def ingest_curve(job: Job) -> tuple[list[str], list[str]]:
    """Read and validate the curve. Returns what was assumed, and warnings."""
    reading = job.curve()
    write_json(job.scratch / "curve.json", fits.curve_json(reading.curve))
    return list(reading.assumed), list(reading.warnings)


@step
def weigh(job: Job) -> float:
    """Write the curve with its weights, the censored tail last, and return rho."""
    curve = _curve(job)
    columns = {
        "maturity": (curve.maturities, np.inf),
        "price": (curve.prices, np.nan),
        "zero_rate": (curve.zero_rates, np.nan),
    }
    frame = pd.DataFrame({name: np.append(*values) for name, values in columns.items()})
    write_table(frame.assign(weight=curve.weights()), job.outputs / "curve.parquet")
    return curve.rho


@step
def fit(job: Job, dimension: int) -> None:
    """Fit one dimension, also from the earlier calibration's largest candidate that is no larger."""
    earlier = _earlier(job)
    models = (
        [each.model for each in earlier.candidates if each.dimension <= dimension and each.start != hull_white.START]
        if earlier
        else []
    )
    candidate = fit_dimension(_curve(job), dimension, job.calibration.fit, models[-1] if models else None)
    write_json(job.scratch / f"fit-{dimension}.json", fits.candidate_json(candidate))


def _jump(job: Job, curve: Curve) -> list[str]:
    earlier = _earlier(job)
    if earlier and curve.date and earlier.curve.date and abs(curve.date - earlier.curve.date).days <= _MONTHS_APART:
        move = curve_move(earlier.curve, curve)
        if abs(move["largest_change_bp"]) > job.calibration.jump_bp:
            return [
                f"The {move['at_maturity']:g}-year rate moved {move['largest_change_bp']:+.0f} bp from the curve of "
                f"{earlier.curve.date}, over the limit of {job.calibration.jump_bp:g} bp. Check the file."
            ]
    return []


@step
def select_model(job: Job, rho: float) -> Outcome:
    """Choose among the fits, and write the model and all candidates."""
    curve, settings, earlier = _curve(job), job.calibration.fit, job.file("earlier")
    candidates = [
        fits.candidate_from(read_json(job.scratch / f"fit-{dimension}.json")) for dimension in settings.dimensions
    ]
    calibration = select(curve, candidates, settings)
    result: dict[str, Any] = {
        "date": curve.date and str(curve.date),
        "curve_sha256": fingerprint(fits.curve_json(curve)),
        "rho": rho,
        "selected": fits.summary(calibration.selected),
        "reason": calibration.reason,
        "candidates": [fits.summary(each) for each in calibration.candidates],
        "warm_start": earlier and earlier.name.split("/")[0],
    }
    fits.write_calibration(calibration, job.outputs / "candidates.json")
    provenance = {"run_id": job.run_id, "method": settings.method, "seed": settings.seed} | {
        key: result[key] for key in ("curve_sha256", "selected", "reason")
    }
    write_model(calibration.model, job.outputs / "model.json", provenance)
    outputs = {"model": "model.json", "candidates": "candidates.json", "curve": "curve.parquet"}
    return Outcome(result, outputs, flags=[*calibration.warnings, *_jump(job, curve)])


@step
def report_calibration(job: Job, outcome: Outcome) -> str:
    """Write the page, and return its name."""
    calibration = fits.read_calibration(job.outputs / "candidates.json")
    warnings = outcome.flags + outcome.warnings
    write_calibration_report(
        job.outputs / "report.html", calibration, outcome.result, job.run_id, job.inputs, outcome.assumed, warnings
    )
    return "report.html"
