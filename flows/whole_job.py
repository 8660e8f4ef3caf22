"""A whole job: a calibration, and the runs on its model, recorded as the parents of one record."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..engine.rates import Curve, RateModel
from ..portfolio.settings import RiskSettings, ValuationSettings
from ..schemas.calibration import CalibrationResult
from ..schemas.declarations import Options
from ..schemas.record import Record
from ..schemas.runs import JobResult
from ..schemas.valuation import ValuationResult
from ..store import compare, intake, standing
from ..store.archive import Store
from ..store.draft import Draft, recording
from ..store.inputs import StoredInputs
from ..store.intake import MarketFiles
from ..store.settings import CalibrationSettings, as_json
from ..store.summary import write_overview
from .recording import KINDS, calibrate, value
from .session import Session


@dataclass(frozen=True)
class Plan:
    """The settings of the calibration, and of each run that follows it, the valuation first."""

    calibration: CalibrationSettings
    parts: Sequence[ValuationSettings]

    @classmethod
    def of(cls, options: Options) -> "Plan":
        """The option `date` chooses the curve."""
        undated = {**options, "date": None}
        return cls(CalibrationSettings.of(options), [ValuationSettings.of(undated), RiskSettings.of(undated)])


@dataclass(frozen=True)
class Month:
    """What makes a whole job one of a series.

    Attributes:
        earlier: The jobs that stand for earlier dates, in order.
        replaces: The job for the same date, if there is one.
        fitted: A calibration to use again.
        flags: What to say at the top of its reports.
        started_by: The id of the flow run that asked for it.
    """

    earlier: Sequence[Record]
    replaces: Record | None
    fitted: Record | None
    flags: Sequence[str]
    started_by: str


def _check_inputs(draft: Draft, plan: Plan, files: Options, curve: Curve) -> None:
    """Keep and read every file, so that no work is done for a job that one of them would stop.

    No chain is fitted yet. A single state with the curve's prices stands in for it.
    """
    intake.keep_market(draft, MarketFiles.of(files), curve)
    intake.keep_policies(draft, files["portfolio"], files["basis"], curve.date)
    for settings in plan.parts:
        inputs = StoredInputs(draft.store, as_json(settings), draft.record.inputs, RateModel.flat(0).repricing(curve))
        intake.keep_further_files(draft, KINDS[type(settings)], files, inputs)
        intake.check_policies(inputs)


def _sum_up(draft: Draft, calibration: Record, valuation: Record, *others: Record) -> None:
    for part in (calibration, valuation, *others):
        draft.record.flags = list(dict.fromkeys(draft.record.flags + part.flags))
        own_warnings = [text for text in part.warnings if not text.startswith(f"{intake.CARRIED} {calibration.run_id}")]
        draft.note(part.assumed, own_warnings)
    fitted = CalibrationResult.model_validate(calibration.result)
    reserve = ValuationResult.model_validate(valuation.result).total_reserve
    draft.record.result = JobResult(date=fitted.date, curve_sha256=fitted.curve_sha256, total_reserve=reserve).as_json()


def _corrected_job(store: Store, calibration: Record) -> Record | None:
    """The newest whole job whose curve this calibration corrects."""
    found = standing.standings(store)
    corrected = [job for job in store.finished("run") if found[job.run_id].superseded_by == calibration.run_id]
    return corrected[-1] if corrected else None


def run(session: Session, plan: Plan, files: Options, month: Month | None = None) -> Record:
    """`files` has the options that name files."""
    store = session.store
    session.expect("calibrate", "value", "risk")
    with recording(store, "run", as_json(plan.calibration)) as draft:
        parts = list[Record]()

        def add(part: Record) -> None:
            parts.append(part)
            draft.record.parents.append(part.run_id)
            draft.save()  # so that a job which is killed still names its parts

        draft.record.prefect_run_id = month.started_by if month else None
        _check_inputs(draft, plan, files, intake.keep_curve(draft, files["curve"]).curve)
        market = MarketFiles.of(files)
        add((month and month.fitted) or calibrate(session, files["curve"], plan.calibration, market=market))
        since = month.earlier[-1].run_id if month and month.earlier else None
        files = {**files, "model": parts[0].run_id, "since": since}
        for settings in plan.parts:
            is_risk = type(settings) is RiskSettings
            movement = compare.movement(store, month.earlier, *parts[:2]) if month and is_risk else None
            add(value(session, settings, files, month.flags if month else (), movement))
        _sum_up(draft, *parts)
        write_overview(draft)
        replaced = (month and month.replaces) or _corrected_job(store, parts[0])
        draft.record.supersedes = replaced.run_id if replaced else None
    return draft.record
