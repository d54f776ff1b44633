"""A store that the first release wrote. tests/compatibility/make_store.py made it."""

import json
import re
from pathlib import Path

import pytest

FIXTURE = json.loads(Path(__file__).with_name("format-1.json").read_text())


def assert_holds(reply, expected, where):
    """A later release may add fields."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(reply[name], value, f"{where}.{name}")
    elif isinstance(expected, list):
        for index, (found, value) in enumerate(zip(reply, expected, strict=True)):
            assert_holds(found, value, f"{where}[{index}]")
    elif isinstance(expected, float):
        assert reply == pytest.approx(expected, rel=1e-12, abs=1e-12), where
    else:
        assert reply == expected, where


def test_it_gives_its_readings_and_carries_on(topology, start_service, clock):
    service = start_service(clock, redis_url=topology.url)
    redis, prefix = topology.client(), service.config.key_prefix
    for command, key, *values in FIXTURE["commands"]:
        stored = [value.encode("latin-1") for value in values]
        redis.execute_command(command, key.replace("entropyd", prefix, 1), *stored)
    for exchange in FIXTURE["exchanges"]:
        clock.now = exchange["at"]
        reply = service.http.request(**exchange["request"])
        assert reply.is_success, reply.text
        assert_holds(reply.json(), exchange["reply"], exchange["request"]["url"])


def test_it_holds_every_kind_of_key():
    kinds = {re.sub(r"^entropyd:(\{.*\}:)?|\d+:", "", key) for _, key, *_ in FIXTURE["commands"]}
    tables = {f"{t}:{part}" for t in ("all", "window", "step") for part in ("counts", "leaders")}
    others = "streams state points tops receipts receipts:old step:symbols step:missed"
    assert kinds == tables | set(others.split())
