"""The manual against the product."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from entropyd.api.responses.problems import CATALOGUE
from entropyd.core.stream_settings import Settings
from entropyd.estimation.cautions import WarningCode
from tests.compatibility.interfaces import commands
from tests.support import require_program
from tests.support.process import clean_environment

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "clients/python/README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]
LOG_LINE = '192.0.2.1 - - [18/May/2015:0{}:05:00 +0000] "GET / HTTP/1.1" 200 5\n'


def page(name):
    return (ROOT / name).read_text("utf-8")


def examples(name, language, url):
    blocks = re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)
    return [block.replace("http://127.0.0.1:8000", url) for block in blocks]


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md"])
def test_the_commands_print_what_is_shown(service, tmp_path, name):
    """With SAMPLE_LOG naming the tutorial's log, all of it. Otherwise, what is not of that log."""
    require_program("curl")
    sample = os.environ.get("SAMPLE_LOG")
    log = Path(sample).read_text() if sample else "".join(map(LOG_LINE.format, "7889"))
    (tmp_path / "access.log").write_text(log)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = clean_environment({"PATH": path, "ENTROPYD_URL": service.url})
    shown_blocks = "".join(examples(name, "console", service.url))
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", shown_blocks, re.M)
    assert len(steps) >= 3
    for command, shown in steps:
        printed = subprocess.check_output(
            command, shell=True, cwd=tmp_path, env=environment, text=True
        )
        if sample or command.startswith("curl"):
            assert rounded(printed) == rounded(shown), command
        else:
            assert printed.split()[0] == shown.split()[0], command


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
    for name, command in commands().items():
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
