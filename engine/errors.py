"""The errors that a user can act on, and help with their wording."""

import difflib
import re
from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Python keeps the bytes of a file's name that are not UTF-8 as lone surrogates. They are shown as Latin-1."""
    return re.sub("[\udc80-\udcff]", lambda found: chr(ord(found[0]) - 0xDC00), text)


class InputError(ValueError):
    """Bad input. The message names the place and the remedy, and is shown without a traceback."""

    _details: str | None = None

    @property
    def in_full(self) -> str:
        """With any details that must stay on this machine. They are for the terminal and the store."""
        return printable(self._details or str(self))

    def summarised(self, summary: str) -> "InputError":
        """This error, with only a summary for logs and for Prefect to see."""
        error = InputError(summary)
        error._details = self.in_full
        return error


class RunError(RuntimeError):
    """A failure that is not the input's fault, with a message that says what to do."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or lists them all."""
    choices = {choice.casefold(): choice for choice in valid}
    close = difflib.get_close_matches(name.casefold(), choices, n=1, cutoff=0.6)
    if close:
        return f"Did you mean {choices[close[0]]!r}?"
    if not choices:
        return "There are none to choose from."
    return f"Choose from: {', '.join(choices.values())}."


def listing(heading: str, problems: Sequence[str], most: int = 50) -> str:
    """Several problems as one message, a line each."""
    lines = [f"  {problem}" for problem in problems[:most]]
    if len(problems) > most:
        lines.append(f"  and {len(problems) - most:,} more")
    return "\n".join([heading, *lines])
