"""A calibration as JSON: the curve, every candidate with its history, and the choice."""

import datetime
from pathlib import Path
from typing import Literal, Self

import numpy as np

from ..engine.rates import Calibration, Candidate, Curve, FitSettings
from ..engine.rates.fit import Stage
from ..schemas.model_file import ModelSpec
from ..schemas.results import CalibrationResult, Fit, Result
from .disk import fingerprint, read_json, write_json


class StoredCurve(Result):
    """A curve, exactly."""

    date: datetime.date | None
    maturities: list[float]
    prices: list[float]

    @classmethod
    def of(cls, curve: Curve) -> Self:
        """The inverse of `curve`."""
        return cls(date=curve.date, maturities=curve.maturities.tolist(), prices=curve.prices.tolist())

    def curve(self) -> Curve:
        """As the engine takes it."""
        return Curve(np.array(self.maturities), np.array(self.prices), self.date)


def curve_digest(curve: Curve) -> str:
    """The same for any two files that give the same date and prices."""
    return fingerprint(StoredCurve.of(curve).as_json())


def _fit(candidate: Candidate) -> Fit:
    return Fit.model_validate(candidate, from_attributes=True)


class StoredCandidate(Fit):
    """A candidate, exactly."""

    stages: tuple[Stage, ...]
    model: ModelSpec

    @classmethod
    def of(cls, candidate: Candidate) -> Self:
        """The inverse of `candidate`."""
        return cls(**dict(_fit(candidate)), stages=candidate.stages, model=ModelSpec.of(candidate.model))

    def candidate(self) -> Candidate:
        """As the engine takes it."""
        return Candidate(self.model.model(), self.rms_bp, self.max_bp, self.log_likelihood, self.start, self.stages)


class _StoredCalibration(Result):
    format_version: Literal[1] = 1
    curve: StoredCurve
    settings: FitSettings
    selected: int
    reason: str
    warnings: tuple[str, ...]
    candidates: list[StoredCandidate]


def write_calibration(calibration: Calibration, path: Path) -> None:
    """Write the file of candidates."""
    stored = _StoredCalibration(
        curve=StoredCurve.of(calibration.curve),
        settings=calibration.settings,
        selected=calibration.candidates.index(calibration.selected),
        reason=calibration.reason,
        warnings=calibration.warnings,
        candidates=list(map(StoredCandidate.of, calibration.candidates)),
    )
    write_json(path, stored.as_json())


def read_calibration(path: Path) -> Calibration:
    """Read the file of candidates."""
    stored = _StoredCalibration.model_validate(read_json(path))
    candidates = tuple(entry.candidate() for entry in stored.candidates)
    selected = candidates[stored.selected]
    return Calibration(stored.curve.curve(), stored.settings, candidates, selected, stored.reason, stored.warnings)


def calibration_result(calibration: Calibration, warm_start: str | None) -> CalibrationResult:
    """What the record keeps."""
    curve = calibration.curve
    return CalibrationResult(
        date=curve.date,
        curve_sha256=curve_digest(curve),
        rho=curve.rho,
        selected=_fit(calibration.selected),
        reason=calibration.reason,
        candidates=list(map(_fit, calibration.candidates)),
        warm_start=warm_start,
    )
