"""Recorded runs: keep the inputs, carry out the steps, and join the chain."""

import datetime
from collections.abc import Sequence
from pathlib import Path

from ..engine.errors import InputError
from ..engine.rates import Curve
from ..portfolio.settings import OneYearSettings, RiskSettings, SolvencySettings, ValuationSettings
from ..schemas.declarations import Options
from ..schemas.record import Record
from ..schemas.runs import Movement, Withdrawal
from ..store import intake, standing
from ..store.archive import Fitted, Market, Store, market_of
from ..store.batches import forget_batches
from ..store.changes import future_flags, shorter_flags
from ..store.draft import recording
from ..store.fits import curve_digest, read_calibration
from ..store.inputs import StoredInputs
from ..store.intake import NO_MARKET, MarketFiles
from ..store.models import check_one_interest
from ..store.settings import CalibrationSettings, as_json, from_json
from .session import Session

AUTOMATIC = "auto"
NONE = "none"
KINDS = {ValuationSettings: "value", RiskSettings: "risk", SolvencySettings: "solvency", OneYearSettings: "year"}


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
            and _settings_of(fitted).of_the_fit == settings.of_the_fit
            and market.are_those_of(fitted.record, curve.date)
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
        if earlier and settings.fit.method == "paper" and warm_start != AUTOMATIC:
            draft.note(warnings=["--warm-start has no effect with --method paper."])
        same_day = [fitted for fitted in related if fitted.result.date == curve.date]
        if before := (same_day[-1].record if same_day else _nearest_before(related, curve.date)):
            draft.record.flags += shorter_flags(read_calibration(store.output(before, "candidates")).curve, curve)
        draft.record.flags += future_flags(curve.date, datetime.date.today())
        session.execute("calibrate", draft)
        if same_day and same_day[-1].result.curve_sha256 != curve_digest(curve):
            draft.record.supersedes = same_day[-1].record.run_id
    return draft.record


def value(
    session: Session,
    settings: ValuationSettings,
    files: Options,
    flags: Sequence[str] = (),
    movement: Movement | None = None,
) -> Record:
    """A run on policies, of the kind that the settings are. `files` has the paths, by option."""
    check_one_interest(files["model"], settings.flat_rate)
    kind = KINDS[type(settings)]
    with recording(session.store, kind, as_json(settings)) as draft:
        draft.record.flags += flags
        inputs = StoredInputs.of(session.store, draft.record)
        intake.keep_model(draft, files["model"])
        intake.keep_policies(draft, files["portfolio"], files["basis"], inputs.date())
        intake.keep_movement(draft, movement)
        intake.keep_further_files(draft, kind, files, inputs)
        intake.check_policies(inputs)
        session.execute(kind, draft)
    forget_batches(session.store, draft.record)
    return draft.record


def withdraw(store: Store, run: Record, reason: str) -> Record:
    """Record that a run no longer counts."""
    if not reason.strip():
        raise InputError("--reason: say why the run is withdrawn.")
    withdrawn = standing.withdrawn_with(store, run)
    with recording(store, "withdraw", {}) as draft:
        draft.record.parents = [run.run_id]
        draft.record.result = Withdrawal(withdrawn=withdrawn, reason=" ".join(reason.split())).as_json()
    return draft.record
