"""A feed's incident through late events, mutes, upgrades and the service's own troubles."""

import json

import pytest
from msgspec import msgpack

from entropyd.core.config import Limits
from entropyd.core.errors import Code, EntropydError
from entropyd.store import END_OF_TIME
from tests.api.test_incidents import requests_of
from tests.estimation.test_changes import flood, usual
from tests.store.incidents.rounds import live, start, tell
from tests.support.servers import full


def listed(bench):
    bench.run(bench.engine.listing.catch_up(""))
    return bench.run(bench.engine.listing.incidents("", 0, END_OF_TIME, None, 100))


def statuses(hook):
    return [(each["status"], each["incident"]["id"]) for each in hook.messages]


def go_on(workers, clock, steps_by_stream):
    for steps in zip(*steps_by_stream.values(), strict=True):
        for name, step in zip(steps_by_stream, steps, strict=True):
            workers[0].write(step, name=name)
        clock.now += 60
        tell(workers)


def test_the_end_comes_only_after_a_long_flood_stops(workers, hook, clock):
    start(workers, clock)
    live(workers, clock, [flood(step, 0, events=900) for step in usual()[21:70]])
    assert hook.titles == ["s: a surge"]
    assert [each.is_over for each in listed(workers[1])] == [False]
    live(workers, clock, usual()[70:110])
    assert statuses(hook) == [("firing", "s-20260101T000000Z"), ("resolved", "s-20260101T000000Z")]
    assert hook.messages[1]["message"].startswith("It lasted 50m, from 2026-01-01 00:00:00 UTC")
    assert len(listed(workers[1])) == 1


def test_an_incident_of_long_steps_is_told_once(workers, hook, clock):
    step_s = 4 * 3600
    workers[0].configure(step="4h", windows=[])
    workers[0].write_tally({clock.now - step_s * (20 - at): usual()[at] for at in range(20)})
    for step in usual()[20], flood(usual()[21], 0, events=900), *usual()[22:26]:
        clock.now += step_s - 1
        workers[0].write(step)
        clock.now += 1
        tell(workers)
    assert hook.titles == ["s: a surge", "s: the incident has ended"]


def test_incidents_are_listed_while_mutes_cannot_be_read(workers, clock):
    start(workers, clock)
    bench = workers[0]
    bench.redis.set(bench.key("mutes", "!notices"), "of another type")
    snapshots = bench.run(bench.store.reader.survey(""))
    [(feed, _, is_muted)] = bench.run(bench.engine.listing.ongoing(snapshots))
    assert ([each.feed for each in listed(bench)], feed, is_muted) == (["s"], "s", False)


def test_an_id_outlasts_late_events_that_move_the_start(workers, hook, clock):
    history = {clock.now - 60 * (20 - at): step for at, step in enumerate(usual()[:21])}
    workers[0].write_tally(history, name="web.late")
    start(workers, clock, ["web.early"])
    workers[0].write({"flooder": 900}, at=clock.START - 120, name="web.late")
    go_on(workers, clock, {"web.early": usual()[21:31], "web.late": usual()[31:41]})
    [incident] = listed(workers[1])
    assert (incident.id, incident.start) == ("web-20260101T000000Z", clock.START - 120)
    assert statuses(hook) == [("firing", incident.id), ("resolved", incident.id)]
    assert workers[0].run(workers[0].engine.listing.incident(incident.id)) == incident


def test_a_flood_is_told_while_a_host_is_silent(workers, hook, clock):
    for name in "web.client:a", "web.client:b":
        history = {clock.now - 60 * (40 - at): step for at, step in enumerate(usual()[:40])}
        workers[0].write_tally(history, name=name)
    go_on(workers, clock, {"web.client:a": usual()[40:43], "web.client:b": usual()[40:43]})
    go_on(workers, clock, {"web.client:a": usual()[43:60]})
    go_on(workers, clock, {"web.client:a": [flood(step, 0, events=900) for step in usual()[60:66]]})
    assert hook.titles == ["web: a silence", "web: a surge"]
    assert hook.messages[0]["message"].startswith(
        "Events stopped, from a usual 500 a minute, in web.client:b"
    )
    assert hook.messages[1]["message"].startswith('client "flooder" rose from 0% to 64%')
    assert len(set(statuses(hook))) == 2


def test_a_silence_of_a_day_is_closed_as_the_new_usual(workers, hook, clock):
    workers[0].write_tally({clock.now - 60 * ago: {"a": 20} for ago in range(40, 0, -1)})
    live(workers, clock, [{"a": 20}] * 3)
    for wait in 300, 86_400, 86_400:
        clock.now += wait
        tell(workers)
    live(workers, clock, [{"a": 20}] * 5)
    assert hook.titles == ["s: a silence", "s: the incident is closed as the new usual"]
    assert "the new usual" in hook.messages[1]["incident"]["description"]


