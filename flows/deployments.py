"""What `serve` offers: the monthly job on its schedule, and the flows to start by hand."""

import datetime
import os
from collections.abc import Callable
from typing import Any, cast
from uuid import UUID

import prefect
from prefect.client.orchestration import get_client
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.types.entrypoint import EntrypointType

from ..engine.errors import InputError
from ..schemas.declarations import options_in
from ..schemas.options import CurveOptions
from . import __all__ as flow_names
from . import public
from .catch_up import owed_month
from .inbox import Monthly
from .monthly import monthly
from .server import server


def _deployment(flow: prefect.Flow[Any, Any], job: Monthly, **options: Any) -> RunnerDeployment:
    made = flow.to_deployment(job.schedule.name, entrypoint_type=EntrypointType.MODULE_PATH, **options)
    return cast(RunnerDeployment, made)


def _deployments(job: Monthly) -> list[RunnerDeployment]:
    """The forms start out with the job's store, files and options. A run fills in a path's `{date}` or `{month}`."""
    try:
        schedule = CronSchedule(cron=job.schedule.cron, timezone=job.schedule.timezone)
    except ValueError:
        raise InputError(
            f'{job.path}, cron: {job.schedule.cron!r} is not a schedule. Write it like "0 7 10 * *".'
        ) from None
    chosen = {name: job.options[name] for name in job.schedule.model_fields_set if name != "volatility_from"}
    chosen |= job.files(date=None) | {"store": str(job.store.root), "model": "latest"}
    deployments = [_deployment(monthly, job, schedules=[schedule], parameters={"config": str(job.path)})]
    for name in flow_names:
        flow = getattr(public, name)
        wanted = flow.parameters.properties.keys()
        if name == "solvency" and not job.options["basic_curve"]:  # the job's options for a curve are the inbox's
            wanted -= options_in(CurveOptions).keys()
        deployments.append(_deployment(flow, job, parameters={key: chosen[key] for key in wanted & chosen.keys()}))
    return deployments


def serve(job: Monthly, announce: Callable[[str], None]) -> None:
    """Run until stopped. `announce` is given the server's URL. A month that is owed is run at once."""
    deployments = _deployments(job)
    os.environ["PHASELIFE_STORE"] = str(job.store.root)
    with server(job.schedule.port) as url:
        if month := owed_month(job, datetime.datetime.now(datetime.UTC)):
            with get_client(sync_client=True) as client:
                client.create_flow_run_from_deployment(cast(UUID, deployments[0].apply()), parameters={"month": month})
        announce(url)
        prefect.serve(*deployments, pause_on_shutdown=False, print_starting_message=False)
