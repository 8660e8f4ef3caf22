"""The `phaselife` command."""

import errno
import importlib.metadata
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from ..engine.errors import InputError, RunError
from . import audit, instant, operate, recorded
from .output import as_text, emit_json

app = typer.Typer(
    help=(
        "Value life insurance on a Markov chain of interest rates, fitted to the regulator's curve. Start with `demo`."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for panel, commands in {
    "Recorded runs": (recorded.demo, recorded.run, recorded.calibrate, recorded.value, recorded.risk),
    "Answers at once": (instant.curve, instant.contract, instant.samples, instant.synthetic),
    "Every month": (operate.init, operate.monthly, operate.serve),
}.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(audit.app, name="runs", rich_help_panel="Audit trail")


def _version(asked: bool) -> None:
    if asked:
        print(importlib.metadata.version("phaselife"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    pass


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError | RunError):
        return 2 if isinstance(error, InputError) else 1, str(error)
    if hasattr(error, "format_message"):  # a mistake in the arguments
        return 2, f"{error.format_message()} See --help." if error.format_message() else "Give a command."
    if isinstance(error, KeyboardInterrupt | typer.Abort):
        return (
            1,
            "Interrupted. Nothing half done is kept as a result; the same command goes on from any finished batches.",
        )
    if isinstance(error, OSError) and error.strerror:
        remedy = (
            "Free some space"
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            else "Check the path and its permissions"
        )
        return (
            1,
            f"{error.filename or 'A file could not be read or written'}: {error.strerror}. {remedy}, "
            "and run the command again.",
        )
    return 1, f"This is a fault in phaselife: {error!r}. Set PHASELIFE_TRACEBACK=1 to see where, and please report it."


def invoke(arguments: list[str]) -> int:
    """Run a command, and return its exit status: 0 done, 2 bad input or usage, 1 anything else."""
    command = typer.main.get_command(app)
    try:
        with command.make_context("phaselife", list(arguments)) as context:
            command.invoke(context)
    except typer.Exit as leaving:
        return leaving.exit_code
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("PHASELIFE_TRACEBACK"):
            raise
        status, message = _explain(error)
        print(f"Error: {as_text(message)}", file=sys.stderr)
        if "--json" in arguments:
            emit_json({"error": message})
        return status
    return 0


def main() -> None:
    """The entry point."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.raiseExceptions = False  # a task that Ctrl-C left running may log once Prefect's handler has closed
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    sys.exit(invoke(sys.argv[1:]))
