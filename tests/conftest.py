"""A real server on a real Redis for each test, with a clock that the test can set."""

import dataclasses
import gc
import itertools
import socket
import threading
from contextlib import ExitStack, contextmanager

import httpx
import pytest
import uvicorn
from hypothesis import HealthCheck, settings

from entropyd.api.connections import server_settings
from entropyd.core.config import Config
from tests.support import wait_until
from tests.support.servers import TOPOLOGIES, single_server

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SLOW = (
    "operations/",
    "dashboard/",
    "shippers/",
    "monitoring/test_deploy",
    "api/test_schemathesis",
    "cli/test_backup",
    "cli/test_follow",
    "client/test_middleware",
    "estimation/test_studies",
    "estimation/test_lasting",
    "formats/test_properties",
    "store/test_model",
    "store/test_concurrency",
)
"""They run other programs, whole topologies or a browser, or are long studies."""

_prefixes = (f"test{number}" for number in itertools.count())


def pytest_addoption(parser):
    parser.addoption(
        "--topology",
        default="valkey",
        help=f"What tests/store runs on, comma-separated: {', '.join(TOPOLOGIES)}.",
    )


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(SLOW):
            item.add_marker("slow")


def pytest_collection_finish():
    """Or every collection of garbage would walk all the libraries that any test imports."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_generate_tests(metafunc):
    if "topology" in metafunc.fixturenames:
        names = metafunc.config.getoption("topology").split(",")
        metafunc.parametrize("topology", names, indirect=True, scope="session")


@pytest.fixture(scope="session")
def topology(request):
    with TOPOLOGIES[request.param]() as servers:
        yield servers


@pytest.fixture(scope="session")
def valkey():
    with single_server() as server:
        yield server


class Clock:
    """Stands still at a whole hour, 2026-01-01T00:00:00Z, until a test moves it."""

    START = 1_767_225_600

    def __init__(self):
        self.now = self.START

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture(scope="session")
def new_prefix():
    return lambda: next(_prefixes)


@dataclasses.dataclass
class RunningApp:
    url: str
    http: httpx.Client
    config: Config


@contextmanager
def running_app(config, clock=None):
    server = uvicorn.Server(server_settings(config, clock))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            wait_until(lambda: server.started, "the server to start")
            with httpx.Client(base_url=url, trust_env=False, verify=False, timeout=60) as http:
                yield RunningApp(url, http, config)
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def start_service(valkey, new_prefix):
    """Start a service of its own, given a `clock` and any of Config's fields."""
    with ExitStack() as stack:

        def start(clock=None, **config):
            config = {"redis_url": valkey.url, "key_prefix": new_prefix()} | config
            config = Config(**{"redis_timeout_s": 30} | config)
            return stack.enter_context(running_app(config, clock))

        yield start


@pytest.fixture
def service(start_service):
    return start_service()
