"""Dask's workers: their library versions, which may not be the command's, and whether any are left."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from ..engine.errors import InputError, RunError
from ..engine.progress import LOG
from ..schemas.record import Record
from ..store.draft import versions

PREFIX = "workers' "
_LOOK_SECONDS = 2
_PATIENCE_SECONDS = 45  # for a worker to be started again
_GOES_ON = "and run the same command: it goes on from any finished batches."


def _scheduler_lost(address: str) -> RunError:
    return RunError(f"Dask's scheduler at {address} stopped answering. Start it again, {_GOES_ON}")


def _count(client: Any, address: str) -> int:
    """How many workers there are."""
    with suppress(OSError):
        if client.status == "running":
            return len(client.nthreads())
    raise _scheduler_lost(address)


def _is_fetched(future: Any, address: str) -> bool:
    """Whether its result has reached this process. Until then, it is lost with the worker that holds it."""
    if not future.wrapped_future.done():
        return False
    try:
        future.result(timeout=_LOOK_SECONDS, raise_on_failure=False)  # Prefect keeps what it has fetched
    except TimeoutError:
        return False
    except (CancelledError, OSError):
        raise _scheduler_lost(address) from None
    return True


def as_they_finish(futures: Sequence[Any], client: Any, address: str) -> Iterator[Any]:
    """Prefect's futures on Dask, which by itself waits for ever for a worker."""
    from distributed import wait

    waiting = {future.wrapped_future: future for future in futures}
    last_seen = time.monotonic()
    has_warned = False
    while waiting:
        with suppress(TimeoutError, CancelledError, OSError), client.as_current():
            wait(list(waiting), timeout=_LOOK_SECONDS, return_when="FIRST_COMPLETED")
        if _count(client, address):
            last_seen = time.monotonic()
        elif time.monotonic() > last_seen + _PATIENCE_SECONDS:
            client.cancel(list(waiting))
            raise RunError(f"Dask's scheduler at {address} has no worker left. Start one, {_GOES_ON}")
        elif not has_warned:
            has_warned = True
            LOG.warning("Dask has no worker left. Waiting %d seconds for one.", _PATIENCE_SECONDS)
        yield from [waiting.pop(key) for key, future in list(waiting.items()) if _is_fetched(future, address)]


def versions_on(client: Any) -> list[dict[str, str]]:
    """The versions of the libraries on each worker that is there now."""
    try:
        return list(client.run(versions).values())
    except (ImportError, AttributeError):
        raise InputError(
            "--dask: a worker has no phaselife, or another release of it. Install the same on each."
        ) from None


def check_release(workers: list[dict[str, str]]) -> None:
    """Refuse another phaselife, whose batches need not fit this one's."""
    own = versions()["phaselife"]
    if others := {found["phaselife"] for found in workers} - {own}:
        raise InputError(f"--dask: a worker has phaselife {min(others)}, and this is {own}. Install the same on each.")


def record_versions(record: Record, workers: list[dict[str, str]]) -> None:
    """Keep the workers' beside the command's, and flag the libraries that differ."""
    if not workers:
        return
    differing = []
    for name, own in versions().items():
        found = sorted({worker.get(name, "none") for worker in workers})
        record.versions[PREFIX + name] = ", ".join(found)
        if found != [own] and name != "platform":
            differing.append(f"{name} {', '.join(found)} (here {own})")
    if differing:
        record.flags.append(
            f"Dask's workers have other versions than the command: {'; '.join(differing)}. A replay may differ."
        )
