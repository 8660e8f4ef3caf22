"""What a recorded run returns: its figures, with its id, notes and files. Also how two runs differ."""

import datetime
from typing import Any

from .calibration import CalibrationResult
from .documents import JsonObject
from .one_year import OneYearResult
from .results import Result
from .risk import RiskResult
from .solvency import SolvencyResult
from .valuation import RollForward, ValuationResult

Changes = dict[str, list[Any]]  # for each key that differs, its value before and after


class JobResult(Result):
    """What the record of a whole job keeps. Its parts are its parents."""

    date: datetime.date | None
    curve_sha256: str
    total_reserve: float


class BackfillResult(Result):
    """Of a history's `dates`, some were `fitted` now and some `reused`. `failed` gives the reason by date."""

    dates: int
    fitted: int
    reused: int
    failed: dict[str, str]


class ReplayResult(Result):
    """A replay `agrees` if its `differences` are only rounding or, across releases, within the stated accuracy."""

    _LEFT_OUT_IF_NONE = ("recomputed",)

    replayed: str
    identical: bool
    agrees: bool
    differences: list[str]
    versions: Changes
    recomputed: JsonObject | None = None
    corrected: list[str] = []  # the rules that have changed since, and may explain the differences


class Withdrawal(Result):
    """The runs that no longer count, and why."""

    withdrawn: list[str]
    reason: str


class Run(Result):
    """`flags` are those of the `warnings` that someone must look at before signing. `outputs` has paths by name."""

    run_id: str
    assumed: list[str]
    warnings: list[str]
    flags: list[str]
    outputs: dict[str, str]

    @property
    def passed(self) -> bool:
        """False if a check of the figures failed."""
        return True


class CalibrationRun(CalibrationResult, Run):
    """A recorded calibration."""


class ValuationRun(ValuationResult, Run):
    """A recorded valuation."""


class RiskRun(RiskResult, Run):
    """A recorded assessment of risk."""

    @property
    def passed(self) -> bool:
        """The cross-check's verdict."""
        return self.cross_check.passed


class SolvencyRun(SolvencyResult, Run):
    """A recorded solvency run."""


class OneYearRun(OneYearResult, Run):
    """A recorded assessment of one year's loss."""

    @property
    def passed(self) -> bool:
        """The cross-check's verdict."""
        return self.cross_check.passed


class JobRun(JobResult, Run):
    """A whole job, with its three parts. A monthly one may have two more."""

    _LEFT_OUT_IF_NONE = ("solvency", "one_year")

    calibration: CalibrationRun
    valuation: ValuationRun
    risk: RiskRun
    solvency: SolvencyRun | None = None
    one_year: OneYearRun | None = None

    @property
    def passed(self) -> bool:
        """The cross-checks' verdict."""
        return self.risk.passed and (self.one_year is None or self.one_year.passed)


class BackfillRun(BackfillResult, Run):
    """The calibration of every date of a history."""


class ReplayRun(ReplayResult, Run):
    """A recorded replay."""

    @property
    def passed(self) -> bool:
        """Whether the numbers came out as before."""
        return self.agrees


class WithdrawalRun(Withdrawal, Run):
    """A recorded withdrawal."""


class ListedRun(Result):
    """A line of `runs list`."""

    run_id: str
    kind: str
    status: str
    started: str
    user: str
    flags: list[str]
    parents: list[str]
    supersedes: str | None
    superseded_by: str | None
    withdrawn: str | None
    date: datetime.date | None
    summary: str
    failed_job: str | None = None


class CurveMove(Result):
    """The change in annually compounded zero rates between two curves."""

    dates: list[datetime.date | None]
    largest_change_bp: float
    at_maturity: float | None
    maturities: list[float]
    changes_bp: list[float]


class ReserveChange(Result):
    """The `change` in reserve by its five causes. `policies` counts those that are new, gone and changed."""

    before: float
    after: float
    change: float
    curve: float
    basis: float
    new: float
    gone: float
    changed: float
    policies: dict[str, int]


class RunDiff(Result):
    """What differs between two runs. Only valuations have a `reserve` and a `roll_forward`."""

    _LEFT_OUT_IF_NONE = ("reserve", "roll_forward")

    runs: list[str]
    settings: Changes
    inputs: Changes
    versions: Changes
    curve: CurveMove
    model: Changes
    reserve: ReserveChange | None
    roll_forward: RollForward | None = None


class PastMonth(Result):
    """One line of the history in a month's report."""

    date: datetime.date
    dimension: int
    rms_bp: float
    max_bp: float
    total_reserve: float


class Movement(Result):
    """What changed since the month before. `months` end with this one.

    `remark` says why there is no `roll_forward`. Runs of release 0.2 have the `reserve` in its place.
    """

    months: list[PastMonth]
    reserve: ReserveChange | None = None
    remark: str = ""
    roll_forward: RollForward | None = None