def test_a_muted_incident_is_told_only_if_it_outlasts_the_mute(workers, hook, clock):
    mute = workers[0].store.mutes.put
    for prefix, for_s in ("s", 150), ("brief", 3600), ("we", 3600), ("api.path", 3600):
        workers[0].run(mute(prefix, for_s))
    start(workers, clock, ["s", "brief.path", "web.path", "api.path", "api.client"])
    assert sorted(hook.titles) == ["api: a surge", "web: a surge"]
    bench = workers[1]
    ongoing = bench.run(bench.engine.listing.ongoing(bench.run(bench.store.reader.survey(""))))
    muted = {feed: is_muted for feed, _, is_muted in ongoing}
    assert muted == {"api": False, "brief": True, "s": True, "web": False}
    workers[0].run(mute("web", 3600))
    floods = [flood(step, 0, events=900) for step in usual()[21:26]]
    go_on(workers, clock, {"s": floods, "brief.path": usual()[21:26], "web.path": usual()[21:26]})
    assert sorted(hook.titles[2:4]) == ["s: a surge", "web: the incident has ended"]
    assert not [title for title in hook.titles if title.startswith("brief")]


def test_an_unreadable_stream_neither_ends_its_incident_nor_hides_another(workers, hook, clock):
    start(workers, clock, ["web.a"])
    bench = workers[0]
    bench.redis.delete(bench.key("state", "web.a"))
    bench.redis.set(bench.key("state", "web.a"), "not a hash")
    clock.now += 600
    start(workers, clock, ["web.b"])
    assert hook.titles == ["web: a surge"] * 2
    bench.delete("web.a")
    clock.now += 60
    tell(workers)
    assert statuses(hook)[2:] == [("resolved", "web-20260101T000000Z")]


def test_what_release_1_1_told_is_ended_but_not_told_again(workers, hook, clock):
    def notice(stream, title, is_end):
        fields = {
            "stream": stream,
            "is_end": is_end,
            "title": f"{stream}: {title}",
            "text": "Text.",
        }
        return json.dumps(fields | {"start": clock.START})

    # The keys are as 1.1.0's report_incidents.lua leaves them. One beginning has yet to be sent.
    redis, names = workers[0].redis, ["web.client", "web.path"]
    told, log, targets = (workers[0].key(key, "!notices") for key in ("told", "log", "targets"))
    for name in names:
        ended = notice(name, "the incident has ended", True)
        redis.hset(told, name, msgpack.encode([f"{clock.START:012}", False, ended]))
    redis.zadd(log, {f"1 {notice('web.path', 'a surge', False)}": 1})
    redis.hset(targets, "last", 1)
    for worker in workers:
        worker.store.has_migrated.clear()
        worker.run(worker.store.migrate())

    start(workers, clock, names)
    go_on(workers, clock, {name: [flood(usual()[21], 0, events=900)] for name in names})
    assert (hook.titles, redis.exists(told)) == (["web.path: a surge"], 0)
    go_on(workers, clock, dict.fromkeys(names, usual()[22:30]))
    assert hook.titles[1:] == ["web: the incident has ended"]


def test_a_full_store_is_told_once_and_so_is_its_end(workers, hook, clock):
    with full(workers[0].topology):
        for _ in range(3):
            tell(workers)
            clock.now += 40
    assert hook.titles == ["entropyd: the store is full"]
    for _ in range(3):
        clock.now += 40
        tell(workers)
    assert hook.titles[1:] == ["entropyd: the store has room again"]
    assert [each["status"] for each in hook.messages] == ["firing", "resolved"]


def test_refused_streams_and_a_missing_feed_are_told_once(open_bench, hook, clock):
    config = {"notify_urls": (hook.url,), "limits": Limits(max_streams=1)}
    first = open_bench(**config)
    pair = first, open_bench(first.prefix, **config)
    first.write({"a": 1})
    for worker in pair * 2:
        with pytest.raises(EntropydError):
            worker.run(worker.engine.admission.write("another", {None: {"a": 1}}, None))
        worker.engine.admission.note_missing_feed("web")
        tell(pair)
        clock.now += 400
    assert hook.titles == [
        "entropyd: events of new streams are refused",
        "entropyd: a feed is missing",
    ]
    assert "/v1/ingest/web" in hook.messages[1]["message"]
    clock.now += 400
    tell(pair)
    assert [each["status"] for each in hook.messages[2:]] == ["resolved"] * 2


@pytest.mark.parametrize(("wait", "leader"), [(0, "client"), (60, "path")])
def test_a_first_message_waits_a_step_for_a_stream_that_is_not_scored_yet(
    workers, hook, clock, monkeypatch, wait, leader
):
    scores, put = workers[0].store.scores, workers[0].store.scores.put
    for field in "client", "path":
        history = {clock.now - 60 * (20 - at): requests_of(at, False)[field] for at in range(20)}
        workers[0].write_tally(history | {None: requests_of(20, True)[field]}, name=f"web.{field}")
    tell(workers)

    async def put_all_but_clients(snapshot, **values):
        if snapshot.name == "web.client":
            raise EntropydError(Code.STORE_UNAVAILABLE, "the connection was lost")
        return await put(snapshot, **values)

    monkeypatch.setattr(scores, "put", put_all_but_clients)
    for seconds in 60, wait:
        clock.now += seconds
        tell(workers[:1])
    tell(workers[1:])
    assert [each["message"].split()[0] for each in hook.messages] == [leader]
