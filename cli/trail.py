"""The audit trail in words and tables."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ..reports.movement import causes_table, roll_forward_tables
from ..reports.one_year import top_quantile
from ..reports.tables import Column, Table, amount
from ..schemas.calibration import CalibrationResult
from ..schemas.one_year import OneYearResult
from ..schemas.record import Record
from ..schemas.risk import RiskResult
from ..schemas.runs import BackfillResult, JobResult, ListedRun, ReplayResult, RunDiff, Withdrawal
from ..schemas.solvency import SolvencyResult
from ..schemas.valuation import ValuationResult
from ..store.changes import flattened
from ..store.standing import Standing, standings_of
from .output import line, paragraph, points, show


def _headline(record: Record) -> str:
    if record.status != "finished":
        return (record.error or "").split("\n")[0][:70]
    match record.kind:
        case "calibrate":
            fit = CalibrationResult.model_validate(record.result).selected
            return f"{fit.dimension} states, {fit.rms_bp:.2f} bp"
        case "value":
            return f"reserve {amount(ValuationResult.model_validate(record.result).total_reserve)}"
        case "run":
            return f"reserve {amount(JobResult.model_validate(record.result).total_reserve)}"
        case "risk":
            risk = RiskResult.model_validate(record.result)
            return f"standard deviation {amount(risk.std)}" + (", with the assets" if risk.unhedged else "")
        case "solvency":
            return f"risk margin {amount(SolvencyResult.model_validate(record.result).risk_margin)}"
        case "year":
            return f"loss in a year {amount(top_quantile(OneYearResult.model_validate(record.result)))}"
        case "withdraw":
            return Withdrawal.model_validate(record.result).reason[:70]
        case "backfill":
            return f"{BackfillResult.model_validate(record.result).dates} dates"
    return f"of {ReplayResult.model_validate(record.result).replayed}"


def listed(records: Sequence[Record]) -> list[ListedRun]:
    """A line for each record."""
    standings = standings_of(records)
    return [
        ListedRun(
            **record.model_dump(include=set(ListedRun.model_fields)),
            **asdict(standings[record.run_id]),
            date=record.result.get("date"),
            summary=_headline(record),
        )
        for record in records
    ]


def _standing(run: ListedRun) -> str:
    if run.withdrawn is not None:
        return "withdrawn"
    if run.superseded_by:
        return "superseded"
    if run.failed_job:
        return "abandoned"
    return "flagged" if run.flags else run.status


def print_list(runs: Sequence[ListedRun]) -> None:
    """As a table."""
    columns = [Column(name, name, "text") for name in ("Run", "Date", "Status", "Summary")]
    show(Table("runs", "", columns, [(run.run_id, run.date or "", _standing(run), run.summary) for run in runs]))


def print_record(record: Record, standing: Standing) -> None:
    """Who ran what, on which inputs and settings."""
    settings = {name: value for name, value in flattened(record.settings).items() if value is not None}
    facts = [
        ("Status", f"{record.status}: {record.error}" if record.error else record.status),
        ("Standing", standing.in_words and f"It {standing.in_words}."),
        ("By", f"{record.user} on {record.host}, from {record.started} to {record.ended or 'an unknown time'}"),
        ("Parents", ", ".join(record.parents)),
        ("Supersedes", record.supersedes),
        ("Prefect", record.prefect_run_id),
        ("Settings", ", ".join(f"{name}={value}" for name, value in settings.items())),
        ("Versions", ", ".join(f"{name} {version}" for name, version in record.versions.items())),
        *(("Warning", text) for text in record.flags + record.warnings),
    ]
    for name, text in facts:
        if text:
            paragraph(f"{name + ':':<12}{text}")
    for entry in record.inputs:
        line(f"Input:      {entry.sha256}  {entry.role}  {entry.name}")


def _change(section: str, name: str, pair: list[Any]) -> str:
    if section == "Model" and name == "generator":
        return "differs"
    if section == "Model" and name == "rates":
        pair = [[round(rate, 5) for rate in rates] for rates in pair]
    elif section == "Inputs":
        pair = [digest and digest[:12] for digest in pair]
    return f"{pair[0]} to {pair[1]}"


def print_diff(found: RunDiff) -> None:
    """What changed, and what that did to the reserve."""
    line(f"From {found.runs[0]} to {found.runs[1]}")
    move = found.curve
    before, after = (date or "no date" for date in move.dates)
    size = "nothing"
    if move.largest_change_bp:
        size = f"at most {move.largest_change_bp:+.2f} bp, at {move.at_maturity:g} years"
    line(f"Curve: {before} to {after}; zero rates moved by {size}")
    sections = {"Model": found.model, "Settings": found.settings, "Inputs": found.inputs, "Versions": found.versions}
    for section, changes in sections.items():
        line(f"{section}:" if changes else f"{section}: the same")
        for name, pair in changes.items():
            line(f"  {name}: {_change(section, name, pair)}")
    for table in roll_forward_tables(found.roll_forward):
        line(f"{table.title}:")
        show(table)
    if found.roll_forward:
        points(found.roll_forward.remarks)
    elif found.reserve:
        show(causes_table(found.reserve))
