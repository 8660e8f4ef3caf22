"""The Prefect flows `calibrate`, `value`, `risk` and `run`, each a recorded run.

Prefect is slow to import, so that happens only when one of them is first named. Its analytics are turned off.
"""

import importlib
import os
from typing import TYPE_CHECKING

os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")

__all__ = ["calibrate", "risk", "run", "value"]

if TYPE_CHECKING:
    from .public import calibrate, risk, run, value
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(".public", __name__), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
