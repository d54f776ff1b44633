"""The manual against the product. In a shown output, … stands for any text."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from docs.reference import reference
from tests.cli.logs import access_log, requests
from tests.support import free_port, require_program, wait_until
from tests.support.process import Service, clean_environment

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "clients/python/README.md",
    *sorted(ROOT.glob("docs/*.md")),
]
URL = "http://127.0.0.1:8000"


def page(name):
    return (ROOT / name).read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def commands_in(name):
    """Each with the output that is shown after it."""
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks(name, "console")), re.M)


def shell(command, folder, url):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    variables = {"PATH": path, "TZ": "UTC", "ENTROPYD_URL": url, "no_proxy": "127.0.0.1"}
    done = subprocess.run(
        ["sh", "-ec", command.replace(URL, url).replace("curl ", "curl -fsS ")],
        cwd=folder,
        env=clean_environment(variables),
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def assert_as_shown(printed, shown):
    parts = (re.escape(" ".join(part.split())) for part in shown.split("…"))
    assert re.fullmatch(".*".join(parts), " ".join(printed.split())), printed


def test_the_readmes_commands_print_what_is_shown(service, tmp_path):
    require_program("curl")
    (tmp_path / "shop.py").write_text(blocks("docs/tutorial.md", "python")[0])
    shell("python3 shop.py > shop.log", tmp_path, service.url)
    steps = commands_in("README.md")
    assert len(steps) >= 3
    for command, shown in steps:
        assert_as_shown(shell(command, tmp_path, service.url), shown)


def test_the_tutorial_goes_as_it_says(tmp_path):
    port, url, told = str(free_port()), URL, tmp_path / "told"
    for name, program in zip(("shop", "hook"), blocks("docs/tutorial.md", "python"), strict=True):
        (tmp_path / f"{name}.py").write_text(program.replace("9000", port))
    with ExitStack() as stack, told.open("w") as output:
        hook = subprocess.Popen([sys.executable, "hook.py"], cwd=tmp_path, stdout=output)
        stack.enter_context(hook)
        stack.callback(hook.kill)
        for command, shown in commands_in("docs/tutorial.md"):
            if not command.startswith("entropyd serve"):
                assert_as_shown(shell(command, tmp_path, url), shown)
                continue
            service = Service(tmp_path, command.replace("9000", port).split()[2:], {})
            service.start()
            stack.callback(service.stop)
            url = service.url
            assert_as_shown(service.output.replace(url, URL), shown)
            wait_until(lambda: "http" in told.read_text(), "the message", 90)
    assert_as_shown(told.read_text(), *blocks("docs/tutorial.md", "text"))


@pytest.mark.parametrize("name", ["sending", "logs", "incidents"])
def test_a_task_pages_commands_work(service, tmp_path, name):
    """Apart from those that go on for ever, or that need another program's address or key."""
    require_program("curl")
    (tmp_path / "access.log").write_bytes(access_log(requests(50)))
    (tmp_path / "dnsmasq.log").write_text("query[A] example.org from 192.0.2.1\n")
    (tmp_path / "web.json").write_text(*blocks("docs/logs.md", "json"))
    record = {"time": 1767614400, "host": "a", "path": "/", "client": "192.0.2.1", "status": 200}
    (tmp_path / "web.jsonl").write_text(json.dumps(record))
    for query in "fields=path,status", "fields=path&by=host":
        service.http.post(f"/v1/ingest/web?{query}&time_field=none", json=[record])
    lines = "".join(blocks(f"docs/{name}.md", "sh")).splitlines()
    lines = [it for it in lines if not re.search("entropyd serve|notifications|openssl", it)]
    assert len(lines) >= 5
    shell("\n".join(lines), tmp_path, service.url)


def test_the_reference_is_current():
    assert page("docs/reference.md") == reference() + "\n", "run `make docs`"


@pytest.mark.parametrize("source", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(source):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", source.read_text("utf-8")):
        target = source.parent / name if name else source
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{name}#{anchor}"
