"""The `phaselife` command."""

import errno
import gc
import importlib.metadata
import logging
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import Annotated

import typer

from ..engine.errors import InputError, RunError
from . import calculate, contract, monthly, runs, samples, show
from .options import register
from .output import as_text, emit_json

_EXIT_SECONDS = 15  # ample for the events of a large run to reach a server that answers
_GRACE_SECONDS = 8  # to record the interruption; a container is killed after ten
_OBJECTS_PER_COLLECTION = 200_000  # at the usual 700, a quarter of the start-up goes to collecting garbage
_INTERRUPTED = "Interrupted. Nothing half done is kept as a result; the same command goes on from any finished batches."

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
    "Recorded runs": (
        calculate.demo,
        calculate.run,
        calculate.calibrate,
        calculate.value,
        calculate.risk,
        calculate.solvency,
        calculate.one_year,
    ),
    "Answers at once": (show.curve, show.table, show.portfolio, contract.contract, samples.samples, samples.synthetic),
    "Every month": (monthly.init, monthly.monthly, monthly.serve),
}.items():
    for command in commands:
        register(app, command, panel=panel)
app.add_typer(runs.app, name="runs", rich_help_panel="Audit trail")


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
    """The exit status and the message."""
    if isinstance(error, InputError):
        return 2, error.in_full
    if isinstance(error, RunError):
        return 1, str(error)
    if hasattr(error, "format_message"):  # a mistake in the arguments
        message = error.format_message()
        return 2, f"{message} See --help." if message else "Give a command."
    if isinstance(error, KeyboardInterrupt | typer.Abort):
        return 1, _INTERRUPTED
    if isinstance(error, OSError) and error.strerror:
        place = error.filename or "A file could not be read or written"
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Check the path and its permissions"
        return 1, f"{place}: {error.strerror}. {remedy}, and run the command again."
    return 1, f"This is a fault in phaselife: {error!r}. Set PHASELIFE_TRACEBACK=1 to see where, and please report it."


def invoke(arguments: list[str]) -> int:
    """Run a command, and return its exit status: 0 done, 2 bad input or usage, 1 anything else."""
    command = typer.main.get_command(app)
    try:
        with command.make_context("phaselife", list(arguments)) as context:
            command.invoke(context)
    except typer.Exit as leaving:
        return leaving.exit_code
    except BrokenPipeError:  # the reader has what it wanted, as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("PHASELIFE_TRACEBACK"):
            raise
        status, message = _explain(error)
        print(f"Error: {as_text(message)}", file=sys.stderr)
        if "--json" in arguments:
            emit_json({"error": message})
        return status
    return 0


def _limit_the_exit(status: int) -> None:
    """On the way out, Prefect offers each unsent event to its server, which takes minutes if that is gone."""
    with suppress(OSError):
        sys.stdout.flush()
    timer = threading.Timer(_EXIT_SECONDS, os._exit, [status])
    timer.daemon = True
    timer.start()


def _end_soon_after_sigterm() -> None:
    """Python acts on a signal only between its own steps, and one step of compiled code may take minutes.

    So a thread hears of the signal too, and ends the process if it has not ended by itself. The store survives that.
    """
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        while signal.SIGTERM not in heard.recv(64):
            pass
        time.sleep(_GRACE_SECONDS)
        print(f"Error: {_INTERRUPTED}", file=sys.stderr, flush=True)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def main() -> None:
    """Run the `phaselife` command, and exit with its status."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    sys.modules.setdefault("hypothesis", None)  # type: ignore[arg-type]  # else pandera loads it, to make test data
    _end_soon_after_sigterm()
    logging.raiseExceptions = False  # a task that Ctrl-C left running may log once Prefect's handler has closed
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    status = invoke(sys.argv[1:])
    _limit_the_exit(status)
    gc.freeze()  # or the exit would search every library for cycles
    sys.exit(status)
