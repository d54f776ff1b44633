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
ORDERS = [
    "+service +client -service +service -client",
    "+client +service +service +client -client",
    "+old_client +service +client -service",
    "+service +old_client -client",
    "+old_service +service",
    "+old_service +old_client +service -client",
    "+old_service +old_client +service +client -service",
    "+old_client +old_service +client +service -client",
    # Upgrading the old service deletes files that it shared, so the client is installed again.
    "+old_service +client +service +client -service",
]
"""Each installs or upgrades (+), and removes (-). Releases up to 1.1.0 are the old ones."""


def run(*command: str | Path, cwd: Path, env: dict[str, str] = ENVIRONMENT) -> None:
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"


def pip(venv: Path, *arguments: str | Path) -> None:
    run(sys.executable, "-m", "pip", "--python", venv / "bin/python", *arguments, cwd=venv)


def install(folder: Path, requirement: str | Path) -> Path:
    run(sys.executable, "-m", "venv", "--without-pip", folder, cwd=folder.parent)
    pip(folder, "install", "--no-compile", "-c", ROOT / "constraints.txt", requirement)
    return folder / "bin"


def build_wheel(project: Path, folder: Path) -> Path:
    output = Path(tempfile.mkdtemp(dir=folder))
    run(sys.executable, "-m", "build", "--wheel", "--outdir", output, project, cwd=folder)
    return next(output.glob("*.whl"))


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


def old_wheel(name: str, packages: list[str], folder: Path) -> Path:
    """It claims the packages that an old release did. They are empty, so any use of them fails."""
    project = Path(tempfile.mkdtemp(dir=folder))
    for package in packages:
        (project / "src" / package).mkdir(parents=True)
        (project / "src" / package / "__init__.py").touch()
    (project / "pyproject.toml").write_text(f'project = {{ name = "{name}", version = "1.0.0" }}')
    return build_wheel(project, folder)


def check_side_by_side(service: Path, folder: Path) -> None:
    wheels = {
        "service": service,
        "client": build_wheel(ROOT / "clients/python", folder),
        "old_service": old_wheel("entropyd", ["entropyd", "entropyd_client"], folder),
        "old_client": old_wheel("entropyd-client", ["entropyd_client"], folder),
    }
    venv = folder / "venv"
    programs = install(venv, service)
    pip(venv, "install", "--no-deps", wheels["old_client"])
    with serving([str(programs / "entropyd"), "serve", "--workers", "2"], folder, ENVIRONMENT):
        pass
    for order in ORDERS:
        pip(venv, "uninstall", "--yes", "entropyd", "entropyd-client")
        left = list(venv.glob("lib/*/site-packages/entropyd*"))
        assert not left, f"removal left {left}"
        follow_order(order, wheels, venv)


def follow_order(order: str, wheels: dict[str, Path], venv: Path) -> None:
    """After each step, whatever is installed of this release must work."""
    installed: dict[str, str] = {}
    for step in order.split():
        wheel = step[1:]
        package = "entropyd" if wheel.endswith("service") else "entropyd-client"
        if step.startswith("+"):
            pip(venv, "install", "--no-deps", "--no-compile", "--force-reinstall", wheels[wheel])
            installed[package] = wheel
        else:
            pip(venv, "uninstall", "--yes", package)
            del installed[package]
        service, client = installed.get("entropyd"), installed.get("entropyd-client")
        try:
            if service == "service":
                run(
                    venv / "bin/entropyd", "estimate", "pyvenv.cfg", cwd=venv
                )  # It uses the client.
                run(venv / "bin/python", "-c", "import entropyd.estimation", cwd=venv)
            if client == "old_client":
                run(venv / "bin/python", "-c", "import entropyd_client", cwd=venv)
            elif service != "old_service":
                run(venv / "bin/python", "-c", "from entropyd_client import Incident", cwd=venv)
        except AssertionError as error:
            error.add_note(f"after {step} of: {order}")
            raise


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
        wheel = next(scratch.glob("*.whl"))
        checks: dict[str, Callable[[Path], None]] = {
            "service and client side by side": partial(check_side_by_side, wheel),
            "Dockerfile": check_dockerfile,
            "wheel, and the client alone": partial(check_package, wheel, with_client=True),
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
