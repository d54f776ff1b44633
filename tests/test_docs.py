"""The manual against the product."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import get_args

import pytest
import typer

from entropyd.api.replies import CATALOGUE
from entropyd.cli import app
from entropyd.core.settings import Settings
from entropyd.estimation.reading import WarningCode
from entropyd_client import Client
from tests.support import require_program, wait_until
from tests.support.process import Service, clean_environment

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "clients/python/README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]
URL = "http://127.0.0.1:8000"
LOG_LINES = {
    "access.log": '192.0.2.{0} - - [18/May/2015:0{0}:05:00 +0000] "GET / HTTP/1.1" 200 5\n',
    "hadoop.log": "2015-10-18 18:0{0}:00,000 INFO [main] a.Master: Task {0} is done\n",
}


def page(name):
    return (ROOT / name).read_text("utf-8")


def examples(name, language, url):
    blocks = re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)
    return [block.replace(URL, url) for block in blocks]


def commands_in(name):
    """Each with the output that is shown after it."""
    blocks = "".join(examples(name, "console", URL))
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", blocks, re.M)


def has_the_log(url, lines):
    with Client(url) as client:
        sizes = {reading.stream: reading.n for reading in client.streams()}
    return sizes.get("access.client") == sizes.get("access.status") == lines


def outputs(commands, folder):
    """What they print, in turn. A service that one of them starts serves those that follow."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {"PATH": path, "TZ": "UTC"}
    url, lines = URL, len((folder / "access.log").read_text().splitlines())
    with ExitStack() as stack:
        for command in commands:
            if not command.startswith("entropyd serve"):
                variables = clean_environment(environment | {"ENTROPYD_URL": url})
                # curl's progress goes there too, which a terminal would not show.
                errors = subprocess.DEVNULL if command.startswith("curl") else subprocess.STDOUT
                yield subprocess.check_output(
                    command.replace(URL, url),
                    shell=True,
                    cwd=folder,
                    env=variables,
                    text=True,
                    stderr=errors,
                )
                continue
            service = Service(folder, command.split()[2:], environment)
            service.start()
            stack.callback(service.stop)
            url = service.url
            wait_until(partial(has_the_log, url, lines), "the log", 60)
            yield service.output.replace(url, URL)


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md"])
def test_the_commands_print_what_is_shown(tmp_path, name):
    """All of it, if SAMPLE_LOGS names a folder with the tutorial's logs. Else how it begins."""
    require_program("curl")
    samples = os.environ.get("SAMPLE_LOGS")
    for log, line in LOG_LINES.items():
        text = Path(samples, log).read_text() if samples else "".join(map(line.format, "7889"))
        (tmp_path / log).write_text(text)
    steps = commands_in(name)
    assert len(steps) >= 3
    printed = list(outputs([command for command, _ in steps], tmp_path))
    for (command, shown), output in zip(steps, printed, strict=True):
        if samples or command.startswith("curl"):
            assert rounded(output) == rounded(shown), command
        else:
            assert output.split()[:2] == shown.split()[:2], command


def rounded(text):
    """Machines differ in the last digits of a logarithm."""
    return re.sub(r"(\.\d{10})\d+", r"\1", text).split()


def test_the_readmes_python_prints_what_is_shown(service):
    [program] = examples("README.md", "python", service.url)
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=clean_environment(), text=True
    )
    assert rounded(printed) == rounded(program.rpartition("# ")[2])


def test_the_errors_in_the_manual_are_those_of_the_service():
    listed = re.findall(r"^\| (\d{3}) \| `(\w+)` \|", page("docs/api.md"), re.M)
    assert {code: int(status) for status, code in listed} == {
        code.value: status for code, (status, _) in CATALOGUE.items()
    }


def test_every_setting_and_warning_has_a_row():
    for setting in Settings().as_json():
        assert f"\n| `{setting}` |" in page("docs/api.md")
    for code in get_args(WarningCode):
        assert f"\n| `{code}` |" in page("docs/accuracy.md")


def test_every_option_is_documented():
    for name, command in typer.main.get_command(app).commands.items():
        manual = page(
            {"serve": "docs/operations.md", "demo": "docs/dashboard.md"}.get(
                name, "docs/sending.md"
            )
        )
        flags = {flag for option in command.params for flag in option.opts if flag[0] == "-"}
        assert flags - set(re.findall(r"--[a-z-]+", manual)) == set(), name


def test_every_query_parameter_is_documented(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    operations = [operation for path in paths.values() for operation in path.values()]
    names = {p["name"] for operation in operations for p in operation.get("parameters", [])}
    assert names - set(re.findall(r"[`?&]([\w-]+)[`=]", page("docs/api.md"))) == set()


@pytest.mark.parametrize("source", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(source):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", source.read_text("utf-8")):
        target = source.parent / name if name else source
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{name}#{anchor}"
