"""Export and import. tests/store/test_model.py also moves streams in every state."""

import gzip
import json

import pytest

from entropyd.core.config import Access, Limits
from tests.api.helpers import EVENTS, code, counts, post_steps, read

ODD = "line\u2028break\r\n é"


@pytest.fixture
def exported(http, clock):
    http.put("/v1/streams/s", json={"windows": ["5m", "1h"], "max_symbols": 2500})
    post_steps(http, [(clock.now - 60 * m, {ODD: 50, "b": 50 + m % 3}) for m in range(150)])
    http.post(EVENTS, json={"counts": {str(i): 1 for i in range(4000)}, "time": clock.now - 90_000})
    reply = http.get("/v1/streams/s/export")
    assert int(reply.headers["content-length"]) == len(reply.content)
    return reply.content


def everything(http, stream):
    asked = [
        "entropy",
        "entropy?window=1h",
        "entropy?from=-2d",
        "top?limit=2",
        "top?from=-2h",
        "history",
    ]
    asked += ["history?step=1h", "changes"]
    replies = [http.get(f"/v1/streams/{stream}/{path}").json() | {"stream": ""} for path in asked]
    return replies, counts(http, stream), http.get(f"/v1/streams/{stream}").json()["settings"]


def test_a_stream_moves_whole_to_another_server_and_carries_on(
    http, exported, start_service, clock
):
    other = start_service(clock, limits=Limits(max_body_bytes=20_000)).http
    assert len(exported) > 20_000
    assert other.put("/v1/streams/moved/import", content=exported).status_code == 201
    for _ in range(2):
        assert everything(other, "moved") == everything(http, "s")
        clock.now += 600
        http.post(EVENTS, json=["b", "new"])
        other.post("/v1/streams/moved/events", json=["b", "new"])
    assert other.post("/v1/streams/moved/verify").json()["problems"] == []


@pytest.mark.parametrize(
    "saved",
    [
        gzip.compress,
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
        lambda data: data.decode().encode("utf-16"),
        lambda data: data.replace(b"\n", b"\r"),
        lambda data: b"\n" + data.replace(b"\n", b"\n\n").rstrip(),
    ],
    ids=["gzip", "windows", "powershell", "cr", "blank lines"],
)
def test_however_the_file_was_saved(http, exported, saved):
    http.put("/v1/streams/copy/import", content=saved(exported)).raise_for_status()
    assert everything(http, "copy") == everything(http, "s")


def changed(data, kind, change):
    lines = list(map(json.loads, data.split(b"\n")[:-1]))
    change(next(line for line in lines if line["line"] == kind))
    return "\n".join(map(json.dumps, lines)).encode()


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (lambda data: data[: len(data) // 2], "line"),
        (lambda data: data[: data.rindex(b'{"line":"end"')], "cut short"),
        (lambda data: b"", "cut short"),
        (lambda data: data + data, "a second stream"),
        (lambda data: data.split(b"\n", 1)[1], "opens with"),
        (lambda data: data.replace(b"\n", b"", 1), "line 1"),
        (lambda data: b'{"symbol": "a", "count": 1}', "line 1"),
        (lambda data: changed(data, "stream", lambda s: s.update(version=3)), "version"),
        (lambda data: changed(data, "stream", lambda s: s["settings"].update(step="7s")), "step"),
        (
            lambda data: changed(data, "stream", lambda s: s["settings"].update(history="")),
            "history",
        ),
        (lambda data: changed(data, "counts", lambda s: s["counts"].update(b=-1)), ">= 1"),
        (lambda data: changed(data, "period", lambda s: s.update(profile="AAAA")), "altered"),
    ],
)
def test_a_spoiled_export_stores_nothing(http, exported, spoil, says):
    reply = http.put("/v1/streams/copy/import", content=spoil(exported))
    assert code(reply, 422) == "unreadable_body"
    assert says in reply.json()["detail"]
    assert [row["stream"] for row in http.get("/v1/streams").json()["streams"]] == ["s"]


def test_an_import_replaces_only_a_stream_with_no_events(http, exported):
    http.post("/v1/streams/used/events", json=["a"])
    assert code(http.put("/v1/streams/used/import", content=exported), 409) == "stream_exists"
    assert counts(http, "used") == {"a": 1}
    http.put("/v1/streams/unused", json={"step": "1s"})
    assert (
        http.put("/v1/streams/unused/import", content=exported).json()["settings"]["step"] == "1m"
    )


@pytest.mark.parametrize("settings", [{}, {"step": None}], ids=["steps", "no step"])
def test_a_stream_with_no_events_moves_too(http, settings):
    http.put("/v1/streams/s", json=settings)
    http.put("/v1/streams/copy/import", content=http.get("/v1/streams/s/export").content)
    http.post("/v1/streams/copy/events", json=["a"])
    assert read(http, stream="copy")["n"] == 1


def test_a_reader_cannot_hold_up_writers_by_exporting(start_service):
    http = start_service(access=Access(read_tokens=("r",), admin_tokens=("a",))).http
    assert code(http.get("/v1/streams/s/export", auth=("", "r")), 403) == "forbidden"
    assert code(http.get("/v1/streams/s/export", auth=("", "a")), 404) == "unknown_stream"


def test_an_import_can_change_the_number_of_shards(http):
    http.put("/v1/streams/s", json={"shards": 3}).raise_for_status()
    http.post("/v1/streams/s/events", json=list("abcdefgaab")).raise_for_status()
    exported = http.get("/v1/streams/s/export").content
    http.put("/v1/streams/made", json={"shards": 5})
    refused = http.put("/v1/streams/made/import?shards=2", content=exported)
    assert code(refused, 409) == "settings_conflict"
    for name, query, shards in ("same", "", 3), ("one", "?shards=1", 1), ("made", "", 5):
        made = http.put(f"/v1/streams/{name}/import{query}", content=exported)
        assert made.json()["settings"]["shards"] == shards
        assert read(http, stream=name) | {"stream": "s"} == read(http)
