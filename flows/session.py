"""A store, and a Prefect server and task runner that start only when the first flow needs them."""

import logging
import os
from contextlib import ExitStack
from typing import Any

from ..data.runs.job import Job
from ..data.store.draft import Draft
from ..data.store.store import Store
from ..engine.errors import InputError
from .progress import say


class Session(ExitStack):
    """`dask` is a scheduler's address, `local`, or None for threads."""

    def __init__(self, store: Store, dask: str | None = None) -> None:
        super().__init__()
        self.store, self._dask = store, dask
        self._runner: Any = None

    def _dask_runner(self, address: str) -> Any:
        try:
            from distributed import Client, LocalCluster
            from prefect_dask import DaskTaskRunner
        except ImportError:
            raise InputError("--dask needs the Dask extra: pip install 'phaselife[dask]'.") from None
        say("Connecting to Dask")
        if address == "local":
            options = {
                "threads_per_worker": 1,
                "host": "127.0.0.1",
                "dashboard_address": None,
                "silence_logs": logging.CRITICAL,
            }
            address = self.enter_context(LocalCluster(**options)).scheduler_address
        try:
            with Client(address, timeout=10) as client:
                client.wait_for_workers(1, timeout=60)
                sees = client.run(os.path.exists, str(self.store.root / "head.json"))
        except (OSError, ValueError, TimeoutError):
            raise InputError(
                f"--dask: no scheduler with a worker answers at {address}. Start one, or use --dask local."
            ) from None
        if not all(sees.values()):
            raise InputError(
                f"--dask: some workers do not see the store at {self.store.root}. Mount it at that path on each."
            )
        return DaskTaskRunner(address=address)

    def execute(self, kind: str, draft: Draft) -> None:
        """Run the flow of this kind on a draft's inputs, and put its outcome in the draft."""
        draft.save()
        if self._runner is None:
            say("Loading Prefect")
            from prefect.task_runners import ThreadPoolTaskRunner

            from .server import server

            self.enter_context(server())
            self._runner = (
                self._dask_runner(self._dask) if self._dask else ThreadPoolTaskRunner(max_workers=os.cpu_count())
            )
        from .pipeline import FLOWS

        outcome = FLOWS[kind].with_options(task_runner=self._runner)(Job.of(self.store, draft.record))
        draft.note(outcome.assumed, outcome.warnings)
        draft.record.result, draft.record.outputs, draft.record.flags = outcome.result, outcome.outputs, outcome.flags
