"""`phaselife runs`: the audit trail."""

from typing import Annotated, Any

import typer
from typer import Argument, Option

from .options import Dask, Json, StorePath
from .output import emit_json, line, paragraph, show

app = typer.Typer(help="List, show, compare, verify and replay recorded runs.", no_args_is_help=True)
Run = Annotated[str, Argument(help="A run's id, its last six characters, or `latest`.")]


def _headline(record: Any) -> str:
    from ..reports.tables import amount

    result = record.result
    if record.status != "finished":
        return (record.error or "").split("\n")[0][:70]
    if record.kind == "calibrate":
        return f"{result['selected']['dimension']} states, {result['selected']['rms_bp']:.2f} bp"
    if record.kind in ("value", "run"):
        return f"reserve {amount(result['total_reserve'])}"
    if record.kind == "risk":
        return f"standard deviation {amount(result['std'])}"
    return f"{result['dates']} dates" if record.kind == "backfill" else f"of {result['replayed']}"


@app.command("list")
def list_runs(store: StorePath = None, json: Json = False) -> None:
    """List every run, oldest first."""
    from ..data.store.store import Store
    from ..reports.tables import Table

    kept = Store.at(store)
    records = kept.records()
    replaced = {each.supersedes: each.run_id for each in records}
    runs = [
        each.model_dump(include={"run_id", "kind", "status", "started", "user", "flags", "parents", "supersedes"})
        | {"date": each.result.get("date"), "superseded_by": replaced.get(each.run_id), "summary": _headline(each)}
        for each in records
    ]
    if json:
        return emit_json({"runs": runs, "latest": (latest := kept.latest()) and latest.run_id})
    if not runs:
        return line(f"There are no runs in {kept.root}.")
    rows = [
        (
            each["run_id"],
            each["date"] or "",
            "superseded" if each["superseded_by"] else "flagged" if each["flags"] else each["status"],
            each["summary"],
        )
        for each in runs
    ]
    return show(Table("runs", "", {name: (name, "text") for name in ("Run", "Date", "Status", "Summary")}, rows))


@app.command("show")
def show_run(run: Run, store: StorePath = None, json: Json = False) -> None:
    """Show who ran what, on which inputs and settings, and what came out."""
    from ..data.runs.compare import flattened
    from ..data.store.store import Store
    from .summaries import print_run, run_json

    kept = Store.at(store)
    record = kept.find(run)
    if json:
        return emit_json(record.model_dump(exclude={"result"}) | run_json(kept, record))
    facts = {
        "Status": record.status + (f": {record.error}" if record.error else ""),
        "By": f"{record.user} on {record.host}, from {record.started} to {record.ended or 'an unknown time'}",
        "Parents": ", ".join(record.parents),
        "Supersedes": record.supersedes,
        "Prefect": record.prefect_run_id,
        "Settings": ", ".join(
            f"{name}={value}" for name, value in flattened(record.settings).items() if value is not None
        ),
        "Versions": ", ".join(f"{name} {value}" for name, value in record.versions.items()),
    }
    for name, text in [*facts.items(), *(("Warning", each) for each in record.flags + record.warnings)]:
        if text:
            paragraph(f"{name + ':':<12}{text}")
    for each in record.inputs:
        line(f"Input:      {each.sha256}  {each.role}  {each.name}")
    return print_run(kept, record)


@app.command()
def diff(first: Run, second: Run, store: StorePath = None, json: Json = False) -> None:
    """Show what changed between two runs. For valuations, split the change in reserve by its causes."""
    from ..data.runs import compare
    from ..data.store.store import Store
    from ..reports.tables import Table

    kept = Store.at(store)
    found = compare.diff(kept, kept.find(first), kept.find(second))
    if json:
        return emit_json(found)
    move, before, after = found["curve"], *(date or "no date" for date in found["curve"]["dates"])
    line(f"From {found['runs'][0]} to {found['runs'][1]}")
    size = (
        f"at most {move['largest_change_bp']:+.2f} bp, at {move['at_maturity']:g} years"
        if move["largest_change_bp"]
        else "nothing"
    )
    line(f"Curve: {before} to {after}; zero rates moved by {size}")
    for section in ("model", "settings", "inputs", "versions"):
        line(f"{section.capitalize()}:{'' if found[section] else ' the same'}")
        for name, pair in found[section].items():
            shown = [
                [round(x, 5) for x in each] if name == "rates" else each[:12] if section == "inputs" and each else each
                for each in pair
            ]
            line(f"  {name}: " + ("differs" if name == "generator" else f"{shown[0]} to {shown[1]}"))
    if reserve := found.get("reserve"):
        names = {"before": "Reserve before", "curve": "Curve", "basis": "Basis"}
        names |= {key: f"Policies {key} ({count:,})" for key, count in reserve["policies"].items()} | {
            "after": "Reserve after"
        }
        show(
            Table(
                "reserve",
                "",
                {"cause": ("", "text"), "amount": ("", "amount")},
                [(name, reserve[key]) for key, name in names.items()],
            )
        )
    return None


@app.command()
def verify(
    head: Annotated[
        str | None, Option(metavar="HASH", help="A head kept from earlier, which the chain must pass through.")
    ] = None,
    store: StorePath = None,
    json: Json = False,
) -> None:
    """Check every stored file against the hash chain, and print the chain's head."""
    from ..data.store import verify as checks
    from ..data.store.store import Store

    verdict = checks.verify(Store.at(store), head)
    if json:
        emit_json(
            {"passed": not verdict.problems, "runs": verdict.runs, "head": verdict.head, "problems": verdict.problems}
        )
    elif verdict.problems:
        line("\n  ".join(["The store is NOT as it was written. Restore these from a backup:", *verdict.problems]))
    else:
        line(f"The store is intact. Runs: {verdict.runs}. Keep this head of the chain somewhere else:\n{verdict.head}")
    raise typer.Exit(1 if verdict.problems else 0)


@app.command()
def replay(run: Run, store: StorePath = None, dask: Dask = None, json: Json = False) -> None:
    """Recompute a run from its stored inputs alone, and compare. The replay is recorded too."""
    from ..flows import replay as flow
    from .summaries import perform

    perform(lambda session: flow.replay(session, session.store.find(run)), store, dask, json)
