"""The library versions of Dask's workers, which may not be the command's."""

from typing import Any

from ..engine.errors import InputError
from ..schemas.record import Record
from ..store.draft import versions

PREFIX = "workers' "


def versions_on(client: Any) -> list[dict[str, str]]:
    """Those of each worker that is there now."""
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
