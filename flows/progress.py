"""Progress is logged. The command line shows it; under a schedule it is not shown."""

import logging

LOG = logging.getLogger("phaselife")


def say(text: str, done: int | None = None, total: int | None = None) -> None:
    """Name the present stage and, if it is counted, how far it has come."""
    LOG.info(text, extra={"done": done, "total": total})
