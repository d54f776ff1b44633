"""From the command line and the environment to a Config."""

import re
from dataclasses import fields
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from entropyd.cli import app
from entropyd.cli.serving import running
from entropyd.cli.serving.running import Launch
from entropyd.core.config import Access, Config, Limits
from entropyd.core.settings import Settings

OPTIONS = typer.main.get_command(app).commands["serve"].params
EVERYTHING = {
    "host": "::1",
    "port": "9",
    "workers": "3",
    "log-level": "debug",
    "data-dir": "elsewhere",
    "fsync": "everysec",
    "max-memory": "1.5GB",
    "redis-url": "redis://somewhere",
    "redis-timeout": "250ms",
    "wait-replicas": "2",
    "key-prefix": "team",
    "read-token": "r",
    "write-token": "w",
    "admin-token": "a",
    "cors-origin": "HTTPS://One.example:443/,http://two.example:81",
    "allowed-host": "Name.example",
    "default-step": "10s",
    "default-windows": "1h,1m",
    "default-history": "7",
    "default-sensitivity": "low",
    "default-habits": "false",
    "default-kinds": "surge,scatter,new_symbols,shift,volume",
    "default-shards": "4",
    "default-expire": "2h",
    "pseudonym-key": "sixteen letters.",
    "feed": "web=web.json",
    "notify": "json://127.0.0.1:9/hook",
    "public-url": "https://ops.example.com/entropyd",
    "default-hourly-history": "5",
    "default-daily-history": "3",
    "default-lateness": "20s",
    "default-all-time": "false",
    "default-max-symbols": "8",
    "max-body": "2MiB",
    "max-line": "3kB",
    "max-depth": "4",
    "max-fields": "5",
    "sample": "64",
    "max-streams": "6",
    "max-requests-in-flight": "7",
    "max-bytes-in-flight": "1GiB",
    "upload-timeout": "1m30s",
    "max-future": "1h",
}


@pytest.fixture
def parse(monkeypatch):
    """Run the command up to the point where it would serve."""
    launched = []
    monkeypatch.setattr(running, "run_service", lambda *plan: launched.extend(plan))

    def run(*args, env=None):
        cleared = dict.fromkeys(option.envvar for option in OPTIONS)
        result = CliRunner().invoke(app, ["serve", *map(str, args)], env=cleared | (env or {}))
        assert (result.exit_code == 0) == bool(launched), result.output
        return launched or result

    return run


def test_the_defaults_are_those_of_the_config(parse):
    assert parse() == [Launch(port=8000, data_dir=Path("entropyd-data")), Config(redis_url="")]


