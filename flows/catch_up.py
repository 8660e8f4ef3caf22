"""The months that `serve` owes when it starts: those whose run was cut short, or never began."""

import datetime
import itertools
import zoneinfo

from cronsim import CronSim, CronSimError

from ..engine.errors import RunError
from ..store import standing
from .inbox import Monthly, survey
from .monthly import record_failure
from .months import due_in, month_of

_LONGEST_GAP = 120  # months


def _months_due(job: Monthly, since: datetime.datetime, now: datetime.datetime) -> list[str]:
    """The months for which the schedule fired between two moments."""
    months = list[str]()
    moment = since.astimezone(zoneinfo.ZoneInfo(job.schedule.timezone))
    for _ in range(_LONGEST_GAP):
        try:
            fired = next(CronSim(job.schedule.cron, moment), now)
        except CronSimError:  # a form that only Prefect knows
            break
        if fired >= now:
            break
        months.append(month_of(job.month_due(fired)))
        next_month = (fired.replace(day=1) + datetime.timedelta(days=32)).replace(day=1, hour=0, minute=0, second=0)
        moment = next_month - datetime.timedelta(seconds=1)
    return months


def owed_month(job: Monthly, now: datetime.datetime) -> str | None:
    """The month to run now, which also handles the rest of the inbox. Older ones without a curve are recorded."""
    records = [record for record in job.store.records() if record.kind in ("run", "monthly")]
    if not records:
        return None
    inbox = survey(job)
    done = set(map(month_of, standing.jobs(job.store, inbox.market)))
    delivered = [month_of(delivery.date) for delivery in due_in(job, inbox, redo=None).deliveries]
    recorded = [str(record.settings["month"]) for record in records if record.kind == "monthly"]
    due = _months_due(job, datetime.datetime.fromisoformat(records[0].started), now)
    for month in due[:-1]:
        if month not in (*done, *delivered, *recorded):
            record_failure(
                job, month, RunError(f"No curve for {month} has come, and `serve` was down when it was due."), None
            )
    unfinished = [month for month in itertools.chain(due[-1:], recorded[-1:]) if month not in done]
    return max(unfinished + delivered, default=None)
