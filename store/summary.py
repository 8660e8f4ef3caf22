"""A stored record as the typed run that a command prints and a flow returns."""

from typing import TypeVar

from ..reports.overview import overview_page
from ..schemas.record import Record
from ..schemas.runs import (
    BackfillRun,
    CalibrationRun,
    JobRun,
    OneYearRun,
    ReplayRun,
    RiskRun,
    Run,
    SolvencyRun,
    ValuationRun,
    WithdrawalRun,
)
from .archive import Store
from .draft import Draft

_Run = TypeVar("_Run", bound=Run)
_KINDS: dict[str, type[Run]] = {
    "calibrate": CalibrationRun,
    "value": ValuationRun,
    "risk": RiskRun,
    "solvency": SolvencyRun,
    "year": OneYearRun,
    "run": JobRun,
    "backfill": BackfillRun,
    "replay": ReplayRun,
    "withdraw": WithdrawalRun,
}
_TO_OPEN = ("report", "workbook", "templates")


def _paths(store: Store, record: Record) -> dict[str, str]:
    return {name: str(store.folder(record.run_id) / path) for name, path in record.outputs.items()}


def run_as(kind: type[_Run], store: Store, record: Record) -> _Run:
    """A record of a known kind. A whole job has its parts' outputs, and the risk report as `report`."""
    outputs = _paths(store, record)
    parts = {}
    if kind is JobRun:
        calibration, valuation, risk, *more = (run_of(store, store.record(parent)) for parent in record.parents)
        parts = {"calibration": calibration, "valuation": valuation, "risk": risk}
        outputs |= calibration.outputs | valuation.outputs | risk.outputs
        if "report" in calibration.outputs:
            outputs["calibration_report"] = calibration.outputs["report"]
        if "report" in valuation.outputs:
            outputs |= {f"valuation_{name}": valuation.outputs[name] for name in ("report", "workbook")}
        for part in more:
            key = "one_year" if isinstance(part, OneYearRun) else "solvency"
            parts[key] = part
            outputs |= {f"{key}_{name}": path for name, path in part.outputs.items() if name in _TO_OPEN}
    return kind(
        run_id=record.run_id,
        assumed=record.assumed,
        warnings=record.flags + record.warnings,
        flags=record.flags,
        outputs=outputs,
        **record.result,
        **parts,
    )


def run_of(store: Store, record: Record) -> Run:
    """Any record. One that failed has no figures."""
    return run_as(_KINDS[record.kind] if record.status == "finished" else Run, store, record)


def write_overview(draft: Draft) -> None:
    """The page of a whole job whose parts are finished. Runs' folders lie side by side, so its links are relative."""
    job = run_as(JobRun, draft.store, draft.record)
    parts = {name: part for name, part in job if isinstance(part, Run) and "report" in part.outputs}
    page = overview_page(job, {name: f"../{part.run_id}/report.html" for name, part in parts.items()})
    page.write(draft.outputs / "overview.html")
    draft.record.outputs["overview"] = "overview.html"
