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
from . import public
from .catch_up import owed_month
from .inbox import Monthly
from .monthly import monthly
from .server import server


def _deployment(flow: prefect.Flow[Any, Any], job: Monthly, **options: Any) -> RunnerDeployment:
    made = flow.to_deployment(job.schedule.name, entrypoint_type=EntrypointType.MODULE_PATH, **options)
    return cast(RunnerDeployment, made)


def _deployments(job: Monthly) -> list[RunnerDeployment]:
    """The forms start out with the job's store, portfolio and basis."""
    try:
        schedule = CronSchedule(cron=job.schedule.cron, timezone=job.schedule.timezone)
    except ValueError:
        raise InputError(
            f'{job.path}, cron: {job.schedule.cron!r} is not a schedule. Write it like "0 7 10 * *".'
        ) from None
    store = {"store": str(job.store.root)}
    paths = {"portfolio": job.schedule.portfolio, "basis": job.schedule.basis}
    policies = store | {name: str(job.locate(path)) for name, path in paths.items()}
    return [
        _deployment(monthly, job, schedules=[schedule], parameters={"config": str(job.path)}),
        _deployment(public.calibrate, job, parameters=store),
        _deployment(public.value, job, parameters=policies | {"model": "latest"}),
        _deployment(public.risk, job, parameters=policies | {"model": "latest"}),
        _deployment(public.solvency, job, parameters=policies | {"model": "latest"}),
        _deployment(public.run, job, parameters=policies),
    ]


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
