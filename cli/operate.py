"""Commands for the monthly job."""

import datetime
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import Json
from .output import emit_json, line, warn, working

Config = Annotated[str, Option(metavar="FILE", help="The settings file that `init` wrote.")]


def init(folder: Annotated[Path, Argument(help="Where the job is to live.")] = Path(), json: Json = False) -> None:
    """Write a commented settings file for the monthly job, with its inbox and store."""
    from ..data.samples import write_schedule

    path = write_schedule(folder)
    advice = f"Wrote {path}. Name your portfolio and basis in it, then run: phaselife serve --config {path}"
    return emit_json({"config": str(path)}) if json else line(advice)


def monthly(
    config: Config = "phaselife.toml",
    month: Annotated[
        datetime.datetime | None,
        Option(formats=["%Y-%m"], metavar="YYYY-MM", help="The month that must have a curve. Default: last month."),
    ] = None,
    json: Json = False,
) -> None:
    """Run the monthly job once, now: calibrate, value and report on each new curve in the inbox."""
    from ..data.runs.inbox import Monthly
    from ..flows.monthly import run_once

    job = Monthly.read(config)
    with working():
        result = run_once(job, month)
    records = [job.store.record(each) for each in result["runs"]]
    warn(warning for record in records for warning in record.flags + record.warnings)
    if json:
        return emit_json(result)
    for record in records:
        line(f"{record.result['date']}: {job.store.output(job.store.part(record, 'risk'), 'report')}")
    return line(f"New curves handled: {len(records)}. The curve for {result['month']} is done.")


def serve(config: Config = "phaselife.toml", json: Json = False) -> None:
    """Run Prefect's server and UI on loopback, or use yours, and run the monthly job on its schedule."""
    from ..data import read_basis
    from ..data.runs.inbox import Monthly
    from ..flows import monthly as schedule

    job = Monthly.read(config)
    read_basis(job.locate(job.schedule.basis))

    def ready(url: str) -> None:
        content = {
            "api_url": url,
            "ui_url": url.removesuffix("/api"),
            "deployment": f"phaselife-monthly/{job.schedule.name}",
        }
        text = (
            f"Serving {content['deployment']} at {job.schedule.cron!r}, {job.schedule.timezone}. "
            f"The UI is at {content['ui_url']}. Ctrl-C stops it."
        )
        return emit_json(content) if json else line(text)

    with suppress(KeyboardInterrupt):
        schedule.serve(job, ready)
