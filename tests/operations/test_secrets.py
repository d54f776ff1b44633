"""Passwords, ACL users, TLS and tokens. None of the secrets may be printed."""

import os
import re
import signal
import ssl
import subprocess
from pathlib import Path

import pytest

from entropyd.core.errors import StartupError
from tests.operations.links import using, warnings_of
from tests.operations.processes import refusal
from tests.operations.senders import assert_holds, connect, send
from tests.support import free_port, require_program
from tests.support.process import running_service
from tests.support.servers import TOPOLOGIES, sentinel, single_server

PASSWORD = "hunter2/@?&%"
MANUAL = Path(__file__).parents[2] / "docs/operations.md"


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=test "
        "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    command = [require_program("openssl"), *request.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


@pytest.mark.parametrize("kind", ["redis", "redis-cluster", "redis-sentinel"])
def test_every_topology_works_with_tls_and_a_password(kind, tls):
    extra = {"sentinel_password": "hunter2&too"} if "sentinel" in kind else {}
    with (
        TOPOLOGIES[kind](password=PASSWORD, tls=tls, **extra) as servers,
        running_service("--log-level", "debug", env={"ENTROPYD_REDIS_URL": servers.url}) as service,
        connect(service) as http,
    ):
        for stream in "abc":
            send(http, stream, {"x": 2, "y": 1}).raise_for_status()
            assert_holds(http, stream, {"x": 2, "y": 1})
        for server in servers.primaries():
            server.kill()
        refused = send(http, "a", {"x": 1})
        assert refused.status_code == 503
        assert "hunter2" not in refused.text + service.output


def test_a_certificate_must_be_trusted_and_for_this_host(tls):
    with TOPOLOGIES["redis"](tls=tls) as server:
        renamed = server.url.replace("127.0.0.1", "localhost")
        for url, why in (server.url.partition("?")[0], "self.signed"), (renamed, "mismatch"):
            with pytest.raises(StartupError, match=f"not trusted: .*{why}"):
                warnings_of(url)
        assert "append-only" in warnings_of(f"{renamed}&ssl_check_hostname=false")[0]


def test_closing_does_not_wait_for_the_server_to_end_its_tls(tls):
    async def sockets_left(link):
        await link.check_ready()
        pid, connected = server.info("server")["process_id"], open_files()
        os.kill(pid, signal.SIGSTOP)
        try:
            await link.close()
            return open_files() - connected
        finally:
            os.kill(pid, signal.SIGCONT)

    def open_files():
        return len(list(Path("/dev/fd").iterdir()))

    with TOPOLOGIES["redis"](tls=tls) as server:
        assert using(server.url, sockets_left) == -1


def test_an_authority_with_no_key_usage_is_trusted(tmp_path, monkeypatch):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    for request in (
        f"req -x509 {key} -subj /CN=authority -keyout ca.key -out ca.pem",
        f"req {key} -subj /CN=server -keyout key.pem -out request.pem",
        "x509 -req -in request.pem -CA ca.pem -CAkey ca.key -extfile names -out cert.pem",
    ):
        command = [require_program("openssl"), *request.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    def as_since_python_3_13(*args, make=ssl.create_default_context, **options):
        context = make(*args, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_since_python_3_13)
    port = free_port()
    lines = f"port {port}", "cert-file", "key-file", "auth-clients no"
    files = {"cert-file": f" {tmp_path}/cert.pem", "key-file": f" {tmp_path}/key.pem"}
    with TOPOLOGIES["redis"](*(f"tls-{line}{files.get(line, '')}" for line in lines)):
        url = f"rediss://127.0.0.1:{port}"
        assert "append-only" in warnings_of(f"{url}?ssl_ca_certs={tmp_path}/ca.pem")[0]
        with pytest.raises(StartupError, match="unable to get local issuer"):
            warnings_of(url)


@pytest.mark.parametrize("kind", ["valkey", "redis", "cluster"])
def test_the_documented_acl_user_can_do_everything(kind):
    [rule] = re.findall(r"^ACL SETUSER .*", MANUAL.read_text(), re.MULTILINE)
    with TOPOLOGIES[kind](password="other") as servers:
        for server in servers.primaries():
            server.run(*rule.split())
        url = servers.url.replace(":other@", "entropyd:PASSWORD@")
        with running_service("--redis-url", url) as service, connect(service) as http:
            send(http, "s", {"x": 2}, "key").raise_for_status()
            assert_holds(http, "s", {"x": 2})
            for path in "/v1/streams?trend=true", "/v1/streams/s/top", "/metrics", "/v1/status":
                http.get(path).raise_for_status()
            assert http.get("/v1/streams/s").json()["bytes"] > 0
            http.post("/v1/streams/s/verify?repair=true").raise_for_status()
            http.delete("/v1/streams/s").raise_for_status()
            assert "forbids" not in service.output
        assert not any(server.run("ACL", "LOG") for server in servers.primaries())


def test_a_refused_login_stops_the_start(tmp_path):
    with single_server("user weak on >hunter2 ~* +get", password="right") as server:
        said = refusal("--redis-url", f"redis://:hunter2@{server.address}", cwd=tmp_path)
        assert f"Cannot use Redis at {server.address}" in said
        assert "password" in said
        assert "hunter2" not in said
        for login, cause in ("", "password"), ("weak:hunter2@", "permission"):
            with pytest.raises(StartupError, match=cause):
                warnings_of(f"redis://{login}{server.address}")


def test_a_sentinel_that_wants_a_password_says_where_it_goes():
    with (
        sentinel(sentinel_password="hunter2") as group,
        pytest.raises(StartupError, match="sentinel_password"),
    ):
        warnings_of(group.url.partition("?")[0])


def test_tokens_come_from_options_variables_and_files(tmp_path):
    (tmp_path / "write").write_bytes("hunter2-w1\r\n\r\nhunter2-w2\r\n".encode("utf-8-sig"))
    with running_service(
        *("--read-token", "hunter2-r", "--write-token-file", tmp_path / "write"),
        *("--access-log", "--log-level", "debug"),
        env={"ENTROPYD_ADMIN_TOKEN": "hunter2-a"},
    ) as service:
        statuses = {}
        for token in "w1", "w2", "r", "wrong", "a":
            with connect(service, f"hunter2-{token}") as http:
                statuses[token] = (
                    send(http, "s", {"x": 1}).status_code,
                    http.get("/v1/streams/s/entropy").status_code,
                    http.delete("/v1/streams/s").status_code,
                )
        service.stop()
        assert "DELETE /v1/streams/s" in service.output
        assert "hunter2" not in service.output
    assert statuses == {
        "w1": (200, 403, 403),
        "w2": (200, 403, 403),
        "r": (403, 200, 403),
        "wrong": (401, 401, 401),
        "a": (200, 200, 204),
    }
