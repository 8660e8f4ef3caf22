"""Runs a command with no second process to compile in, and prints the CPU seconds that Numba took."""

import time
from unittest import mock

from numba.core import event

from phaselife.cli.main import main


class _Clock(event.Listener):  # type: ignore[misc]
    """Compilations are nested, and one thread has the compiler at a time."""

    seconds = 0.0
    _depth = 0

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self.seconds -= time.thread_time()

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.thread_time()


if __name__ == "__main__":
    clock = _Clock()
    event.register("numba:compile", clock)
    try:
        with mock.patch("phaselife.flows.session.Compiler"):
            main()
    finally:
        print(clock.seconds)
