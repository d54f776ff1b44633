"""The real `entropyd serve`, in a process of its own."""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from tests.support import wait_until
from tests.support.forking import ForkedCommand

ENTROPYD = str(Path(sys.executable).with_name("entropyd"))


def clean_environment(extra=None):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("ENTROPYD_")}
    return inherited | dict(extra or {})


class Service:
    """It runs in a temporary folder, which holds its data unless the arguments say otherwise.

    With `new_python` it is started as a user would, which takes a second longer than a fork. That
    is for tests of how Python itself starts, imports and exits.
    """

    def __init__(self, directory, args, env, new_python=False):
        self.directory = directory
        self.port = 0  # the first start takes any free port, and later ones keep it
        self.process = None
        self._args = [str(arg) for arg in args]
        self._env = clean_environment(env)
        self._new_python = new_python
        self._log = directory / "output"

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def pid(self):
        return self.process.pid

    @property
    def output(self):
        """Everything printed so far, by every start."""
        return self._log.read_text(errors="replace")

    def add_arguments(self, *args):
        """For the next start."""
        self._args += map(str, args)

    def start(self, probe="/readyz"):
        command = [ENTROPYD, "serve", "--port", str(self.port), *self._args]
        with self._log.open("ab") as log:
            if self._new_python:
                pipes = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
                self.process = subprocess.Popen(command, cwd=self.directory, env=self._env, **pipes)
            else:
                self.process = ForkedCommand(command, self.directory, self._env, self._log)
        with httpx.Client(trust_env=False, verify=False) as http:
            wait_until(lambda: self._answers(http, probe), "entropyd", 60, httpx.TransportError)

    def stop(self, signal_number=signal.SIGTERM):
        """Return the exit status."""
        self.process.send_signal(signal_number)
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
            self.process.wait()

    def kill(self):
        """SIGKILL the main process alone, as the kernel does when memory runs out."""
        self.stop(signal.SIGKILL)

    def children(self):
        """Return the command line of each child process, by id."""
        table = subprocess.check_output(["ps", "-A", "-ww", "-o", "pid=,ppid=,args="], text=True)
        rows = (line.split(None, 2) for line in table.splitlines())
        return {int(row[0]): row[-1] for row in rows if int(row[1]) == self.pid}

    def _answers(self, http, probe):
        assert self.process.poll() is None, f"entropyd serve ended:\n{self.output}"
        if not self.port:
            if not (printed := re.search(r"http://\S+:(\d+)", self.output)):
                return False
            self.port = int(printed[1])
        return http.get(self.url + probe).is_success


@contextmanager
def running_service(*cli_args, env=None, probe="/readyz", new_python=False):
    with tempfile.TemporaryDirectory(prefix="entropyd-", ignore_cleanup_errors=True) as directory:
        service = Service(Path(directory), cli_args, env, new_python)
        try:
            service.start(probe)
            yield service
        finally:
            with suppress(subprocess.TimeoutExpired):
                service.stop()
