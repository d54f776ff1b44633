"""The `entropyd` command in a process that is forked with its modules already imported.

Importing them takes nine tenths of a service's start, and the tests start well over a hundred.
"""

import multiprocessing
import os
import subprocess
import sys

from entropyd.cli import main

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        "entropyd.cli",
        "entropyd.cli.serving.running",
        "entropyd.api.connections",
        "entropyd.store.embedded.valkey",
        "pytest",  # tests.support imports it
    ]
)


class ForkedCommand:
    """It has as much of Popen as the tests use."""

    def __init__(self, args, cwd, env, log):
        self._args = args
        self._process = _context.Process(target=_run, args=(args, cwd, env, log))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()


def _run(args, cwd, env, log):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(output, 1)
    os.dup2(output, 2)
    sys.argv = args
    main()
