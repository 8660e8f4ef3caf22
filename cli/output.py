"""What goes to the terminal. Results go to standard output; progress and warnings to standard error."""

import json
import logging
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import TYPE_CHECKING, Any

from ..flows.progress import LOG

if TYPE_CHECKING:
    from ..reports.tables import Table


def as_text(text: str) -> str:
    """With control characters made visible, so that a name in a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def emit_json(content: dict[str, Any]) -> None:
    """The one object of a command run with --json."""
    print(json.dumps(content, indent=1, allow_nan=False), flush=True)


def line(text: str = "") -> None:
    """A line as it is."""
    print(as_text(text), flush=True)


def paragraph(text: str) -> None:
    """Prose: wrapped on a terminal, and one line in a log, where it may be searched for."""
    width = min(110, shutil.get_terminal_size().columns)
    line(textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False) if sys.stdout.isatty() else text)


def warn(warnings: Iterable[str]) -> None:
    """Warnings, each once."""
    for warning in dict.fromkeys(warnings):
        print(f"Warning: {as_text(warning)}", file=sys.stderr)


def show(table: "Table") -> None:
    """A table that never cuts a number short."""
    rows = [[heading for heading, _ in table.columns.values()], *table.shown()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, widths, table.columns.values(), strict=True)
        line(
            (
                "  "
                + "  ".join(
                    cell.ljust(width) if form == "text" else cell.rjust(width) for cell, width, (_, form) in cells
                )
            ).rstrip()
        )


class _Progress(logging.Handler):
    """One line that is rewritten on a terminal, and a line every few seconds elsewhere."""

    def __init__(self, status: Any) -> None:
        super().__init__()
        self.status, self.started, self.last = status, dict[str, float](), ("", 0.0)

    def emit(self, record: logging.LogRecord) -> None:
        from rich.text import Text

        stage, done, total, now = (
            as_text(record.getMessage()),
            record.__dict__["done"],
            record.__dict__["total"],
            time.monotonic(),
        )
        text = f"{stage}: {done:,} of {total:,}" if total else stage
        if not done:
            self.started[stage] = now
        elif (seconds := now - self.started[stage]) > 1:
            rate = f"{done / seconds:,.0f} a second" if done > seconds else f"{seconds / done:.1f} s each"
            text += f", {rate}, {(total - done) * seconds / done:,.0f} s left"
        if self.status:
            self.status.update(Text(text))
        elif stage != self.last[0] or now > self.last[1] + 5 or done == total:
            print(text, file=sys.stderr, flush=True)
            self.last = stage, now


@contextmanager
def working() -> Iterator[None]:
    """Show progress. Whatever a library prints meanwhile goes to standard error."""
    from rich.console import Console

    status = Console(stderr=True).status("Reading the inputs") if sys.stderr.isatty() else None
    handler = _Progress(status)
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    LOG.propagate = False
    try:
        with redirect_stdout(sys.stderr), status or nullcontext():
            yield
    finally:
        LOG.removeHandler(handler)
