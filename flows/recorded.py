"""Recorded runs: keep the inputs, run the flow, and join the chain."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..data.curves.eiopa import spellings
from ..data.runs import inputs
from ..data.runs.fits import curve_json
from ..data.runs.job import Job
from ..data.runs.settings import CalibrationSettings, RiskSettings, ValuationSettings, as_json
from ..data.store.disk import fingerprint
from ..data.store.draft import recording
from ..engine.rates import Curve
from ..schemas.record import Record
from .session import Session

AUTOMATIC, NONE = "auto", "none"


def _same_market(records: list[Record], settings: CalibrationSettings) -> Iterator[Record]:
    """The calibrations, oldest first, to a dated curve of the same country and VA."""

    def market(options: dict[str, Any]) -> tuple[set[str], bool]:
        return spellings(options["country"] or "Denmark"), options["va"] is not False

    wanted = market(as_json(settings)["curve"])
    return (
        each
        for each in records
        if each.result["date"] and not each.settings["theory"] and market(each.settings["curve"]) == wanted
    )


def already_fitted(calibrations: list[Record], curve: Curve, settings: CalibrationSettings) -> Record | None:
    """The newest calibration to these very prices, with the same settings for the fit."""
    digest, fit = fingerprint(curve_json(curve)), as_json(settings)["fit"]
    return next(
        (
            each
            for each in reversed(calibrations)
            if (each.result["curve_sha256"], each.settings["fit"]) == (digest, fit)
        ),
        None,
    )


def calibrate(
    session: Session, curve: str | Path | None, settings: CalibrationSettings, warm_start: str = AUTOMATIC
) -> Record:
    """`warm_start` is a run's id, `none`, or `auto` for the calibration of the nearest earlier date."""
    store = session.store
    with recording(store, "calibrate", as_json(settings)) as draft:
        date = inputs.keep_curve(draft, curve).date
        related = (
            list(_same_market(list(store.finished("calibrate")), settings)) if date and not settings.theory else []
        )
        earlier = max(
            (each for each in reversed(related) if each.result["date"] < str(date)),
            key=lambda each: each.result["date"],
            default=None,
        )
        if warm_start != AUTOMATIC:
            earlier = None if warm_start == NONE else store.part(store.find(warm_start), "calibrate")
        if earlier and settings.fit.method != "paper":
            inputs.keep_output(draft, "earlier", earlier, "candidates")
        session.execute("calibrate", draft)
        same_day = [each for each in related if each.result["date"] == str(date)]
        if same_day and same_day[-1].result["curve_sha256"] != draft.record.result["curve_sha256"]:
            draft.record.supersedes = same_day[-1].run_id
    return draft.record


def value(
    session: Session, portfolio: str | Path, basis: str | Path, model: str | None, settings: ValuationSettings
) -> Record:
    """A valuation or, given `RiskSettings`, a risk run. Without a `model`, the settings hold a flat rate."""
    kind = "risk" if isinstance(settings, RiskSettings) else "value"
    with recording(session.store, kind, as_json(settings)) as draft:
        inputs.keep_model(draft, model)
        inputs.keep_policies(draft, portfolio, basis)
        inputs.check_policies(Job.of(session.store, draft.record))
        session.execute(kind, draft)
    return draft.record


def run(
    session: Session,
    curve: str | Path,
    portfolio: str | Path,
    basis: str | Path,
    fit: CalibrationSettings,
    risk: RiskSettings,
    fitted: Record | None = None,
) -> Record:
    """All three, as the parents of one record. A calibration that is `fitted` already is used again."""
    store = session.store
    with recording(store, "run", as_json(fit)) as draft:
        record, date = draft.record, inputs.keep_curve(draft, curve).date
        inputs.keep_policies(draft, portfolio, basis)
        inputs.check_policies(replace(Job.of(store, record), settings=as_json(replace(risk, date=date, flat_rate=0.0))))
        draft.save()
        parts = [fitted or calibrate(session, curve, fit)]
        record.parents.append(parts[0].run_id)
        for settings in (risk.valuation, risk):
            parts.append(value(session, portfolio, basis, parts[0].run_id, settings))
            record.parents.append(parts[-1].run_id)
        record.flags = [flag for each in parts for flag in each.flags]
        draft.note(
            [text for each in parts for text in each.assumed],
            [text for each in parts for text in each.warnings if " is flagged: " not in text],
        )
        record.result = {key: parts[0].result[key] for key in ("date", "curve_sha256")} | {
            "total_reserve": parts[1].result["total_reserve"]
        }
        replaced = [each for each in store.finished("run") if each.parents[0] == parts[0].supersedes]
        record.supersedes = replaced[-1].run_id if replaced else None
    return record
