"""Recorded runs: keep the inputs, carry out the steps, and join the chain."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..engine.errors import InputError
from ..engine.rates import Curve
from ..portfolio.settings import RiskSettings, SolvencySettings, ValuationSettings
from ..schemas.record import Record
from ..schemas.results import CalibrationResult, ValuationResult
from ..schemas.runs import JobResult, Movement, Withdrawal
from ..store import compare, intake, standing
from ..store.archive import Fitted, Market, Store, market_of
from ..store.batches import forget_batches
from ..store.draft import Draft, recording
from ..store.fits import curve_digest
from ..store.inputs import StoredInputs
from ..store.intake import NO_MARKET, MarketFiles
from ..store.models import check_one_interest
from ..store.settings import CalibrationSettings, as_json, from_json
from .session import Session

AUTOMATIC = "auto"
NONE = "none"
_KINDS = {ValuationSettings: "value", RiskSettings: "risk", SolvencySettings: "solvency"}

Files = Mapping[str, str | Path | None]  # by role


def _settings_of(fitted: Fitted) -> CalibrationSettings:
    return from_json(CalibrationSettings, fitted.record.settings)


def same_market(store: Store, market: Market | None) -> list[Fitted]:
    """The calibrations that stand, to dated curves of this market, oldest first."""
    return [
        fitted for fitted in standing.calibrations(store) if market and fitted.result.date and fitted.market == market
    ]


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
        reading = intake.keep_curve(draft, path)
        curve = reading.curve
        intake.keep_market(draft, market, curve)
        related = same_market(
            store, None if settings.theory else market_of(reading.country, reading.va, settings.curve)
        )
        earlier = None
        if warm_start == AUTOMATIC:
            earlier = _nearest_before(related, curve.date)
        elif warm_start != NONE:
            earlier = store.part(standing.find(store, warm_start), "calibrate")
        if earlier and settings.fit.method != "paper":
            intake.keep_output(draft, "earlier", earlier, "candidates")
        session.execute("calibrate", draft)
        same_day = [fitted for fitted in related if fitted.result.date == curve.date]
        if same_day and same_day[-1].result.curve_sha256 != curve_digest(curve):
            draft.record.supersedes = same_day[-1].record.run_id
    return draft.record


def value(
    session: Session,
    portfolio: str | Path,
    basis: str | Path,
    model: str | None,
    settings: ValuationSettings,
    flags: Sequence[str] = (),
    movement: Movement | None = None,
    files: Files | None = None,
) -> Record:
    """A valuation, a risk run or a solvency run, as the settings are. Without a `model`, those hold a flat rate.

    `files` has a valuation's `scenarios`, or a solvency run's `parameters` and curves.
    """
    check_one_interest(model, settings.flat_rate)
    kind = _KINDS[type(settings)]
    files = files or {}
    with recording(session.store, kind, as_json(settings)) as draft:
        draft.record.flags += flags
        intake.keep_model(draft, model)
        intake.keep_policies(draft, portfolio, basis)
        intake.keep_movement(draft, movement)
        if scenarios := files.get("scenarios"):
            intake.keep_scenarios(draft, scenarios)
        if kind == "solvency":
            intake.keep_solvency_files(draft, files)
        intake.check_policies(StoredInputs.of(session.store, draft.record))
        session.execute(kind, draft)
    forget_batches(session.store, draft.record)
    return draft.record


@dataclass(frozen=True)
class Month:
    """What makes a whole job one of a series.

    Attributes:
        earlier: The jobs that stand for earlier dates, in order.
        replaces: The job for the same date, if there is one.
        fitted: A calibration to use again.
        flags: What to say at the top of its report.
        started_by: The id of the flow run that asked for it.
        solvency: The settings of a solvency run, if it is to have one,
        solvency_files: and its files.
    """

    earlier: Sequence[Record]
    replaces: Record | None
    fitted: Record | None
    flags: Sequence[str]
    started_by: str
    solvency: SolvencySettings | None
    solvency_files: Files


def _sum_up(draft: Draft, calibration: Record, valuation: Record, *others: Record) -> None:
    for part in (calibration, valuation, *others):
        draft.record.flags = list(dict.fromkeys(draft.record.flags + part.flags))
        draft.note(
            part.assumed,
            [text for text in part.warnings if not text.startswith(f"{intake.CARRIED} {calibration.run_id}")],
        )
    fitted = CalibrationResult.model_validate(calibration.result)
    reserve = ValuationResult.model_validate(valuation.result).total_reserve
    draft.record.result = JobResult(date=fitted.date, curve_sha256=fitted.curve_sha256, total_reserve=reserve).as_json()


def _corrected_job(store: Store, calibration: Record) -> Record | None:
    """The newest whose curve this calibration corrects."""
    found = standing.standings(store)
    corrected = [job for job in store.finished("run") if found[job.run_id].superseded_by == calibration.run_id]
    return corrected[-1] if corrected else None


def run(
    session: Session,
    curve: str | Path,
    portfolio: str | Path,
    basis: str | Path,
    fit: CalibrationSettings,
    risk: RiskSettings,
    market: MarketFiles = NO_MARKET,
    month: Month | None = None,
) -> Record:
    """All the parts, as the parents of one record."""
    store = session.store
    session.expect("calibrate", "value", "risk")
    with recording(store, "run", as_json(fit)) as draft:
        draft.record.prefect_run_id = month.started_by if month else None
        date = intake.keep_curve(draft, curve).curve.date
        intake.keep_policies(draft, portfolio, basis)
        on_any_rate = replace(risk, date=date, flat_rate=0.0)  # reading policies needs the date, and no model
        intake.check_policies(StoredInputs(store, as_json(on_any_rate), draft.record.inputs))
        draft.save()
        calibration = (month and month.fitted) or calibrate(session, curve, fit, market=market)
        draft.record.parents.append(calibration.run_id)
        flags = month.flags if month else ()
        valuation = value(session, portfolio, basis, calibration.run_id, risk.valuation, flags)
        draft.record.parents.append(valuation.run_id)
        changes = compare.movement(store, month.earlier, calibration, valuation) if month else None
        assessment = value(session, portfolio, basis, calibration.run_id, risk, flags, changes)
        draft.record.parents.append(assessment.run_id)
        parts = [calibration, valuation, assessment]
        if month and month.solvency:
            files = month.solvency_files
            parts.append(value(session, portfolio, basis, calibration.run_id, month.solvency, flags, files=files))
            draft.record.parents.append(parts[-1].run_id)
        _sum_up(draft, *parts)
        replaced = (month and month.replaces) or _corrected_job(store, calibration)
        draft.record.supersedes = replaced.run_id if replaced else None
    return draft.record


def withdraw(store: Store, run: Record, reason: str) -> Record:
    """Record that a run no longer counts."""
    if not reason.strip():
        raise InputError("--reason: say why the run is withdrawn.")
    withdrawn = standing.withdrawn_with(store, run)
    with recording(store, "withdraw", {}) as draft:
        draft.record.parents = [run.run_id]
        draft.record.result = Withdrawal(withdrawn=withdrawn, reason=reason.strip()).as_json()
    return draft.record
