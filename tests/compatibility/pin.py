"""Pin additions to the public interfaces: python -m tests.compatibility.pin"""

import json
import sys
from pathlib import Path

from entropyd.core.service_config import Config
from tests.compatibility import interfaces
from tests.conftest import running_app
from tests.support.servers import single_server

PINNED = Path(__file__).with_name("pinned")


def current_facts(http):
    http.post("/v1/streams/s/events", json=["a", "a", "b"]).raise_for_status()
    return {
        "metrics": interfaces.metric_facts(http.get("/metrics").text),
        "commands": interfaces.command_facts(),
        "python": interfaces.python_facts(),
        "http": interfaces.http_facts(http.get("/openapi.json").json()),
    }


def pinned_facts(name):
    if name == "http":
        return interfaces.http_facts(json.loads((PINNED / "openapi.json").read_text("utf-8")))
    return set((PINNED / f"{name}.txt").read_text("utf-8").splitlines())


def main():
    with single_server() as server, running_app(Config(server.url)) as service:
        current, document = current_facts(service.http), service.http.get("/openapi.json").json()
    if PINNED.exists():
        lost = [
            fact
            for name, facts in current.items()
            for fact in interfaces.lost(pinned_facts(name), facts)
        ]
        if lost:
            sys.exit("\n  ".join(["These were released and must be kept:", *sorted(lost)]))
    PINNED.mkdir(exist_ok=True)
    (PINNED / "openapi.json").write_text(json.dumps(document, indent=1) + "\n", "utf-8")
    for name in current.keys() - {"http"}:
        (PINNED / f"{name}.txt").write_text("\n".join(sorted(current[name])) + "\n", "utf-8")


if __name__ == "__main__":
    main()
