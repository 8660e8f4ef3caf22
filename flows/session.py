"""A store, and the place where a run's steps are carried out."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any

from ..engine.errors import InputError
from ..engine.parallel import thread_count
from ..engine.progress import report_progress
from ..schemas.results import Result
from ..store.archive import Store
from ..store.draft import Draft
from ..store.job import Job, Outcome
from . import workers
from .compiling import Compiler


class Session(ExitStack):
    """Runs the steps as a flow of their own. Prefect and its server start only once the inputs have been checked.

    `dask` is a scheduler's address, `local`, or None for threads.
    """

    def __init__(self, store: Store, dask: str | None = None) -> None:
        super().__init__()
        self.store = store
        self.remarks = list[str]()  # on the options; the next run records them as warnings
        self._dask = dask
        self._workers: Callable[[], list[dict[str, str]]] = list
        self._workers_seen: list[dict[str, str]] = []
        self._compiler: Compiler | None = None

    def expect(self, *kinds: str) -> Compiler:
        """Start compiling for the runs that are to come. Only the first call counts."""
        if self._compiler is None:
            self._compiler = Compiler(kinds)
            self.callback(self._compiler.close)
        return self._compiler

    def _dask_runner(self, address: str) -> Any:
        try:
            from distributed import Client, LocalCluster
            from prefect_dask import DaskTaskRunner
        except ImportError:
            raise InputError("--dask needs the Dask extra: pip install 'phaselife[dask]'.") from None
        report_progress("Connecting to Dask")
        if address == "local":
            cluster = LocalCluster(
                threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=logging.CRITICAL
            )
            address = self.enter_context(cluster).scheduler_address
        try:
            client = self.enter_context(Client(address, timeout=10, set_as_default=False))
            client.wait_for_workers(1, timeout=60)
            sees_the_store = client.run(os.path.exists, str(self.store.root / "head.json"))
        except (OSError, ValueError, TimeoutError):
            raise InputError(
                f"--dask: no scheduler with a worker answers at {address}. Start one, or use --dask local."
            ) from None
        if not all(sees_the_store.values()):
            raise InputError(
                f"--dask: some workers do not see the store at {self.store.root}. Mount it at that path on each."
            )
        self._workers = partial(workers.versions_on, client)
        self._workers_seen = self._workers()
        workers.check_release(self._workers_seen)
        return DaskTaskRunner(address=address)

    @cached_property
    def _runner(self) -> Any:
        report_progress("Loading Prefect")
        from prefect.context import FlowRunContext
        from prefect.task_runners import ThreadPoolTaskRunner

        from .server import server

        if FlowRunContext.get() is None:
            self.enter_context(server())
        return self._dask_runner(self._dask) if self._dask else ThreadPoolTaskRunner(max_workers=thread_count())

    def _carry_out(self, kind: str, job: Job) -> Outcome[Result]:
        compiler = self.expect(kind)
        runner = self._runner
        from prefect import Flow
        from prefect.settings import get_current_settings

        from .pipeline import STEPS
        from .watch import blaming

        def steps() -> Outcome[Result]:  # Prefect would load FastAPI only to show a parameter
            return STEPS[kind](job)

        name = STEPS[kind].__name__.replace("_", "-")
        flow = Flow(
            steps,
            name=name,
            flow_run_name=job.run_id,
            task_runner=runner,
            validate_parameters=False,
            persist_result=False,
        )
        compiler.wait_for(kind)
        with blaming(str(get_current_settings().api.url)):
            return flow()

    def execute(self, kind: str, draft: Draft) -> None:
        """Carry out the steps of this kind on a draft's inputs, and put the outcome in the draft."""
        draft.note(warnings=self.remarks)
        self.remarks = []
        draft.save()
        outcome = self._carry_out(kind, Job(str(self.store.root), draft.record.run_id))
        draft.note(outcome.provenance.assumed, outcome.provenance.warnings)
        draft.record.flags = list(outcome.provenance.flags)
        workers.record_versions(draft.record, self._workers_seen + self._workers())
        draft.record.result = outcome.result.as_json()
        draft.record.outputs = outcome.outputs


class SessionInFlow(Session):
    """Runs the steps as tasks of the flow that is running, on its task runner, unless Dask is asked for."""

    def _carry_out(self, kind: str, job: Job) -> Outcome[Result]:
        from .pipeline import STEPS

        if self._dask:
            return super()._carry_out(kind, job)
        self.expect(kind).wait_for(kind)
        return STEPS[kind](job)
