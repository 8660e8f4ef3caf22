"""Progress is logged. The command line shows it; under a schedule it is not shown."""

import logging

LOG = logging.getLogger("phaselife")


def report_progress(stage: str, done: int | None = None, total: int | None = None) -> None:
    """Name the present stage and, if it is counted, how far it has come."""
    LOG.info(stage, extra={"done": done, "total": total})
