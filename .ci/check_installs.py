"""Install entropyd in each way that users do, outside the checkout, and use what was installed."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import httpx

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("ENTROPYD_", "PYTHON"))}
TOKEN = "packaging-check"
CLIENT_ALONE = """
import importlib.util, sys
import entropyd_client
for name in "entropyd", "fastapi", "numpy":
    assert importlib.util.find_spec(name) is None, f"{name} came with the client"
with entropyd_client.Client(sys.argv[1], token=sys.argv[2]) as client:
    assert client.entropy("letters").n == 10
"""


def run(*command: str | Path, cwd: Path, env: dict[str, str] = ENVIRONMENT) -> None:
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"


def install(folder: Path, requirement: str | Path) -> Path:
    run(sys.executable, "-m", "venv", "--without-pip", folder, cwd=folder.parent)
    pip = [sys.executable, "-m", "pip", "--python", str(folder / "bin/python"), "install"]
    run(*pip, "--no-compile", "-c", ROOT / "constraints.txt", requirement, cwd=folder)
    return folder / "bin"


@contextmanager
def serving(command: list[str], folder: Path, env: dict[str, str]) -> Iterator[str]:
    log = folder / "output"
    env = env | {"ENTROPYD_PORT": "0", "ENTROPYD_ADMIN_TOKEN": TOKEN}
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=folder, env=env, stdout=output, stderr=output) as service,
    ):
        try:
            deadline = time.monotonic() + 120
            while not (url := re.search(r"http://127\.0\.0\.1:\d+", log.read_text())):
                assert service.poll() is None, log.read_text()
                assert time.monotonic() < deadline, log.read_text()
                time.sleep(0.1)
            use_service(url[0])
            yield url[0]
        finally:
            service.terminate()
    assert service.returncode == 0, log.read_text()


def use_service(url: str) -> None:
    with httpx.Client(base_url=url, auth=("", TOKEN), trust_env=False, timeout=30) as http:
        http.post("/v1/streams/letters/events", json=["a", "b"] * 5).raise_for_status()
        reading = http.get("/v1/streams/letters/entropy").raise_for_status().json()
        assert abs(reading["entropy"] - sum(1 / k for k in range(5, 10))) < 1e-12, reading
        for path in "/", "/docs":
            page = http.get(path).raise_for_status()
            assets = re.findall(r'<(?:script|link)\b[^>]*(?:src|href)="(?!data:)([^"]+)', page.text)
            assert assets, f"{path} loads no script or style"
            for asset in assets:
                http.get(page.url.join(asset)).raise_for_status()


def check_package(requirement: str | Path, folder: Path, *, with_client: bool = False) -> None:
    programs = install(folder / "venv", requirement)
    [installed] = folder.glob("venv/lib/*/site-packages/entropyd")
    source = ROOT / "service/entropyd"
    tracked = subprocess.check_output(["git", "ls-files"], cwd=source, text=True).splitlines()
    missing = [name for name in tracked if not (installed / name).exists()]
    assert not missing, f"left out of the package: {missing}"
    with serving([str(programs / "entropyd"), "serve"], folder, ENVIRONMENT) as url:
        run(programs / "entropyd", "show", "letters", "--url", url, "--token", TOKEN, cwd=folder)
        if with_client:
            python = install(folder / "client", ROOT / "clients/python") / "python"
            run(python, "-c", CLIENT_ALONE, url, TOKEN, cwd=folder)


def check_dockerfile(folder: Path) -> None:
    """Follow the Dockerfile with no engine: its folders move under ours, and USER is ignored.

    Its Debian packages are not installed, but must be among those that this machine has.
    """
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    text = re.sub(r"(?<=[ =])(?=/(?:src|opt|data)\b)", str(folder), text)
    allowed = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    env = ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    here, commands = folder, {}
    for instruction, rest in re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE):
        words = [word for word in shlex.split(rest) if not word.startswith("--")]
        if instruction == "WORKDIR":
            (here := Path(rest)).mkdir()
        elif instruction == "COPY":
            for name in words[:-1]:
                assert "--from" in rest or name in allowed, f".dockerignore leaves out {name}"
                source, target = ROOT / name, here / words[-1]
                if source != target:
                    (shutil.copytree if source.is_dir() else shutil.copy)(source, target)
        elif instruction == "RUN" and words[0] == "apt-get":
            packages = words[words.index("install") + 1 : words.index("rm") - 1]
            run("dpkg-query", "--show", *(name for name in packages if name[0] != "-"), cwd=here)
        elif instruction == "RUN":
            run("sh", "-c", rest, cwd=here, env=env)
        elif instruction == "ENV":
            env |= dict(word.replace("$PATH", env["PATH"]).split("=", 1) for word in words)
        elif instruction in ("ENTRYPOINT", "CMD", "HEALTHCHECK"):
            commands[instruction] = json.loads(rest[rest.index("[") :])
    shutil.rmtree(here)  # the last stage has no sources
    with serving(commands["ENTRYPOINT"] + commands["CMD"], folder, env) as url:
        env["ENTROPYD_PORT"] = url.rpartition(":")[2]
        run(*commands["HEALTHCHECK"], cwd=folder, env=env)
    assert (folder / "data/appendonlydir").is_dir()


def main() -> None:
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        scratch = Path(name)
        run(sys.executable, "-m", "build", "--outdir", scratch, ROOT, cwd=scratch)
        checks: dict[str, Callable[[Path], None]] = {
            "Dockerfile": check_dockerfile,
            "wheel, and the client alone": partial(
                check_package, next(scratch.glob("*.whl")), with_client=True
            ),
            "source archive": partial(check_package, next(scratch.glob("*.tar.gz"))),
            "git URL": partial(check_package, f"git+{ROOT.as_uri()}"),
        }
        running = {
            title: pool.submit(check, Path(tempfile.mkdtemp(dir=scratch)))
            for title, check in checks.items()
        }
        for title, outcome in running.items():
            outcome.result()
            print(f"ok: {title}", flush=True)


if __name__ == "__main__":
    main()
