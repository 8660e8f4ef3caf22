"""Notices when Prefect's server is lost or refuses us, and says so in place of whatever error that causes."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import httpx
from prefect.settings import get_current_settings

from ..engine.errors import RunError

_LOOK_SECONDS = 2
_PATIENCE_SECONDS = 12  # long enough for a restart behind a proxy
_LOST = threading.Event()


class ServerError(RunError):
    """The fault is the server's, and finished work is kept."""


def _lost(url: str, log: str) -> ServerError:
    return ServerError(
        f"The Prefect server at {url} stopped answering.{log} Start it again, and run the same command: "
        "it goes on from any finished batches."
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        for inner in getattr(error, "exceptions", ()):
            yield from _causes(inner)
        error = error.__cause__ or error.__context__


@contextmanager
def blaming(url: str, log: str = "") -> Iterator[None]:
    """Turn an error that the server caused into one that names it. `log` is a sentence on where to look."""
    try:
        yield
    except BaseException as error:
        causes = list(_causes(error))
        statuses = {cause.response.status_code for cause in causes if isinstance(cause, httpx.HTTPStatusError)}
        if statuses & {401, 403}:
            raise ServerError(
                f"The Prefect server at {url} refused the request ({min(statuses & {401, 403})}). Set "
                "PREFECT_API_AUTH_STRING or PREFECT_API_KEY; see `prefect config view`."
            ) from None
        unreachable = any(isinstance(cause, httpx.TransportError) for cause in causes) or statuses & {502, 503, 504}
        if _LOST.is_set() or (unreachable and not isinstance(error, KeyboardInterrupt)):
            raise _lost(url, log) from None
        raise


def raise_if_lost() -> None:
    """For code that takes an interrupt as a wish to stop, and so returns as if all were well."""
    if _LOST.is_set():
        raise KeyboardInterrupt


@contextmanager
def watching(is_gone: Callable[[], bool]) -> Iterator[None]:
    """Interrupt the main thread, as Ctrl-C would, once the server has been gone for a while."""
    finished = threading.Event()
    client = get_current_settings().client

    def watch() -> None:
        last_seen = time.monotonic()
        while not finished.wait(_LOOK_SECONDS):
            if not is_gone():
                last_seen = time.monotonic()
            elif time.monotonic() > last_seen + _PATIENCE_SECONDS and not finished.is_set():
                _LOST.set()
                client.max_retries = 0  # or each request on the way out would be tried for another minute
                signal.raise_signal(signal.SIGINT)
                return

    _LOST.clear()
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # as for a command started in the background
                signal.signal(signal.SIGINT, lambda number, frame: raise_if_lost())
                stack.callback(signal.signal, signal.SIGINT, signal.SIG_IGN)
            threading.Thread(target=watch, daemon=True).start()
        stack.callback(finished.set)
        yield
