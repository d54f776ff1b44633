"""The processes that serve, and one that follows logs, kept running until this one must stop."""

import logging
import multiprocessing
import os
import shutil
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from entropyd.core.errors import StartupError

# Serves on the socket until a signal comes, and calls back once it is ready. It must pickle.
Work = Callable[[socket.socket, Callable[[], None]], None]

_log = logging.getLogger(__name__)

_METRICS_DIR = "PROMETHEUS_MULTIPROC_DIR"
_RESTART_PAUSE_S = 0.5
_LAST_LINES_S = 4
"""For the follower to send what is left. Whatever it cannot is sent after the next start."""


def run_workers(
    work: Work,
    listeners: list[socket.socket],
    on_ready: Callable[[], None],
    follow: Callable[[], None] | None = None,
) -> None:
    """Run until KeyboardInterrupt, then let each worker finish its requests.

    `follow` sends to the workers, so it starts after them and is stopped first. It must pickle.
    """
    context = multiprocessing.get_context("spawn")
    news, announce = context.Pipe(duplex=False)
    running: dict[int, tuple[BaseProcess, Callable[[], None]]] = {}

    def start(job: Callable[[], None]) -> None:
        process = context.Process(target=_run_apart, args=(job,))
        process.start()
        running[process.sentinel] = process, job

    with _make_metrics_dir() as metrics_dir, news, announce:
        os.environ[_METRICS_DIR] = metrics_dir
        try:
            for listener in listeners:
                start(partial(work, listener, partial(_say_ready, announce)))
            starting = len(listeners)
            while True:
                for event in wait([news, *running]):
                    if not isinstance(event, int):
                        news.recv_bytes()
                        starting -= 1
                        if starting == 0:
                            on_ready()
                            if follow:
                                start(follow)
                        continue
                    process, job = running.pop(event)
                    process.join()
                    if starting > 0:
                        raise StartupError("A worker ended as it was starting.")
                    time.sleep(_RESTART_PAUSE_S)
                    who = "The follower" if job is follow else "A worker"
                    _log.error("%s ended with status %s and is replaced.", who, process.exitcode)
                    start(job)
        finally:
            _stop([process for process, job in running.values() if job is follow], _LAST_LINES_S)
            for listener in listeners:
                listener.close()
            _stop([process for process, job in running.values() if job is not follow])


def _make_metrics_dir() -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="entropyd-metrics-")
    except OSError as error:
        raise StartupError(
            "Several workers, or --follow, need a temporary directory to share their metrics: "
            f"{error.strerror}.\nSet TMPDIR to a writable directory (with Docker, add --tmpfs "
            "/tmp), or use --workers 1."
        ) from None


def _stop(workers: list[BaseProcess], patience_s: float | None = None) -> None:
    with suppress(KeyboardInterrupt):  # a second Ctrl-C does not wait for requests
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join(patience_s)
    for worker in workers:
        worker.kill()
        worker.join()


def _say_ready(announce: Connection) -> None:
    announce.send_bytes(b"ready")


def _run_apart(job: Callable[[], None]) -> None:
    with suppress(KeyboardInterrupt):
        if hasattr(os, "setsid"):
            os.setsid()  # or Ctrl-C would arrive twice, which means "do not finish the requests"
        threading.Thread(target=_end_with_parent, daemon=True).start()
        job()


def _end_with_parent() -> None:
    """A worker that outlived a killed service would keep its port from the next one."""
    if parent := multiprocessing.parent_process():
        parent.join()
        shutil.rmtree(os.environ[_METRICS_DIR], ignore_errors=True)
        os._exit(1)
