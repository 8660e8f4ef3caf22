"""Recorded runs: keep the inputs, carry out the steps, and join the chain."""

import datetime
from dataclasses import replace
from pathlib import Path

from ..data.curves.eiopa import spellings
from ..engine.rates import Curve
from ..portfolio.settings import RiskSettings, ValuationSettings
from ..schemas.record import Record
from ..schemas.results import CalibrationResult, ValuationResult
from ..schemas.runs import JobResult
from ..store import intake
from ..store.archive import Fitted, Store
from ..store.draft import Draft, recording
from ..store.fits import curve_digest
from ..store.inputs import StoredInputs
from ..store.intake import NO_MARKET, MarketFiles
from ..store.settings import CalibrationSettings, as_json, from_json
from .session import Session

AUTOMATIC = "auto"
NONE = "none"


def _settings_of(fitted: Fitted) -> CalibrationSettings:
    return from_json(CalibrationSettings, fitted.record.settings)


def _market(settings: CalibrationSettings) -> tuple[set[str], bool] | None:
    """The country, and whether the VA is included. A theoretical curve belongs to none."""
    if settings.theory:
        return None
    return spellings(settings.curve.country or "Denmark"), settings.curve.va is not False


def same_market(store: Store, settings: CalibrationSettings) -> list[Fitted]:
    """The calibrations to dated curves of this market, oldest first."""
    market = _market(settings)
    if market is None:
        return []
    return [fitted for fitted in store.calibrations() if fitted.result.date and _market(_settings_of(fitted)) == market]


def _nearest_before(calibrations: list[Fitted], date: datetime.date | None) -> Record | None:
    earlier = [fitted for fitted in calibrations if date and fitted.result.date and fitted.result.date < date]
    return max(earlier, key=lambda fitted: fitted.recency).record if earlier else None


def already_fitted(
    calibrations: list[Fitted], curve: Curve, settings: CalibrationSettings, market: MarketFiles
) -> Record | None:
    """The newest calibration to these very prices, with the same settings for the fit and the same `market`."""
    digest = curve_digest(curve)
    for fitted in reversed(calibrations):
        if (
            fitted.result.curve_sha256 == digest
            and _settings_of(fitted).fit == settings.fit
            and market.are_those_of(fitted.record)
        ):
            return fitted.record
    return None


def calibrate(
    session: Session,
    path: str | Path | None,
    settings: CalibrationSettings,
    warm_start: str = AUTOMATIC,
    market: MarketFiles = NO_MARKET,
) -> Record:
    """`warm_start` is a run's id, `none`, or `auto` for the calibration of the nearest earlier date."""
    store = session.store
    with recording(store, "calibrate", as_json(settings)) as draft:
        curve = intake.keep_curve(draft, path)
        intake.keep_market(draft, market, curve)
        related = same_market(store, settings)
        earlier = None
        if warm_start == AUTOMATIC:
            earlier = _nearest_before(related, curve.date)
        elif warm_start != NONE:
            earlier = store.part(store.find(warm_start), "calibrate")
        if earlier and settings.fit.method != "paper":
            intake.keep_output(draft, "earlier", earlier, "candidates")
        session.execute("calibrate", draft)
        same_day = [fitted for fitted in related if fitted.result.date == curve.date]
        if same_day and same_day[-1].result.curve_sha256 != curve_digest(curve):
            draft.record.supersedes = same_day[-1].record.run_id
    return draft.record


def value(
    session: Session, portfolio: str | Path, basis: str | Path, model: str | None, settings: ValuationSettings
) -> Record:
    """A valuation or, given `RiskSettings`, a risk run. Without a `model`, the settings hold a flat rate."""
    intake.check_one_interest(model, settings.flat_rate)
    kind = "risk" if isinstance(settings, RiskSettings) else "value"
    with recording(session.store, kind, as_json(settings)) as draft:
        intake.keep_model(draft, model)
        intake.keep_policies(draft, portfolio, basis)
        intake.check_policies(StoredInputs.of(session.store, draft.record))
        session.execute(kind, draft)
    return draft.record


def _sum_up(draft: Draft, calibration: Record, valuation: Record, risk: Record) -> None:
    for part in (calibration, valuation, risk):
        draft.record.flags += part.flags
        draft.note(part.assumed, [text for text in part.warnings if " is flagged: " not in text])
    fitted = CalibrationResult.model_validate(calibration.result)
    reserve = ValuationResult.model_validate(valuation.result).total_reserve
    draft.record.result = JobResult(date=fitted.date, curve_sha256=fitted.curve_sha256, total_reserve=reserve).as_json()
    replaced = [job for job in draft.store.finished("run") if job.parents[0] == calibration.supersedes]
    draft.record.supersedes = replaced[-1].run_id if replaced else None


def run(
    session: Session,
    curve: str | Path,
    portfolio: str | Path,
    basis: str | Path,
    fit: CalibrationSettings,
    risk: RiskSettings,
    market: MarketFiles = NO_MARKET,
    fitted: Record | None = None,
) -> Record:
    """All three, as the parents of one record. A calibration that is `fitted` already is used again."""
    with recording(session.store, "run", as_json(fit)) as draft:
        date = intake.keep_curve(draft, curve).date
        intake.keep_policies(draft, portfolio, basis)
        on_any_rate = replace(risk, date=date, flat_rate=0.0)  # reading policies needs the date, and no model
        intake.check_policies(StoredInputs(session.store, as_json(on_any_rate), draft.record.inputs))
        draft.save()
        calibration = fitted or calibrate(session, curve, fit, market=market)
        draft.record.parents.append(calibration.run_id)
        valuation = value(session, portfolio, basis, calibration.run_id, risk.valuation)
        draft.record.parents.append(valuation.run_id)
        assessment = value(session, portfolio, basis, calibration.run_id, risk)
        draft.record.parents.append(assessment.run_id)
        _sum_up(draft, calibration, valuation, assessment)
    return draft.record
