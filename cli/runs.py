"""`phaselife runs`: the audit trail."""

from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Unpack

import typer

from ..engine.errors import InputError
from ..schemas.declarations import Option
from ..schemas.options import Recording, StoreFolder
from .options import Json, register
from .output import emit_json, line, warn

app = typer.Typer(help="List, show, compare, verify, replay and withdraw recorded runs.", no_args_is_help=True)
Run = Annotated[str, Option("A run's id, its last six characters, or `latest`.")]


def list_runs(*, store: StoreFolder = None, json: Json = False) -> None:
    """List every run, oldest first."""
    from ..store.archive import Store
    from ..store.standing import latest
    from .trail import listed, print_list

    archive = Store.at(store)
    runs = listed(archive.records())
    warn(f"{archive.folder(name)} holds no run, and is left out." for name in archive.strays())
    if json:
        newest = None
        with suppress(InputError):  # there is none, or there are several
            newest = latest(archive).run_id
        emit_json({"runs": [run.as_json() for run in runs], "latest": newest})
    elif runs:
        print_list(runs)
    else:
        line(f"There are no runs in {archive.root}.")


def show_run(run: Run, *, store: StoreFolder = None, json: Json = False) -> None:
    """Show who ran what, on which inputs and settings, and what came out."""
    from ..store.archive import Store
    from ..store.standing import find, standings
    from ..store.summary import run_of
    from .summaries import print_run
    from .trail import print_record

    archive = Store.at(store)
    record = find(archive, run)
    standing = standings(archive)[record.run_id]
    if json:
        emit_json(record.model_dump(exclude={"result"}) | asdict(standing) | run_of(archive, record).as_json())
    else:
        print_record(record, standing)
        print_run(run_of(archive, record))


def diff(first: Run, second: Run, *, store: StoreFolder = None, json: Json = False) -> None:
    """Show what changed between two runs. For valuations, split the change in reserve by its causes."""
    from ..store import compare
    from ..store.archive import Store
    from ..store.standing import find
    from .trail import print_diff

    archive = Store.at(store)
    found = compare.diff(archive, find(archive, first), find(archive, second))
    if json:
        emit_json(found.as_json())
    else:
        print_diff(found)


def verify(
    *,
    head: Annotated[
        str | None, Option("A head kept from earlier, which the chain must pass through.", metavar="HASH")
    ] = None,
    store: StoreFolder = None,
    json: Json = False,
) -> None:
    """Check every stored file against the hash chain, and print the chain's head."""
    from ..store import verify as checks
    from ..store.archive import Store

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


def replay(run: Run, *, json: Json = False, **options: Unpack[Recording]) -> None:
    """Recompute a run from its stored inputs alone, and compare. The replay is recorded too."""
    from ..flows import replay as flow
    from ..store.standing import find
    from ..store.summary import run_of
    from .summaries import perform

    perform(
        lambda session: run_of(session.store, flow.replay(session, find(session.store, run))),
        options["store"],
        options["dask"],
        json,
    )


def withdraw(
    run: Run,
    *,
    reason: Annotated[str, Option("Why. It is recorded.", metavar="TEXT")],
    store: StoreFolder = None,
    json: Json = False,
) -> None:
    """Record that a run, and all that rests on it, no longer counts. Nothing is deleted."""
    from ..flows import recording
    from ..store.standing import find
    from ..store.summary import run_of
    from .summaries import perform

    perform(
        lambda session: run_of(session.store, recording.withdraw(session.store, find(session.store, run), reason)),
        store,
        None,
        json,
    )


register(app, list_runs, "list")
register(app, show_run, "show")
for command in (diff, verify, replay, withdraw):
    register(app, command)
