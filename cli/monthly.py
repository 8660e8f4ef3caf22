"""`init`, `monthly` and `serve`: the commands of the monthly job."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from ..engine.errors import InputError
from ..schemas.declarations import Option
from .options import Json
from .output import answer, warn, working

Config = Annotated[str, Option("The settings file that `init` wrote.", metavar="FILE")]


def init(folder: Annotated[str, Option("Where the job is to live.")] = ".", *, json: Json = False) -> None:
    """Write a commented settings file for the monthly job, with its inbox and store."""
    from ..data.samples import write_schedule

    path = write_schedule(Path(folder))
    advice = f"Wrote {path}. Name your portfolio and basis in it, then run: phaselife serve --config {path}"
    answer(json, {"config": str(path)}, advice)


def monthly(
    *,
    config: Config = "phaselife.toml",
    month: Annotated[str | None, Option("The month that must have a curve. Default: last.", metavar="YYYY-MM")] = None,
    redo: Annotated[str | None, Option("Run this month again, and supersede its job.", metavar="YYYY-MM")] = None,
    json: Json = False,
) -> None:
    """Run the monthly job once, now: calibrate, value and report on each new curve in the inbox."""
    from ..flows.inbox import Monthly
    from ..flows.monthly import run_once
    from ..schemas.runs import JobRun
    from ..store.summary import run_as

    if month and redo and month != redo:
        raise InputError("--redo names the month. Leave out --month.")
    job = Monthly.read(config)
    with working():
        done = run_once(job, redo or month, redo=redo is not None)
    runs = [run_as(JobRun, job.store, job.store.record(run_id)) for run_id in done["runs"]]
    warn([*(warning for run in runs for warning in run.warnings), *done["warnings"]])
    reports = ("valuation_report", "report", "solvency_report")
    lines = [f"{run.date}: {run.outputs[name]}" for run in runs for name in reports if name in run.outputs]
    ending = ", but see the warnings." if done["warnings"] else "."
    lines.append(f"New curves handled: {len(runs)}. The curve for {done['month']} is done{ending}")
    answer(json, done, "\n".join(lines))


def serve(*, config: Config = "phaselife.toml", json: Json = False) -> None:
    """Run Prefect's server and UI on loopback, or use yours. Run the monthly job, and what the UI starts."""
    from ..data import read_basis
    from ..flows import deployments
    from ..flows.inbox import Monthly

    job = Monthly.read(config)
    if "{" not in job.schedule.basis:
        read_basis(job.locate(job.schedule.basis))

    def announce(url: str) -> None:
        content = {
            "api_url": url,
            "ui_url": url.removesuffix("/api"),
            "deployment": f"phaselife-monthly/{job.schedule.name}",
        }
        text = (
            f"Serving {content['deployment']} at {job.schedule.cron!r}, {job.schedule.timezone}. "
            f"The UI is at {content['ui_url']}. Ctrl-C stops it."
        )
        answer(json, content, text)

    with suppress(KeyboardInterrupt):
        deployments.serve(job, announce)
