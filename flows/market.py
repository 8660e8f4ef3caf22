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
from ..schemas.declarations import Options
from ..store.fits import read_calibration
from .inbox import OWN_HISTORY, Inbox, Monthly
from .recording import same_market


def _known_curves(job: Monthly, inbox: Inbox, until: datetime.date) -> list[Curve]:
    """One for each month. A file in the inbox replaces the store's, and a later one an earlier."""
    store = job.store
    newest = {fitted.result.date: fitted.record for fitted in same_market(store, inbox.market)}
    curves = {
        date: read_calibration(store.output(newest[date], "candidates")).curve
        for date in month_ends([date for date in newest if date], until)
    }
    for delivery in inbox.curves:
        found = history.load_history(InputFile.at(delivery.path), job.plan.calibration.curve, True, until, Notes())
        curves |= {curve.date: curve for curve in found.curves if curve.date}
    return [curves[date] for date in month_ends(list(curves), until)]


@contextmanager
def month_files(job: Monthly, inbox: Inbox, date: datetime.date) -> Iterator[Options]:
    """The month's files, by option. The job's own history is written as one, so that it is kept like any input."""
    if job.options["volatility_from"] != OWN_HISTORY:
        yield job.files(date)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.csv")
        path.write_text(history.as_text(_known_curves(job, inbox, date), job.options["country"]), encoding="utf-8")
        yield {**job.files(date), "volatility_from": InputFile(path, "the curves in the store and the inbox")}
