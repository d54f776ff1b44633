import os
import subprocess

import httpx
import pytest
from typer.testing import CliRunner

from entropyd.cli import app
from entropyd_client import Client
from tests.cli.tail import Tail
from tests.support.process import ENTROPYD, clean_environment
from tests.support.proxy import proxy_to


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in os.environ.keys() - clean_environment().keys():
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / ".state"))


@pytest.fixture
def client(service, monkeypatch):
    """Asking for it also points the commands at the service."""
    monkeypatch.setenv("ENTROPYD_URL", service.url)
    with Client() as client:
        yield client


@pytest.fixture
def tail(client):
    tails = []

    def tail(*given, **options):
        tails.append(Tail(client, *given, **options))
        return tails[-1]

    yield tail
    for each in tails:
        each.close()


@pytest.fixture
def small_pieces(monkeypatch):
    """Makes a short log take many reads and requests."""
    monkeypatch.setattr("entropyd.cli.sending.counting._READ_BYTES", 2_000)
    monkeypatch.setattr("entropyd.cli.sending.counting._PIECE_BYTES", 5_000)
    monkeypatch.setattr("entropyd.formats.reader._HEAD_CHARS", 2_000)


@pytest.fixture
def proxy(service):
    with proxy_to(httpx.URL(service.url).port) as proxy:
        yield proxy


@pytest.fixture
def run():
    """Run a command in this process, which is quick, and check its exit code."""

    def run(line, *more, code=0):
        result = CliRunner().invoke(app, [*line.split(), *more], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def start():
    """Start a command in a process of its own, for pipes, signals and terminals."""
    started = []

    def start(line, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen([ENTROPYD, *line.split()], **pipes | options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
