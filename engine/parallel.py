"""Short pieces of work on all cores, with progress, in a way that Ctrl-C can stop."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

from .errors import InputError
from .progress import report_progress

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_QUEUED = 256  # pieces handed to the threads at once, so that a million of them cost no memory
_OWN_THREAD = "phaselife-piece"


def thread_count() -> int:
    """PHASELIFE_THREADS if it is set, and else the number of processors that this process may use."""
    if given := os.environ.get("PHASELIFE_THREADS"):
        if not given.isdecimal() or not int(given):
            raise InputError(f"PHASELIFE_THREADS is {given!r}. Give a whole number from 1 up, or unset it.")
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One for each process. It is kept, since the allocator holds on to memory for every thread it has seen."""
    return ThreadPoolExecutor(threads, _OWN_THREAD)


def side_by_side(
    work: Callable[[_Item], _Result], items: Sequence[_Item], stage: str, threads: int | None = None
) -> list[_Result]:
    """The results in order. An error or an interrupt waits only for the pieces that have begun."""
    if threading.current_thread().name.startswith(_OWN_THREAD):  # a piece that waited for other pieces could hang
        return [work(item) for item in items]
    report_progress(stage)
    results = [work(item) for item in items[:1]]  # kernels compile in the first, and here that can be interrupted
    report_progress(stage, 0, len(items))
    pool = _pool(threads or thread_count(), os.getpid())
    queued = list[Future[_Result]]()
    try:
        for start in range(1, len(items), _QUEUED):
            queued = [pool.submit(work, item) for item in items[start : start + _QUEUED]]
            for piece in queued:
                results.append(piece.result())
                report_progress(stage, len(results), len(items))
    finally:
        wait([piece for piece in queued if not piece.cancel()])
    return results
