"""Independent pieces of work, on all cores."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_MOST_PROCESSES = 8
"""Each takes memory, and one process gathers what they all find."""

_inherited: list[Callable[[], Any]] = []


def results_of(jobs: Sequence[Callable[[], _Result]], *, is_long: bool) -> Iterator[_Result]:
    """In order. The processes are forked, so that what the jobs read is not copied."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    if (processes := min(cores, len(jobs), _MOST_PROCESSES)) < 2 or not is_long:
        yield from (job() for job in jobs)
        return
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _begin, (jobs,))
    try:
        yield from pool.map(_run, range(len(jobs)))
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(jobs: Sequence[Callable[[], Any]]) -> None:
    _inherited[:] = jobs
    gc.set_threshold(20_000)  # The jobs make many objects, and few cycles.
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, with no traceback.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(number: int) -> Any:
    return _inherited[number]()
