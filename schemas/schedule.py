"""The settings file of the monthly job. `phaselife init` writes one that explains each key."""

from typing import Annotated, Literal

from pydantic import Field

from . import options
from .declarations import options_in
from .documents import Document
from .option_types import with_keys

_Path = Annotated[str, Field(min_length=1)]
OF_SOLVENCY = options_in(options.SolvencyRules, options.SolvencyCurves)
OF_THE_YEAR = options_in(options.TheYear)
# Each curve has its own date.
OPTIONS = (
    {name: each for name, each in options_in(options.WholeRun).items() if name != "date"} | OF_SOLVENCY | OF_THE_YEAR
)


class Schedule(Document):
    """The job's own keys. Paths are relative to the file."""

    format_version: Literal[1] = 1
    name: Annotated[str, Field(pattern=r"^[\w.-]+$")] = "monthly"
    inbox: _Path
    portfolio: _Path
    basis: _Path
    store: str | None = None
    cron: str
    timezone: str
    port: Annotated[int, Field(ge=1, le=65535)] = 4200
    retries: Annotated[int, Field(ge=0, le=1000)] = 3
    retry_minutes: Annotated[float, Field(ge=0)] = 120
    settle_seconds: Annotated[float, Field(ge=0)] = 60
    jump_bp: Annotated[float, Field(gt=0)] = 100
    solvency: bool = False
    one_year: bool = False


ScheduleFile: type[Schedule] = with_keys(Schedule, OPTIONS)
