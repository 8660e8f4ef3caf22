"""The Prefect flows `calibrate`, `value`, `risk`, `solvency`, `one_year` and `run`, each a recorded run.

Prefect is slow to import, so that happens only when one of them is first named. Its analytics are turned off. Where
its home cannot be written to, it gets one that lasts as long as the process.
"""

import importlib
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from ..engine.errors import InputError

if not Path(os.environ.get("SSL_CERT_FILE") or ".").exists():  # Prefect loads it on import, even for plain HTTP
    raise InputError(f"SSL_CERT_FILE names {os.environ['SSL_CERT_FILE']}, which is missing. Correct it, or unset it.")

os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")


def _can_be_made(folder: Path) -> bool:
    nearest = next(place for place in (folder, *folder.parents) if os.access(place, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


if "PREFECT_HOME" not in os.environ and not _can_be_made(Path(os.path.expanduser("~/.prefect")).absolute()):  # noqa: PTH111
    _HOME = tempfile.TemporaryDirectory(prefix="phaselife-prefect-", ignore_cleanup_errors=True)
    os.environ["PREFECT_HOME"] = _HOME.name

__all__ = ["calibrate", "one_year", "risk", "run", "solvency", "value"]

if TYPE_CHECKING:
    from .public import calibrate, one_year, risk, run, solvency, value
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(".public", __name__), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
