"""Starting where the system has no temporary directory."""

import os
import subprocess

import pytest

from tests.operations.processes import refusal
from tests.operations.senders import assert_holds, connect, send
from tests.support.process import ENTROPYD, clean_environment, running_service

# A read-only mount needs privileges, so Python is made to find only these directories writable.
# It also finds no jemalloc, since the search for a library that is absent uses a temporary file.
SITE_CUSTOMIZE = """
import ctypes.util, errno, os, sys

def refuse_other_places(event, args):
    if event in ("tempfile.mkstemp", "tempfile.mkdtemp") or (event == "open" and is_new(args)):
        if not os.path.abspath(args[0]).startswith({writable!r}):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))

def is_new(args):
    return isinstance(args[0], str) and args[2] & os.O_EXCL

sys.addaudithook(refuse_other_places)
ctypes.util._findSoname_ldconfig = lambda name: None
"""


@pytest.fixture
def writable_only(tmp_path):
    def environment(*writable):
        text = SITE_CUSTOMIZE.format(writable=tuple(map(str, writable)))
        (tmp_path / "sitecustomize.py").write_text(text)
        paths = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
        return {"PYTHONPATH": os.pathsep.join(paths)}

    return environment


@pytest.mark.parametrize(
    ("name", "workers", "also_writable"), [("data", 2, []), ("данные", 1, ["/dev/shm"])]
)
def test_the_embedded_valkey_works(tmp_path, writable_only, name, workers, also_writable):
    env = writable_only(tmp_path / name, *also_writable)
    counts = {f"{number:0200}": 1 for number in range(12_000)}
    flags = "--data-dir", tmp_path / name, "--workers", workers
    with (
        running_service(*flags, env=env, new_python=True) as service,
        connect(service) as http,
    ):
        send(http, "s", counts).raise_for_status()
        exported = http.get("/v1/streams/s/export").raise_for_status().content
        assert len(exported) > 4 * 2**20  # It has waited in a temporary file.


def test_several_workers_work_with_a_redis_url(writable_only, valkey):
    flags = "--redis-url", valkey.url, "--key-prefix", "read-only-root", "--workers", 2
    with (
        running_service(*flags, env=writable_only("/dev/shm"), new_python=True) as service,
        connect(service) as http,
    ):
        send(http, "s", {"a": 1}).raise_for_status()
        assert_holds(http, "s", {"a": 1})


def test_what_cannot_work_says_what_to_change(tmp_path, writable_only, valkey):
    env = writable_only(tmp_path / "данные")
    said = refusal("--redis-url", valkey.url, "--workers", 2, cwd=tmp_path, env=env)
    assert "Set TMPDIR" in said
    assert "--workers 1" in said
    assert "Set TMPDIR" in refusal("--data-dir", "данные", cwd=tmp_path, env=env)
    assert "on a volume" in refusal(cwd=tmp_path, env=env)


def test_the_demo_says_what_to_change(tmp_path, writable_only):
    env = clean_environment(writable_only(tmp_path / "nowhere"))
    command = [ENTROPYD, "demo", "--port", "0"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
    assert (done.returncode, "Set TMPDIR" in done.stderr) == (1, True)
