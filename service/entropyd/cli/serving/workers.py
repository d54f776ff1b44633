"""Several processes that serve, kept running until this one is told to stop."""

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
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from entropyd.core.errors import StartupError

# Serves on the socket until a signal comes, and calls back once it is ready. It must pickle.
Work = Callable[[socket.socket, Callable[[], None]], None]

_log = logging.getLogger(__name__)

_METRICS_DIR = "PROMETHEUS_MULTIPROC_DIR"
_RESTART_PAUSE_S = 0.5


def run_workers(work: Work, listeners: list[socket.socket], on_ready: Callable[[], None]) -> None:
    """Run until KeyboardInterrupt, then let each worker finish its requests."""
    context = multiprocessing.get_context("spawn")
    news, announce = context.Pipe(duplex=False)
    running: dict[int, tuple[BaseProcess, socket.socket]] = {}

    def start(listener: socket.socket) -> None:
        worker = context.Process(target=_run_worker, args=(work, listener, announce))
        worker.start()
        running[worker.sentinel] = worker, listener

    with _make_metrics_dir() as metrics_dir, news, announce:
        os.environ[_METRICS_DIR] = metrics_dir
        try:
            for listener in listeners:
                start(listener)
            starting = len(listeners)
            while True:
                for event in wait([news, *running]):
                    if not isinstance(event, int):
                        news.recv_bytes()
                        starting -= 1
                        if starting == 0:
                            on_ready()
                        continue
                    worker, listener = running.pop(event)
                    worker.join()
                    if starting > 0:
                        raise StartupError("A worker ended as it was starting.")
                    time.sleep(_RESTART_PAUSE_S)
                    _log.error("A worker ended with status %s and is replaced.", worker.exitcode)
                    start(listener)
        finally:
            for listener in listeners:
                listener.close()
            _stop([worker for worker, _ in running.values()])


def _make_metrics_dir() -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="entropyd-metrics-")
    except OSError as error:
        raise StartupError(
            f"Several workers need a temporary directory to share their metrics: {error.strerror}."
            "\nSet TMPDIR to a writable directory (with Docker, add --tmpfs /tmp), or use "
            "--workers 1."
        ) from None


def _stop(workers: list[BaseProcess]) -> None:
    with suppress(KeyboardInterrupt):  # a second Ctrl-C does not wait for requests
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join()
    for worker in workers:
        worker.kill()
        worker.join()


def _run_worker(work: Work, listener: socket.socket, announce: Connection) -> None:
    with suppress(KeyboardInterrupt):
        if hasattr(os, "setsid"):
            os.setsid()  # or Ctrl-C would arrive twice, which means "do not finish the requests"
        threading.Thread(target=_end_with_parent, daemon=True).start()
        work(listener, lambda: announce.send_bytes(b"ready"))


def _end_with_parent() -> None:
    """A worker that outlived a killed service would keep its port from the next one."""
    if parent := multiprocessing.parent_process():
        parent.join()
        shutil.rmtree(os.environ[_METRICS_DIR], ignore_errors=True)
        os._exit(1)
