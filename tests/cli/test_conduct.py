"""What every command owes to its user."""

import os
import pty
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import typer

import entropyd
from entropyd.cli import app
from tests.cli.logs import write
from tests.support import free_port

COMMANDS = typer.main.get_command(app).commands
CLIENT_COMMANDS = [name for name in COMMANDS if name not in ("serve", "demo")]
DOCS = Path(__file__).parents[2] / "docs"
GUIDE = "".join(page.read_text() for page in DOCS.glob("*.md"))


def flags(name):
    return {each.opts[0]: each for each in COMMANDS[name].params if each.opts[0].startswith("--")}


def test_the_version_prints_without_loading_anything_slow():
    command = [sys.executable, "-X", "importtime", "-m", "entropyd", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"entropyd {entropyd.__version__}\n"
    loaded = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"fastapi", "redis", "numpy", "httpx", "uvicorn", "rich"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_a_variable(name):
    for flag, option in flags(name).items():
        assert option.envvar == "ENTROPYD_" + flag[2:].upper().replace("-", "_")


@pytest.mark.parametrize("name", CLIENT_COMMANDS)
def test_the_examples_in_help_and_in_the_manual_parse(run, name):
    pattern = rf"^(?:.*\| | *)entropyd {name}\b([^|#\n]*)"
    examples = re.findall(pattern, run(f"{name} --help").stdout, re.MULTILINE)
    assert examples
    for example in examples + re.findall(pattern, GUIDE, re.MULTILINE):
        COMMANDS[name].make_context(name, shlex.split(example.partition(" > ")[0]))


@pytest.mark.parametrize("line", ["show", "watch", "verify", "send a --stream s"])
def test_an_absent_service(run, line):
    write("a", "a\n")
    result = run(f"{line} --url http://127.0.0.1:{free_port()}", code=3)
    assert "entropyd serve" in result.stderr
    assert result.stdout == ""


def test_a_closed_pipe_ends_it_quietly(start):
    process = start("estimate")
    process.stdout.close()
    _, errors = process.communicate(b"a\n", 30)
    assert (process.returncode, errors) == (141, b"")


def test_ctrl_c_ends_it_quietly(start):
    process = start("estimate")
    process.stdin.write(b"a\n" * 200_000)  # More than a pipe holds, so the command is reading.
    process.stdin.flush()
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=30) == (b"", b"")
    assert process.returncode == 130


def test_a_terminal_without_unicode(start):
    process = start("estimate", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert rb"\u65e5" in process.communicate("日\n".encode(), 30)[0]


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("send a --stream s", b"Sending"),
        ("watch --refreshes 1", b"STREAM"),
        ("estimate", b"name a file"),
    ],
)
def test_on_a_terminal(start, client, line, shown):
    write("a", "a\n")
    client.add("s", "a")
    ours, theirs = pty.openpty()
    start(line, stdin=theirs, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    screen = b""
    with suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
        while piece := terminal.read(4096):
            screen += piece
    assert shown in screen
    assert b"Traceback" not in screen
