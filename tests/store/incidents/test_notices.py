"""Who is told of what, with time passed in. tests/operations has it on real processes."""

import pytest

from entropyd.incidents.progress import progress_of
from tests.estimation.test_changes import flood, usual
from tests.store.incidents.rounds import live, start, tell
from tests.support.servers import full


def test_one_message_when_it_begins_and_one_when_it_ends(workers, hook, clock):
    start(workers, clock)
    [began] = hook.messages
    assert (began["title"], began["type"]) == ("s: a surge", "warning")
    assert began["message"].startswith('"flooder" rose from 0% to 64% of events.\nIt began at 2026')
    assert began["message"].endswith("https://ops.example.com/e/#stream=s&at=2026-01-01T00:00:00Z")
    calm = usual()[30:32]
    live(workers, clock, [*calm, flood(usual()[21], 0, events=900), *calm])
    assert len(hook.messages) == 1
    live(workers, clock, usual()[40:44])
    assert hook.titles == ["s: a surge", "s: the incident has ended"]
    assert "to 2026-01-01 00:04:00 UTC" in hook.messages[1]["message"]
    live(workers, clock, [flood(usual()[22], 0, "another", 900)] * 3)
    assert hook.titles[2:] == ["s: a surge"]


@pytest.mark.parametrize("notify_minor", [False, True])
def test_a_minor_incident_is_told_only_on_request(open_bench, hook, clock, notify_minor):
    workers = [open_bench(notify_urls=(hook.url,), notify_minor=notify_minor)]
    tell(workers)
    workers[0].write_tally({clock.now - 60 * (80 - at): it for at, it in enumerate(usual()[:80])})
    live(workers, clock, [flood(usual()[80], 0, events=120)])
    assert [each["incident"]["severity"] for each in hook.messages] == ["minor"] * notify_minor


@pytest.mark.parametrize("how", ["silence", "deletion"])
def test_an_incident_ends_with_its_stream(workers, hook, clock, how):
    start(workers, clock)
    clock.now += 400 * (how == "silence")
    if how == "deletion":
        workers[0].delete()
    for wait in 0, 86_400, 0:
        clock.now += wait
        tell(workers)
        assert hook.titles == ["s: a surge", "s: the incident has ended"]


def test_nothing_is_kept_of_a_deleted_feed(workers, clock):
    start(workers, clock)
    workers[0].delete()
    tell(workers)
    assert (
        workers[0].redis.exists(
            *(workers[0].key(it, "!notices") for it in ("records", "incidents:s"))
        )
        == 0
    )


@pytest.mark.parametrize(("ago", "calm_after"), [(86_400, 0), (0, 5)])
def test_loading_a_log_tells_nobody(workers, hook, clock, ago, calm_after):
    steps = [*usual()[:20], flood(usual()[20], 0, events=900), *usual()[21:][:calm_after]]
    first = clock.now - ago - 60 * len(steps)
    workers[0].write_tally({first + 60 * at: step for at, step in enumerate(steps)})
    tell(workers)
    assert progress_of(workers[0].scored()).change
    assert hook.messages == []


def test_each_feed_has_its_own_incident(workers, hook, clock):
    start(workers, clock, ["api.path", "web.path", "web.client:a", "web:a", "webshop.path"])
    assert sorted(hook.titles) == ["api: a surge", "web: a surge", "webshop: a surge"]
    incident = hook.messages[hook.titles.index("web: a surge")]["incident"]
    assert incident["streams"] == ["web.client:a", "web.path", "web:a"]


def test_a_target_that_is_down_is_tried_again_later(workers, hook, clock):
    hook.is_down = True
    start(workers, clock)
    assert hook.refusals == 1
    clock.now += 2
    tell(workers)
    hook.is_down = False
    clock.now += 3
    tell(workers)
    assert (hook.refusals, hook.messages) == (2, [])
    clock.now += 1
    tell(workers)
    assert hook.titles == ["s: a surge"]


def test_a_notice_outlives_a_worker_that_dies_sending_it(workers, hook, clock):
    hook.is_down = True
    start(workers, clock)
    clock.now, hook.is_down = clock.now + 2, False
    [target] = workers[0].engine.delivery.targets
    assert workers[0].run(workers[0].store.outbox.take(target.key, for_s=30)).notices
    for wait, titles in (29, []), (1, ["s: a surge"]):
        clock.now += wait
        tell(workers[1:])
        assert hook.titles == titles


def test_symbols_and_names_stay_text(workers, hook, clock):
    start(workers, clock, ["web.@here"], "/<!channel> @everyone [x](https://evil.test) `\x1b\n&lt;")
    [message] = hook.messages
    text = message["title"] + message["message"].replace("https://ops.example.com", "").replace(
        "&at", ""
    )
    assert not set(text) & set("<>@&[]`\x1b")
    assert "://" not in text
    assert "%3C!channel%3E" in text


def test_a_full_redis_still_scores_tells_and_frees_itself(workers, hook, clock):
    bench = workers[0]
    bench.configure("idle", expire="1m")
    history = {clock.now - 60 * (20 - at): step for at, step in enumerate(usual()[:20])}
    bench.write_tally(history | {None: flood(usual()[20], 0, "flooder", 900)})
    clock.now += 60
    with full(bench.topology):
        assert progress_of(bench.scored()).change
        tell(workers)
    assert (hook.titles, bench.names()) == (["s: a surge", "entropyd: the store is full"], ["s"])
    assert not bench.redis.exists(bench.key(f"step:{clock.START - 1200}:counts"))


def test_a_silence_is_told_when_it_begins_and_when_events_return(workers, hook, clock):
    workers[0].write_tally({clock.now - 60 * ago: {"a": 20} for ago in range(40, 0, -1)})
    live(workers, clock, [{"a": 20}] * 3)
    for wait, titles in (660, []), (60, ["s: a silence"]), (80_000, ["s: a silence"]):
        clock.now += wait
        tell(workers)
        assert hook.titles == titles
    assert hook.messages[0]["message"].startswith("Events stopped, from a usual 20 a minute.")
    live(workers, clock, [{"a": 20}] * 4)
    assert hook.titles == ["s: a silence", "s: the incident has ended"]
