"""A recorded run as JSON, or as a summary for an actuary."""

from collections.abc import Callable
from typing import Any

import typer

from ..data.store.store import Store
from ..flows.session import Session
from ..reports.calibration import candidates_table
from ..reports.risk import MEASURE, quantiles_table, verdict
from ..reports.tables import amount
from ..reports.valuation import totals_table
from ..schemas.record import Record
from .output import emit_json, line, paragraph, show, warn, working

_PARTS = ("calibration", "valuation", "risk")
_SHOWN = ("model", "valuations", "rejected", "history", "workbook", "report")


def run_json(store: Store, record: Record) -> dict[str, Any]:
    """What --json prints."""
    outputs = {name: str(store.folder(record.run_id) / path) for name, path in record.outputs.items()}
    parts = {}
    if record.kind == "run" and record.status == "finished":
        parts = {name: run_json(store, store.record(each)) for name, each in zip(_PARTS, record.parents, strict=True)}
        outputs = {name: path for part in parts.values() for name, path in part["outputs"].items()}
        outputs["calibration_report"] = parts["calibration"]["outputs"].get("report", "")
    notes = {"assumed": record.assumed, "warnings": record.flags + record.warnings, "flags": record.flags}
    return {
        "run_id": record.run_id,
        **record.result,
        **parts,
        **notes,
        "outputs": {name: path for name, path in outputs.items() if path},
    }


def _dated(title: str, result: dict[str, Any]) -> str:
    return f"{title} {result['date']}" if result["date"] else title.rsplit(" ", 1)[0]


def _calibration(result: dict[str, Any]) -> None:
    line(f"{_dated('Calibration for', result)}: rho {result['rho']:.9g}")
    show(candidates_table(result))
    paragraph(result["reason"])


def _valuation(result: dict[str, Any]) -> None:
    line(
        f"{_dated('Valuation on', result)}: {result['policies']:,} valued, {result['rejected']:,} rejected, "
        f"{result['solved']:,} solved for"
    )
    show(totals_table(result["totals"]))
    line(
        f"Total reserve {amount(result['total_reserve'])}. "
        f"A rise of one basis point changes it by {amount(result['basis_point_change'])}."
    )


def _risk(result: dict[str, Any]) -> None:
    parts = (amount(result[f"{name}_variance"] ** 0.5, result["std"]) for name in ("interest", "insurance"))
    size = max(abs(result["mean"]), result["std"])
    line(
        f"Risk: mean {amount(result['mean'], size)}, "
        f"standard deviation {amount(result['std'])} (interest {next(parts)}, insurance {next(parts)})"
    )
    show(quantiles_table(result))
    paragraph(MEASURE)
    paragraph(verdict(result["cross_check"]))


def _backfill(result: dict[str, Any]) -> None:
    line(
        f"{result['dates']} dates: {result['fitted']} fitted now, {result['reused']} done before, "
        f"{len(result['failed'])} failed."
    )


def _replay(result: dict[str, Any]) -> None:
    outcome = (
        "identical numbers"
        if result["identical"]
        else "the same numbers but for rounding"
        if result["agrees"]
        else "DIFFERENT numbers"
    )
    line(f"The replay of {result['replayed']} gave {outcome}.")
    for name in [] if result["agrees"] else result["differences"][:20]:
        line(f"  differs: {name}")
    for name, (then, now) in result["versions"].items():
        line(f"  {name} was {then}, and is {now}")


def print_run(store: Store, record: Record) -> None:
    """What was assumed, the figures, and the files to open."""
    printers = {"calibrate": _calibration, "value": _valuation, "risk": _risk, "backfill": _backfill, "replay": _replay}
    if record.assumed:
        paragraph(" ".join(record.assumed))
    for each in map(store.record, record.parents) if record.kind == "run" else [record]:
        if each.status == "finished":
            line()
            printers[each.kind](each.result)
    line()
    line(f"Run:        {record.run_id}")
    outputs = run_json(store, record)["outputs"]
    for name in (name for name in _SHOWN if name in outputs):
        line(f"{name.capitalize() + ':':<12}{outputs[name]}")


def perform(work: Callable[[Session], Record], store_path: str | None, dask: str | None, json: bool) -> None:
    """Do a recorded run and print it. A failed check exits 1, and a backfill with bad dates 2."""
    store = Store.at(store_path)
    with working(), Session(store, dask) as session:
        record = work(session)
    content = run_json(store, record)
    warn(content["warnings"])
    if json:
        emit_json(content)
    else:
        print_run(store, record)
    passed = content.get("risk", content).get("cross_check", {}).get("passed", True) and content.get("agrees", True)
    raise typer.Exit(2 if content.get("failed") else int(not passed))
