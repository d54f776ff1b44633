"""Apprise's real plugins, pointed at stand-ins, with a real store."""

import asyncio
import os
import socket
import ssl
import subprocess
from contextlib import ExitStack
from importlib import import_module

import apprise
import msgspec
import pytest
from apprise import plugins

from entropyd.core.config import Config
from entropyd.incidents.delivery import Delivery
from entropyd.store import Store
from entropyd.store.layout import Keys
from tests.notifications.notices import PUBLIC_URL
from tests.notifications.stand_ins import MailServer, WebServices, serving
from tests.support import require_program

UUID = "01234567-89ab-cdef-0123-456789abcdef"


@pytest.fixture(autouse=True)
def _only_loopback(monkeypatch):
    """A plugin that was not pointed at a stand-in must not reach its real service."""
    strays, look_up, connect = [], socket.getaddrinfo, socket.socket.connect

    def check(host):
        if host != "127.0.0.1":
            strays.append(host)
            raise OSError(f"{host} is not loopback")

    def checked_look_up(host, *rest, **options):
        check(host)
        return look_up(host, *rest, **options)

    def checked_connect(self, address):
        if self.family != socket.AF_UNIX:
            check(address[0])
        return connect(self, address)

    monkeypatch.setattr(socket, "getaddrinfo", checked_look_up)
    monkeypatch.setattr(socket.socket, "connect", checked_connect)
    monkeypatch.setattr(socket, "getfqdn", lambda *_: "localhost")
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    yield
    assert strays == []


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    path = tmp_path_factory.mktemp("tls") / "both.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=stand-in"
    request += f" -addext subjectAltName=IP:127.0.0.1 -keyout {path} -out {path}"
    subprocess.run([require_program("openssl"), *request.split()], check=True, capture_output=True)
    return path


@pytest.fixture
def web(certificate, monkeypatch):
    """Every service but mail. It has TLS, because Apprise reaches Teams in no other way."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    monkeypatch.setattr(apprise.URLBase, "throttle", lambda *_, **__: None)
    with serving(WebServices(tls)) as server:
        for scheme, attribute, path in [
            ("slack", "webhook_url", "slack"),
            ("discord", "notify_url", "discord"),
            ("tgram", "notify_url", "telegram/bot"),
            ("splunk", "notify_url", "splunk"),
            ("betterstack", "incident_url", "other"),
            *(
                (scheme, "notify_url", "other/")
                for scheme in ("firehydrant", "ilert", "incidentio", "pagertree", "signl4", "spike")
            ),
        ]:
            monkeypatch.setattr(plugins.N_MGR[scheme], attribute, f"{server.url}/{path}")
        for scheme in "pagerduty", "opsgenie", "squadcast", "jira":
            module = import_module(plugins.N_MGR[scheme].__module__)
            addresses = getattr(module, f"{scheme.upper()}_API_LOOKUP")
            for region in addresses:
                monkeypatch.setitem(addresses, region, f"{server.url}/{scheme}/{region}")
        yield server


@pytest.fixture
def mail():
    with serving(MailServer()) as server:
        yield server


@pytest.fixture
def services(web, mail):
    """Each service's URL, and its stand-in."""
    here = f"127.0.0.1:{web.port}"
    urls = {
        "slack": "slack://T000/B000/XXXX",
        "slack blocks": "slack://T000/B000/XXXX?blocks=yes",
        "discord": "https://discord.com/api/webhooks/123/token",
        "discord pings": "discord://123/token?ping=@everyone,<@%26123456789012345678>",
        "teams": f"workflows://{here}/flow/signature",
        "telegram": "tgram://123456789:token/42",
        "pagerduty": "pagerduty://routing@apikey",
        "opsgenie": "opsgenie://apikey",
        "splunk": "splunk://routing@apikey",
        "firehydrant": "firehydrant://token",
        "goalert": f"goalerts://{here}/{UUID}",
        "ilert": "ilert://key",
        "incidentio": "incidentio://SOURCE/token",
        "opsimate": f"opsimates://key@{here}",
        "pagertree": "pagertree://int_1234567",
        "signl4": "signl4://secret?status=new",
        "squadcast": "squadcast://key",
        "betterstack": "betterstack://token",
        "jira": "jira://apikey",
        "spike": f"spike://{'a' * 32}",
        "xmatters": f"xmatters://key@{here}/{UUID}",
        "webhook": f"{web.url}/hook",
        "json": f"jsons://{here}/hook",
    }
    mail_url = f"mailto://127.0.0.1:{mail.port}?from=entropyd@example.com&to=ops@example.com"
    return {name: (url, web) for name, url in urls.items()} | {"mail": (mail_url, mail)}


class Worker:
    """One worker's delivery to one target."""

    def __init__(self, runner, redis, config, clock, url, **timing):
        self.run, self.counted = runner.run, []
        self._redis, self._clock, self._keys = redis, clock, Keys(config.key_prefix)
        self.store = Store(config, clock)
        self.delivery = Delivery(
            self.store, [url], PUBLIC_URL, lambda _, sent: self.counted.append(sent), **timing
        )
        [self.target] = self.delivery.targets
        self.deliver()  # A new target starts at the log's end.

    def log(self, *notices):
        log, targets = self._keys.notices[:2]
        for notice in notices:
            number = self._redis.hincrby(targets, "last")
            self._redis.zadd(log, {b"%d %s" % (number, msgspec.json.encode(notice)): number})

    def deliver(self, rounds=1):
        """All that can be sent now. Each further round comes after the longest rest."""
        for at in range(rounds):
            if at:
                self._clock.now += 300
            while self.run(self.delivery.deliver(self.target)):
                pass

    def close(self):
        self.run(self.store.close())


@pytest.fixture
def start_worker(valkey, new_prefix, clock):
    """The workers of one test share a store."""
    config = Config(valkey.url, key_prefix=new_prefix(), redis_timeout_s=30)
    with asyncio.Runner() as runner, ExitStack() as stack:

        def start(url, **timing):
            worker = Worker(runner, valkey.client(), config, clock, url, **timing)
            stack.callback(worker.close)
            return worker

        yield start
