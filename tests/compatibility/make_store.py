"""Makes tests/store/format-N.json: a store with every kind of key, and what it must answer.

Run it only to make the store of a new format version: python -m tests.compatibility.make_store FILE
"""

import asyncio
import json
import sys
from pathlib import Path
from unittest.mock import patch

from entropyd.core.service_config import Config
from entropyd.store import Store, pacing
from entropyd.store.manage.upkeep import Upkeep
from entropyd.store.scripts import calls
from tests.conftest import Clock, running_app
from tests.support.servers import single_server

KEYED = {"method": "POST", "url": "/v1/streams/web/events", "json": ["keyed", "é", "x" * 300]}


def fill(http, clock):
    def post(stream, counts):
        http.post(f"/v1/streams/{stream}/events", json={"counts": counts}).raise_for_status()

    http.put("/v1/streams/web", json={"windows": ["2m", "5m"]})
    http.put("/v1/streams/plain", json={"step": None})
    http.put("/v1/streams/saturated", json={"max_symbols": 4})
    http.put("/v1/streams/moving", json={"windows": ["2m"], "all_time": False})
    http.put("/v1/streams/early", json={"windows": ["3m"], "all_time": False})
    http.put("/v1/streams/empty")
    post("plain", {"huge": 10**14, "one": 1, "two": 2})
    for minute in range(0, 64, 4):
        clock.now = clock.START + 60 * minute
        post("web", {"/": 60 + minute % 7, "/about": 30, f"/page/{minute}": 1})
        if minute == 56:
            http.request(**KEYED, headers={"Idempotency-Key": "older"})
    for stream in "moving", "early":
        post(stream, {str(symbol): 1 for symbol in range(1100)})
    post("saturated", {"a": 5, "b": 3, "c": 1})
    clock.now += 60
    for stream in "moving", "early":
        post(stream, {"7": 2, "stays": 3})
    post("saturated", {"a": 1, "d": 2, "e": 4, "f": 1, "g": 1})
    post("web", {"/": 900, "/about": 1})
    clock.now += 60
    http.request(**KEYED, headers={"Idempotency-Key": "newer"})
    http.get("/v1/streams?trend=true&prefix=web")
    fill_history(http, clock)
    http.put("/v1/feeds/app", json={"streams": {"route": {"fields": ["path"], "shape": "route"}}})
    http.put("/v1/streams/split", json={"shards": 3, "windows": ["2m"], "expire": "30d"})
    post("split", {str(symbol): 1 + symbol % 4 for symbol in range(40)})


def fill_history(http, clock):
    """Steps, hours and days, of which some are shrunk and one is still growing, and an inbox."""

    def post(age, counts):
        body = {"counts": counts, "time": clock.now - age}
        http.post("/v1/streams/long/events", json=body).raise_for_status()

    http.put("/v1/streams/long", json={"history": 3, "hourly_history": 2, "all_time": False})
    post(60, {str(symbol): 1 for symbol in range(401)})
    post(3 * 86_400, {"oldest": 2, "a": 1})
    for hours in 3, 2:
        post(3600 * hours, {"a": hours, "b": 1})
    post(900, {str(symbol): 1 + 50 // (symbol + 1) for symbol in range(2100)})
    http.get("/v1/streams/long/entropy?from=0")
    post(840, {"in the inbox": 1})


async def stop_midway(config, clock):
    store = Store(config, clock)
    [view] = await store._calls.maintain(["moving"], budget=1, trend=False)
    assert view.behind
    with patch.object(pacing, "HEAD_START_MS", 1000):
        [view] = await store._calls.maintain(["early"], budget=1, trend=False)
    assert view.behind
    with (
        patch.object(pacing, "COUNTS_A_CALL", 1),
        patch.object(calls.Calls, "count_pending"),
        patch.object(Upkeep, "after_write"),
    ):
        await store.writer.write("pending", {None: {"stored": 2, "not yet counted": 1}})
    await store.registry.note_refusal("one.too.many", 5)
    await store.close()


def dump(redis):
    """Bytes are written as Latin-1. Redis's own dumps do not load on every other version."""
    readers = {
        b"hash": lambda key: [part for pair in sorted(redis.hgetall(key).items()) for part in pair],
        b"set": lambda key: sorted(redis.smembers(key)),
        b"string": lambda key: [redis.get(key)],
        b"list": lambda key: redis.lrange(key, 0, -1),
        b"zset": lambda key: [
            part
            for member, score in redis.zrange(key, 0, -1, withscores=True)
            for part in (b"%d" % score, member)
        ],
    }
    writers = {b"hash": b"HSET", b"set": b"SADD", b"list": b"RPUSH", b"zset": b"ZADD"}
    writers[b"string"] = b"SET"
    for key in sorted(redis.keys()):
        kind = redis.type(key)
        yield [part.decode("latin-1") for part in (writers[kind], key, *readers[kind](key))]


def exchanges(http, clock):
    def ask(**request):
        reply = http.request(**request).raise_for_status().json()
        return {"at": clock.now, "request": request, "reply": without_advice(reply)}

    def get(path):
        return ask(method="GET", url=f"/v1/streams{path}")

    yield get("?method=wald")
    for key in "older", "newer":
        yield ask(**KEYED, headers={"Idempotency-Key": key})
    for stream in "web", "saturated", "moving":
        yield get(f"/{stream}")
        yield get(f"/{stream}/history?method=wald")
    yield get(f"/web/top?at={clock.START}")
    yield get("/web/top?limit=100")
    for path in "history?step=1h&", "history?step=1d&", "entropy?from=0&", "entropy?from=-1h&":
        yield get(f"/long/{path}method=wald")
    yield get("/long/top?from=0&limit=3")
    yield ask(method="GET", url="/v1/feeds")
    yield ask(method="POST", url="/v1/streams/split/events", json=list(map(str, range(30, 50))))
    for stream in "split", "pending":
        yield get(f"/{stream}/history?method=wald")
    for wait in 0, 180, 180:
        clock.now += wait
        for window in "2m", "5m":
            yield get(f"?method=wald&window={window}")
        for stream in "web", "saturated", "moving", "early":
            yield get(f"/{stream}/top?window=shortest")
            yield ask(method="POST", url=f"/v1/streams/{stream}/events", json=["/", "a"])
    for row in http.get("/v1/streams").json()["streams"]:
        yield ask(method="POST", url=f"/v1/streams/{row['stream']}/verify")


def without_advice(reply):
    """Warnings may be reworded, and sizes differ between servers. Neither is stored."""
    if isinstance(reply, dict):
        return {
            name: without_advice(value)
            for name, value in reply.items()
            if name not in ("warnings", "bytes")
        }
    return list(map(without_advice, reply)) if isinstance(reply, list) else reply


def main(path):
    clock = Clock()
    with single_server() as server, running_app(Config(server.url), clock) as service:
        fill(service.http, clock)
        asyncio.run(stop_midway(service.config, clock))
        parts = {"commands": list(dump(server.client()))}
        parts["exchanges"] = list(exchanges(service.http, clock))
    sections = (
        f'"{name}": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]" for name, rows in parts.items()
    )
    with Path(path).open("x") as file:
        file.write("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1])
