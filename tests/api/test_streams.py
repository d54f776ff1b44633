import pytest

from entropyd.api.replies import CATALOGUE
from entropyd.core.errors import Code
from tests.api.helpers import EVENTS, code, read

STREAM = "/v1/streams/s"
DEFAULTS = {
    "step": "1m",
    "windows": ["5m"],
    "history": 1440,
    "hourly_history": 336,
    "daily_history": 400,
    "sensitivity": "normal",
    "expire": None,
    "shards": 1,
    "habits": True,
    "kinds": ["surge", "scatter", "new_symbols", "shift", "volume", "silence"],
    "lateness": "5m",
    "all_time": True,
    "max_symbols": 10_000_000,
}


def test_create_change_show_delete(http):
    made = http.put(STREAM)
    assert (made.status_code, made.json()["settings"]) == (201, DEFAULTS)
    for _ in range(2):
        changed = http.put(STREAM, content='\ufeff{"history": 9}')
        assert (changed.status_code, changed.json()["settings"]) == (200, DEFAULTS | {"history": 9})
    http.post(EVENTS, json=["a"])
    assert code(http.put(STREAM, json={"step": "1s"}), 409) == "settings_conflict"
    assert http.put(STREAM, json=http.get(STREAM).json()["settings"]).status_code == 200
    assert http.delete(STREAM).status_code == 204
    assert code(http.get(STREAM), 404) == code(http.delete(STREAM), 404) == "unknown_stream"


@pytest.mark.parametrize(("step", "windows"), [(None, []), ("1h", ["1h"]), ("2m", ["6m"])])
def test_the_default_window_follows_the_step(http, step, windows):
    assert http.put(STREAM, json={"step": step}).json()["settings"]["windows"] == windows


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"step": "2d"}, "1d"),
        ({"step": "0s"}, "1s"),
        ({"step": 60}, "step"),
        ({"windows": ["90s"]}, "multiple"),
        ({"windows": ["0s"]}, "1s"),
        ({"step": None, "windows": ["5m"]}, "need a step"),
        ({"step": None, "all_time": False}, "nothing"),
        ({"window": ["5m"]}, "'window'"),
        ({"history": -1}, "history"),
        ({"max_symbols": 0}, "max_symbols"),
        ({"lateness": "soon"}, "lateness"),
        ([], "object"),
    ],
)
def test_bad_settings_are_named_and_create_nothing(http, settings, named):
    reply = http.put(STREAM, json=settings)
    assert code(reply, 422) == "invalid_settings"
    assert named in reply.json()["detail"]
    assert http.get("/v1/streams").json()["streams"] == []


@pytest.mark.parametrize("name", ["-a", "a b", "a{b}", "é", "a" * 201, "a%0A", "a%1B[2J"])
def test_a_bad_name_is_refused(http, name):
    reply = http.put(f"/v1/streams/{name}")
    assert code(reply, 422) == "invalid_stream_name"
    assert reply.json()["detail"].isprintable()


def test_listing_in_pages(http, clock):
    for name in "abcde":
        http.post(f"/v1/streams/{name}/events", json=["x", "y"])
    clock.now += 240
    http.post("/v1/streams/a/events", json=["z"])
    clock.now += 60
    listed, cursor = [], ""
    while cursor is not None:
        page = http.get("/v1/streams", params={"limit": 2, "cursor": cursor, "window": "5m"}).json()
        listed, cursor = listed + page["streams"], page["next"]
    assert [row["n"] for row in listed] == [1, 0, 0, 0, 0]
    assert listed == [read(http, stream=name, window="5m") for name in "abcde"]


def test_a_listing_shows_every_kind_of_stream(start_service, valkey):
    service = start_service()
    http = service.http
    kinds = {
        "damaged": {},
        "history": {"all_time": False, "windows": []},
        "plain": {"step": None},
        "windows": {"all_time": False},
    }
    for name, settings in kinds.items():
        http.put(f"/v1/streams/{name}", json=settings)
        http.post(f"/v1/streams/{name}/events", json=["a"])
    valkey.client().delete(f"{service.config.key_prefix}:{{damaged}}:all:counts")
    rows = http.get("/v1/streams?trend=true").json()["streams"]
    assert [(row["window"], row["n"]) for row in rows] == [
        (None, 0),
        (None, 0),
        (None, 1),
        ("5m", 1),
    ]
    assert rows[0]["warnings"][0]["code"] == "stream_damaged"
    assert 'entropyd_stream_readable{stream="damaged"} 0' in http.get("/metrics").text
    assert code(http.get("/v1/streams/damaged/entropy"), 409) == "stream_damaged"
    verdict = http.post("/v1/streams/damaged/verify?repair=true").json()
    assert (verdict["ok"], verdict["repaired"]) == (False, True)
    assert read(http, stream="damaged", window="5m")["n"] == 1


def test_probes_and_unknown_routes(http):
    for path in "/healthz", "/readyz", "/", "/docs", "/openapi.json", "/metrics":
        assert http.get(path).content
        reply = http.head(path)
        assert (reply.status_code, reply.content) == (200, b"")
    assert code(http.get("/v2"), 404) == code(http.get("/static/x.py"), 404) == "not_found"
    reply = http.patch(STREAM)
    assert (code(reply, 405), reply.headers["allow"]) == (
        "method_not_allowed",
        "DELETE, GET, HEAD, PUT",
    )


def test_every_code_has_a_status():
    assert CATALOGUE.keys() == set(Code)
