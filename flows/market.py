"""Where the monthly job finds each month's volatility."""

import datetime
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..data.curves import history
from ..data.files.source import InputFile, Notes
from ..engine.rates import Curve
from ..engine.rates.anchoring import month_ends
from ..store.fits import read_calibration
from ..store.intake import MarketFiles
from .inbox import Inbox, Monthly
from .recording import same_market

OWN_HISTORY = "store"  # as `volatility_from`, in place of a path


def _known_curves(job: Monthly, inbox: Inbox, until: datetime.date) -> list[Curve]:
    """One for each month. A file in the inbox replaces the store's, and a later one an earlier."""
    store = job.store
    newest = {fitted.result.date: fitted.record for fitted in same_market(store, inbox.market)}
    curves = {
        date: read_calibration(store.output(newest[date], "candidates")).curve
        for date in month_ends([date for date in newest if date], until)
    }
    for path, _ in inbox.curves:
        found = history.load_history(InputFile.at(path), job.calibration.curve, True, until, Notes())
        curves |= {curve.date: curve for curve in found.curves if curve.date}
    return [curves[date] for date in month_ends(list(curves), until)]


@contextmanager
def market_files(job: Monthly, inbox: Inbox, date: datetime.date) -> Iterator[MarketFiles]:
    """The job's own history is written as a file, so that the calibration keeps it like any input."""
    schedule = job.schedule
    if schedule.volatility_from != OWN_HISTORY:
        swaptions, earlier = (
            path and job.locate(path, date) for path in (schedule.swaptions, schedule.volatility_from)
        )
        yield MarketFiles(swaptions, earlier)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.csv")
        path.write_text(history.as_text(_known_curves(job, inbox, date), schedule.country), encoding="utf-8")
        yield MarketFiles(history=InputFile(path, "the curves in the store and the inbox"))
