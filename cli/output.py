"""What goes to the terminal. Results go to standard output; progress and warnings to standard error."""

import json
import logging
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import TYPE_CHECKING, Any

from ..engine.progress import COMPILING, LOG

if TYPE_CHECKING:
    from ..reports.tables import Table


def as_text(text: str) -> str:
    """With control characters made visible, so that a name in a file cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]", lambda found: repr(found[0])[1:-1], text)


def _on_one_line(text: str) -> str:
    return as_text(text).replace("\n", "\\n")


def emit_json(content: Mapping[str, object]) -> None:
    """The one object of a command run with --json."""
    print(json.dumps(content, indent=1, allow_nan=False), flush=True)


def line(text: str = "") -> None:
    """A line as it is."""
    print(as_text(text), flush=True)


def answer(as_json: bool, content: Mapping[str, object], text: str) -> None:
    """A short result, in the form that was asked for."""
    if as_json:
        emit_json(content)
    else:
        line(text)


def paragraph(text: str) -> None:
    """Prose: wrapped on a terminal, and one line in a log, where it may be searched for."""
    if sys.stdout.isatty():
        width = min(110, shutil.get_terminal_size().columns)
        text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    line(text)


def points(texts: Iterable[str]) -> None:
    """A list, one point a line."""
    for text in dict.fromkeys(texts):
        paragraph(f"- {text}")


def warn(warnings: Iterable[str]) -> None:
    """Warnings, each once."""
    for warning in dict.fromkeys(warnings):
        print(f"Warning: {as_text(warning)}", file=sys.stderr)


def show(table: "Table") -> None:
    """A table that never cuts a number short."""
    rows = [list(map(_on_one_line, row)) for row in ([column.heading for column in table.columns], *table.shown())]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    aligners = [str.ljust if column.form == "text" else str.rjust for column in table.columns]
    for row in rows:
        cells = (align(cell, width) for align, cell, width in zip(aligners, row, widths, strict=True))
        line(("  " + "  ".join(cells)).rstrip())


class _Progress(logging.Handler):
    """One line that is rewritten on a terminal, and a line every few seconds elsewhere."""

    def __init__(self, status: Any) -> None:
        super().__init__()
        self.status = status
        self.first_done = dict[str, tuple[int, float]]()
        self.last_shown = dict[tuple[str, bool], float]()
        self.text = ""
        self.has_compiled = False

    def _show(self, text: str) -> None:
        from rich.text import Text

        self.status.update(Text(text))

    def _compiling(self, has_ended: bool) -> None:
        """A terminal goes back to the stage that was under way. A log says it once."""
        if self.status:
            self._show(self.text if has_ended else COMPILING.STAGE)
        elif not self.has_compiled:
            print(COMPILING.STAGE, file=sys.stderr, flush=True)
        self.has_compiled = True

    def _pace(self, stage: str, done: int, total: int, now: float) -> str:
        """It is measured from the end of the first piece, which also does the work that the others share."""
        first, since = self.first_done.setdefault(stage, (done, now))
        count = done - first
        seconds = now - since
        if count <= 0 or seconds <= 1:
            return ""
        rate = f"{count / seconds:,.0f} a second" if count > seconds else f"{seconds / count:.1f} s each"
        return f", {rate}, {(total - done) * seconds / count:,.0f} s left"

    def emit(self, record: logging.LogRecord) -> None:
        stage = as_text(record.getMessage())
        if record.levelno > logging.INFO:
            print(stage, file=sys.stderr)
            return
        if stage == COMPILING.STAGE:
            self._compiling(has_ended=hasattr(record, "has_ended"))
            return
        done = record.__dict__["done"]
        total = record.__dict__["total"]
        now = time.monotonic() - COMPILING.seconds
        text = f"{stage}: {done:,} of {total:,}" if total else stage
        if done:
            text += self._pace(stage, done, total, now)
        else:
            self.first_done.pop(stage, None)
        self.text = text
        if self.status:
            self._show(text)
            return
        # Batches go through the same stages side by side, so each stage, and its end, has a clock of its own.
        line = stage, bool(total) and done == total
        if line not in self.last_shown or now > self.last_shown[line] + 5:
            print(text, file=sys.stderr, flush=True)
            self.last_shown[line] = now


@contextmanager
def working(only_compiling: bool = False) -> Iterator[None]:
    """Show progress. Whatever a library prints meanwhile goes to standard error."""
    status = None
    if sys.stderr.isatty():
        from rich.console import Console

        status = Console(stderr=True).status("Reading the inputs")
    handler = _Progress(status)
    if only_compiling:
        handler.addFilter(lambda record: record.msg == COMPILING.STAGE or record.levelno > logging.INFO)
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    LOG.propagate = False
    try:
        with redirect_stdout(sys.stderr), status or nullcontext():
            yield
    finally:
        LOG.removeHandler(handler)