@pytest.mark.parametrize("source", ["options", "variables"])
def test_every_value_can_be_set(parse, source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("web.json").write_text('{"streams": {"path": {}}}')
    if source == "options":
        pairs = [f"--{name}={value}" for name, value in EVERYTHING.items()]
        launch, config = parse(*pairs, "--no-auth", "--access-log", "--notify-minor")
    else:
        given = EVERYTHING | {"no-auth": "true", "access-log": "1", "notify-minor": "true"}
        names = {f"ENTROPYD_{name.upper().replace('-', '_')}": name for name in given}
        launch, config = parse(env={variable: given[name] for variable, name in names.items()})

    assert launch == Launch(
        host="::1",
        port=9,
        workers=3,
        no_auth=True,
        data_dir=Path("elsewhere"),
        fsync="everysec",
        max_memory_bytes=1_500_000_000,
        log_level="DEBUG",
        access_log=True,
    )
    origins = ("https://one.example", "http://two.example:81")
    assert config == Config(
        redis_url="redis://somewhere",
        key_prefix="team",
        redis_timeout_s=0.25,
        wait_replicas=2,
        defaults=Settings(
            10, (60, 3600), 7, 20, False, 8, 5, 3, "low", 7200, 4, False, ("silence",)
        ),
        limits=Limits(2 * 2**20, 3000, 4, 5, 6, 7, 2**30, 90, 3600),
        access=Access(("r",), ("w",), ("a",), origins, ("name.example",)),
        notify_urls=("json://127.0.0.1:9/hook",),
        notify_minor=True,
        sample=64,
        pseudonym_key=b"sixteen letters.",
        public_url="https://ops.example.com/entropyd",
        feeds=(("web", b'{"streams":{"path":{}}}'),),
    )
    usual = Config(redis_url="")
    for part in None, "defaults", "limits", "access":
        given, default = (getattr(each, part) if part else each for each in (config, usual))
        for name in {field.name for field in fields(given)} - {"data_dir"}:  # That is in `launch`.
            assert getattr(given, name) != getattr(default, name), f"{name} has no option"


@pytest.mark.parametrize(("step", "expected"), [("1h", (3600, (3600,))), ("none", (None, ()))])
def test_a_step_alone_adjusts_the_windows(parse, step, expected):
    _, config = parse("--default-step", step)
    assert (config.defaults.step_s, config.defaults.windows_s) == expected


def test_the_port_variable_that_kubernetes_injects_is_ignored(parse):
    launch, _ = parse(env={"ENTROPYD_PORT": "tcp://127.0.0.1:80"})
    assert launch.port == 8000


@pytest.mark.parametrize("blank", ["", " \n"])
def test_a_blank_variable_is_no_token(parse, blank):
    _, config = parse(env={"ENTROPYD_ADMIN_TOKEN": blank})
    assert not config.access.has_tokens


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_secret_files_are_read_however_they_were_saved(parse, tmp_path, encoding):
    (tmp_path / "tokens").write_bytes("one \r\n\r\ntwo".encode(encoding))
    (tmp_path / "url").write_bytes("redis://host\r\n".encode(encoding))
    _, config = parse(
        "--read-token-file", tmp_path / "tokens", "--redis-url-file", tmp_path / "url"
    )
    assert (config.access.read_tokens, config.redis_url) == (("one", "two"), "redis://host")


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--admin-token", "", "visible ASCII"),
        ("--admin-token", "two secret words", "visible ASCII"),
        ("--admin-token-file", "/dev/null", "is empty"),
        ("--admin-token-file", "secret", "cannot be read"),
        ("--redis-url", "", "is empty"),
        ("--wait-replicas", "1", "--redis-url"),
        ("--key-prefix", "{a}", "key prefix"),
        ("--port", "65536", "0 to 65535"),
        ("--workers", "0", "--workers"),
        ("--max-body", "lots", "such as 500kB"),
        ("--max-body", "0", "above 0"),
        ("--redis-timeout", "0s", "at least"),
        ("--upload-timeout", "soon", "not a duration"),
        ("--default-windows", "90s", "multiple of the step"),
        ("--default-all-time", "perhaps", "true or false"),
        ("--cors-origin", "example.com", "https://"),
        ("--allowed-host", "example.com:80", "no scheme or port"),
    ],
)
def test_a_bad_value_names_its_cause(parse, flag, value, cause):
    result = parse(flag, value)
    assert cause in result.output
    assert "secret" not in result.output


def test_help_groups_the_options():
    text = CliRunner().invoke(app, ["serve", "--help"]).output
    first = text.partition("To begin:")[2].partition("\n\n")[0]
    assert re.findall(r"^  (--\S+)", text, re.M)[:6] == re.findall(r"^  (--\S+)", first, re.M)
    assert re.search(r"^Limits:\n +--max-body SIZE", text, re.MULTILINE)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--follow", "."], '"*.log"'),
        (["--follow", "-"], "entropyd send"),
        (["--follow", "a", "--prefix", "a/b"], "prefix"),
        (["--fields", "path"], "goes with --follow"),
        (["access.log"], "--follow access.log"),
        (["--feed", "web.json"], "NAME=FILE"),
        (["--feed", "web=web.json"], "web.json: streams"),
    ],
)
def test_a_mistake_about_logs_stops_the_start(parse, tmp_path, monkeypatch, flags, advice):
    monkeypatch.chdir(tmp_path)
    Path("web.json").write_text("{}")
    assert advice in parse(*flags).output


def test_variables_that_were_meant_for_send_are_passed_over(parse):
    launch, config = parse(
        env={"ENTROPYD_FOLLOW": "true", "ENTROPYD_FEED": "web.json", "ENTROPYD_PREFIX": "web"}
    )
    assert (launch.following, config.feeds) == (None, ())
