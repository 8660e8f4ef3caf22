"""A calibration as JSON: the curve, every candidate with its history, and the choice."""

import datetime
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.rates import Calibration, Candidate, Curve, FitSettings
from ...engine.rates.fit import Stage
from ...schemas.model_file import ModelSpec
from ..store.disk import read_json, write_json
from .settings import as_json, from_json


def curve_json(curve: Curve) -> dict[str, Any]:
    """A curve, exactly."""
    return {
        "date": curve.date and str(curve.date),
        "maturities": curve.maturities.tolist(),
        "prices": curve.prices.tolist(),
    }


def curve_from(content: dict[str, Any]) -> Curve:
    """The inverse of `curve_json`."""
    date = datetime.date.fromisoformat(content["date"]) if content["date"] else None
    return Curve(np.array(content["maturities"]), np.array(content["prices"]), date)


def summary(candidate: Candidate) -> dict[str, Any]:
    """A candidate's figures."""
    return {name: getattr(candidate, name) for name in ("dimension", "rms_bp", "max_bp", "log_likelihood", "start")}


def candidate_json(candidate: Candidate) -> dict[str, Any]:
    """A candidate, exactly."""
    model = ModelSpec.of(candidate.model).model_dump(mode="json")
    return summary(candidate) | {"stages": [asdict(stage) for stage in candidate.stages], "model": model}


def candidate_from(content: dict[str, Any]) -> Candidate:
    """The inverse of `candidate_json`."""
    stages = tuple(from_json(Stage, stage) for stage in content["stages"])
    model = ModelSpec.model_validate(content["model"]).model()
    return Candidate(model, content["rms_bp"], content["max_bp"], content["log_likelihood"], content["start"], stages)


def write_calibration(calibration: Calibration, path: Path) -> None:
    """Write the file of candidates."""
    content = {
        "format_version": 1,
        "curve": curve_json(calibration.curve),
        "settings": as_json(calibration.settings),
        "selected": calibration.candidates.index(calibration.selected),
        "reason": calibration.reason,
        "warnings": calibration.warnings,
        "candidates": [candidate_json(candidate) for candidate in calibration.candidates],
    }
    write_json(path, content)


def read_calibration(path: Path) -> Calibration:
    """Read the file of candidates."""
    content = read_json(path)
    candidates = tuple(map(candidate_from, content["candidates"]))
    curve, settings = curve_from(content["curve"]), from_json(FitSettings, content["settings"])
    return Calibration(
        curve, settings, candidates, candidates[content["selected"]], content["reason"], tuple(content["warnings"])
    )
