"""Runs Prefect's command line until standard input closes, so that a server never outlives its parent."""

import os
import runpy
import signal
import threading
import time


def _stop_with_parent() -> None:
    os.read(0, 1)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(10)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    runpy.run_module("prefect", run_name="__main__")
