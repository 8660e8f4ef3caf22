"""The demo: a month's close of the bundled with-profit book, as docs/tutorial.md does it step by step."""

import contextlib
import tempfile
from dataclasses import replace
from pathlib import Path

from ..data import samples
from ..portfolio.settings import OneYearSettings, SolvencySettings
from ..schemas.runs import JobRun
from ..schemas.schedule import OPTIONS
from ..store.summary import run_as
from . import whole_job
from .session import Session

_CLOSE = {
    "curve": samples.CURVE,
    "portfolio": samples.MODEL_BOOK,
    "basis": samples.MODEL_BASIS,
    "assets": samples.MODEL_ASSETS,
    "extrapolate": "smith-wilson",
    "last_liquid": 20.0,
    "ufr": 0.042,  # EIOPA's first
    "volatility": 0.008,
    "mean_reversion": 0.05,
    "dimensions": (2, 3, 4, 5, 6),
    "paths": 1000,  # an eighth of the usual cross-check, to save time
    "by": ("fund",),
    "earned_premiums": 115e6,
}
_YEARS_DRAWN = 100_000  # half the usual number


def demo(session: Session) -> JobRun:
    """The samples are read from a folder of their own, so that the record has only their names."""
    defaults = {name: each.default for name, each in OPTIONS.items()}
    options = defaults | _CLOSE | {"date": None}
    plan = whole_job.Plan.of(options)
    solvency = replace(SolvencySettings.of(options), curve=SolvencySettings().curve)
    one_year = OneYearSettings.of(options | {"paths": _YEARS_DRAWN})
    plan = replace(plan, parts=[*plan.parts, solvency, one_year])
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        samples.write_samples(Path())
        return run_as(JobRun, session.store, whole_job.run(session, plan, options))
