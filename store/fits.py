"""A calibration as JSON: the curve, every candidate with its history, and the choice."""

import datetime
import itertools
from dataclasses import asdict
from pathlib import Path
from typing import Literal, Self

import numpy as np

from ..data.curves.reader import CurveReading
from ..engine.rates import Calibration, Candidate, Curve, FitSettings, RateModel, Swaptions
from ..engine.rates.fit import Stage
from ..engine.rates.swaptions import implied, swaps
from ..schemas.calibration import CalibrationResult, Fit, ImpliedVolatility, SwaptionFit, SwaptionQuote
from ..schemas.model_file import ModelSpec
from ..schemas.results import Result
from .disk import fingerprint, read_json, write_json

_SHOWN_YEARS = (1.0, 5.0, 10.0, 20.0)  # the expiries and tenors whose volatilities every calibration gives


class StoredCurve(Result):
    """A curve as the store keeps it, with every digit."""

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
    """A hash that is equal for any two files that give the same date and prices."""
    return fingerprint(StoredCurve.of(curve).as_json())


def _fit(candidate: Candidate) -> Fit:
    return Fit.model_validate(candidate, from_attributes=True)


class StoredCandidate(Fit):
    """A fitted candidate as the store keeps it, with every digit."""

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
    swaptions: dict[str, list[float]] | None = None


def write_calibration(calibration: Calibration, path: Path) -> None:
    """Write the file of candidates."""
    quotes = calibration.swaptions
    stored = _StoredCalibration(
        curve=StoredCurve.of(calibration.curve),
        settings=calibration.settings,
        selected=calibration.candidates.index(calibration.selected),
        reason=calibration.reason,
        warnings=calibration.warnings,
        candidates=list(map(StoredCandidate.of, calibration.candidates)),
        swaptions={name: column.tolist() for name, column in asdict(quotes).items()} if quotes else None,
    )
    write_json(path, stored.as_json())


def read_calibration(path: Path) -> Calibration:
    """Read the file of candidates."""
    stored = _StoredCalibration.model_validate(read_json(path))
    candidates = tuple(entry.candidate() for entry in stored.candidates)
    selected = candidates[stored.selected]
    quotes = (
        Swaptions(**{name: np.array(column) for name, column in stored.swaptions.items()}) if stored.swaptions else None
    )
    return Calibration(
        stored.curve.curve(), stored.settings, candidates, selected, stored.reason, stored.warnings, quotes
    )


def _implied(model: RateModel) -> list[ImpliedVolatility]:
    expiries, tenors = np.array(list(itertools.product(_SHOWN_YEARS, _SHOWN_YEARS))).T
    return [
        ImpliedVolatility(expiry=expiry, tenor=tenor, model_bp=1e4 * swap.normal_volatility())
        for expiry, tenor, swap in zip(expiries, tenors, swaps(model, expiries, tenors), strict=True)
    ]


def _swaption_fit(quotes: Swaptions, model: RateModel) -> SwaptionFit:
    found = 1e4 * implied(model, quotes)
    market = 1e4 * quotes.volatilities
    errors = (found - market)[quotes.at_the_money]
    rows = zip(quotes.expiries, quotes.tenors, 1e4 * quotes.offsets, market, found, strict=True)
    return SwaptionFit(
        rms_bp=np.sqrt(np.mean(errors**2)),
        max_bp=np.abs(errors).max(),
        quotes=[
            SwaptionQuote(expiry=expiry, tenor=tenor, offset_bp=round(offset, 9), market_bp=quoted, model_bp=modelled)
            for expiry, tenor, offset, quoted, modelled in rows
        ],
    )


def calibration_result(calibration: Calibration, reading: CurveReading, warm_start: str | None) -> CalibrationResult:
    """The figures of a calibration, as its record keeps them."""
    curve = calibration.curve
    model = calibration.model
    return CalibrationResult(
        date=curve.date,
        curve_sha256=curve_digest(curve),
        rho=curve.rho,
        selected=_fit(calibration.selected),
        reason=calibration.reason,
        candidates=list(map(_fit, calibration.candidates)),
        warm_start=warm_start,
        country=reading.country,
        va=reading.va,
        anchor=model.anchor.source if model.anchor else None,
        implied_volatilities=_implied(model),
        swaptions=_swaption_fit(calibration.swaptions, model) if calibration.swaptions else None,
    )
