"""Progress is logged. The command line shows it; under a schedule it is not shown."""

import logging
import time

LOG = logging.getLogger("phaselife")


def report_progress(stage: str, done: int | None = None, total: int | None = None) -> None:
    """Name the present stage and, if it is counted, how far it has come."""
    LOG.info(stage, extra={"done": done, "total": total})


class _Compiling:
    """The time that is spent on compiling, or on waiting for it. Estimates of the time left leave it out."""

    STAGE = "Compiling, once"

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0

    def start(self) -> None:
        """Calls may be nested."""
        self._depth += 1
        if self._depth == 1:
            self._since = time.monotonic()
            report_progress(self.STAGE)

    def stop(self) -> None:
        """One for each start."""
        self._depth -= 1
        if not self._depth:
            self.seconds += time.monotonic() - self._since
            LOG.info(self.STAGE, extra={"has_ended": True})


COMPILING = _Compiling()
