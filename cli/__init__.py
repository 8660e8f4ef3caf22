"""The command line: parse, call a flow or the engine, print."""

import os

# The matrices are small, and the work is already spread over threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Prefect's log goes to its server, and not to the terminal.
os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
os.environ.setdefault("PREFECT_INTERNAL_LOGGING_LEVEL", "CRITICAL")
