"""The steps of a calibration."""

from ..data.files.source import Notes
from ..engine.rates import Curve
from ..engine.rates.fit import fit_dimension
from ..engine.rates.selection import select, start_from
from ..reports.calibration import calibration_page
from ..reports.provenance import Provenance
from ..schemas.calibration import CalibrationResult
from ..store import fits, outputs
from ..store.changes import jump_flags
from ..store.disk import read_json, write_json
from ..store.job import Job, Outcome
from .base import step


def _curve(job: Job) -> Curve:
    return fits.StoredCurve.model_validate(read_json(job.scratch / "curve.json")).curve()


@step
def ingest_curve(job: Job) -> Provenance:
    """Read and validate the curve, and flag it if it jumped."""
    reading = job.inputs.curve()
    write_json(job.scratch / "curve.json", fits.StoredCurve.of(reading.curve).as_json())
    earlier = job.inputs.earlier_calibration()
    flags = jump_flags(earlier.curve, reading.curve, job.inputs.calibration_settings.jump_bp) if earlier else []
    return job.provenance(reading.assumed, reading.warnings, flags)


@step
def weigh(job: Job) -> dict[str, str]:
    """Work out rho and the weights."""
    return outputs.write_weights(job, _curve(job))


@step
def fit(job: Job, dimension: int) -> None:
    """Fit one dimension."""
    earlier = start_from(job.inputs.earlier_calibration(), dimension)
    candidate = fit_dimension(_curve(job), dimension, job.inputs.calibration_settings.fit, earlier)
    write_json(job.scratch / f"fit-{dimension}.json", fits.StoredCandidate.of(candidate).as_json())


@step
def select_model(job: Job, provenance: Provenance) -> Outcome[CalibrationResult]:
    """Select one of the fits, and write the model and the candidates."""
    settings = job.inputs.calibration_settings.fit
    stored = (read_json(job.scratch / f"fit-{dimension}.json") for dimension in settings.dimensions)
    reading = job.inputs.curve()
    curve = reading.curve
    notes = Notes(list(provenance.assumed), list(provenance.warnings))
    market = job.inputs.market(curve.date, notes)
    calibration = select(
        curve, [fits.StoredCandidate.model_validate(fit).candidate() for fit in stored], settings, market
    )
    result = fits.calibration_result(calibration, reading, warm_start=job.inputs.earlier_run())
    flagged = job.provenance(notes.assumed, notes.warnings, [*calibration.warnings, *provenance.flags])
    return Outcome(result, outputs.write_fits(job, calibration, result, flagged), flagged)


@step
def report_calibration(job: Job, outcome: Outcome[CalibrationResult]) -> dict[str, str]:
    """Write the page."""
    calibration = fits.read_calibration(job.outputs / outcome.outputs["candidates"])
    return outputs.write_page(job, calibration_page(calibration, outcome.result, outcome.provenance))
