import enum
import subprocess
import sys
import textwrap
import threading
import time
import tracemalloc
from types import SimpleNamespace

import httpx
import pytest

import entropyd_client
from entropyd_client import Client, InvalidArgumentError, Recorder, RecorderStats
from tests.support import free_port, wait_until

NEVER = 3_600


@pytest.fixture
def counts(service):
    with Client(service.url) as client:
        yield lambda: dict(client.counts("s"))


def run_script(service, body):
    head = f"import entropyd_client\nr = entropyd_client.Recorder('s', url={service.url!r})\n"
    script = head + textwrap.dedent(body)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")


def test_it_sends_in_the_background(service, counts):
    with Recorder("s", url=service.url, flush_interval=0.02) as recorder:
        recorder.record("a")
        recorder.record("a", 4)
        wait_until(lambda: recorder.stats.sent == 5, "the flush")
        assert counts() == {"a": 5}


def test_threads_lose_nothing_while_it_flushes(service, counts):
    def work():
        for number in range(24_000):
            recorder.record(f"k{number % 6_000}")

    with Recorder("s", url=service.url, flush_interval=0.001) as recorder:
        threads = [threading.Thread(target=work) for _ in range(4)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert recorder.flush(60)
    assert counts() == {f"k{number}": 16 for number in range(6_000)}
    assert recorder.stats == RecorderStats(sent=96_000, pending=0, dropped=0, last_error=None)


def test_values_are_the_symbols_that_the_service_would_make_of_them(service, counts):
    level = enum.Enum("Level", {"INFO": "info"}, type=str)
    with Recorder("s", url=service.url) as recorder:
        for symbol in 200, 200.0, "200", True, 1, 1.0, level.INFO, "\udcff", "\udcfe":
            recorder.record(symbol)
        recorder.record("never", 0)
    found = counts()
    assert [found.pop(symbol) for symbol in ("200", "true", "1", "info")] == [3, 1, 2, 1]
    assert list(found.values()) == [1, 1]


def test_bad_input_is_dropped_and_reported_but_never_raised(service, counts, caplog):
    with Recorder("s", url=service.url, flush_interval=NEVER) as recorder:
        for arguments in (None,), ([], 3), (float("nan"),), ("a", -1), ("a", 1.5), ("a", 10**16):
            recorder.record(*arguments)
        recorder.record("good")
    assert counts() == {"good": 1}
    assert recorder.stats.dropped == 8
    assert "dropped 8 events of s" in caplog.text
    recorder.record("good")
    assert recorder.stats == RecorderStats(1, 0, 9, "the recorder is closed")


def test_a_batch_in_doubt_keeps_its_key_and_counts_once(proxy, counts):
    with Recorder("s", url=proxy.url, flush_interval=NEVER) as recorder:
        recorder.record("a", 3)
        proxy.drop_next_reply(b"POST")
        recorder.flush(0)
        wait_until(lambda: proxy.dropped, "the reply to be lost")
        recorder.record("a", 10)
        assert recorder.flush(60)
    assert (counts(), recorder.stats.sent) == ({"a": 13}, 13)


def test_a_batch_in_doubt_is_not_sent_again_once_its_key_may_be_forgotten(
    proxy, counts, monkeypatch
):
    monkeypatch.setattr(entropyd_client._recorder, "SAFE_RETRY_S", 0)
    with Recorder("s", url=proxy.url, flush_interval=NEVER) as recorder:
        recorder.record("a", 3)
        proxy.drop_next_reply(b"POST")
    assert (counts(), recorder.stats.dropped) == ({"a": 3}, 3)
    assert "might count twice" in recorder.stats.last_error


def test_an_outage_costs_bounded_memory_and_only_new_symbols(proxy, counts, caplog):
    proxy.refuse()
    with Recorder("s", url=proxy.url, flush_interval=NEVER, max_buffer_bytes=200_000) as recorder:
        assert recorder.flush(0)
        recorder.record("first")
        assert not recorder.flush(0.05)
        wait_until(lambda: recorder.stats.last_error, "the first try to fail")
        tracemalloc.start()
        for number in range(20_000):
            recorder.record("steady")
            recorder.record(f"{number:0100}")
        held = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.Filter(True, __file__), tracemalloc.Filter(True, "*/entropyd_client/*")]
        )
        tracemalloc.stop()
        assert sum(trace.size for trace in held.traces) < 200_000
        during = recorder.stats
        assert (during.sent, during.pending + during.dropped) == (0, 40_001)
        proxy.restore()
    assert counts()["steady"] == 20_000
    assert sum(counts().values()) == recorder.stats.sent == during.pending
    assert sum(record.args[0] for record in caplog.records if record.name == "entropyd_client") == (
        during.dropped
    )


def test_recording_goes_on_while_a_request_hangs(proxy, counts):
    with Recorder("s", url=proxy.url) as recorder:
        proxy.stall()
        recorder.record("a")
        assert not recorder.flush(0.05)
        recorder.record("b")
        assert recorder.stats.pending == 2
        proxy.restore()
    assert counts() == {"a": 1, "b": 1}


def test_a_refused_batch_does_not_block_later_ones(service, counts):
    with Recorder("s", url=service.url, flush_interval=NEVER) as recorder:
        recorder.record("a", 10**15)
        recorder.record("b", 10**15)
        assert recorder.flush(60)
        recorder.record("c")
    assert (counts(), recorder.stats.dropped) == ({"c": 1}, 2 * 10**15)


def test_closing_without_a_service_reports_the_loss(caplog):
    recorder = Recorder("s", url=f"http://127.0.0.1:{free_port()}")
    recorder.record("a", 7)
    recorder.close(0.05)
    assert (recorder.stats.pending, recorder.stats.dropped) == (0, 7)
    assert "dropped 7 events of s" in caplog.text


def test_it_flushes_at_exit(service, counts):
    run_script(service, "r.record('a', 2)")
    assert counts() == {"a": 2}


def test_a_forked_child_sends_its_own_events_only(service, counts):
    run_script(
        service,
        """
        import multiprocessing, os, sys, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        r.record("sent")
        r.flush()
        r.record("held")
        if not (child := os.fork()):
            r.record("child")
            sys.exit()
        os.waitpid(child, 0)
        worker = multiprocessing.get_context("fork").Process(target=r.record, args=["worker"])
        worker.start()
        worker.join()
        r.record("parent")
        """,
    )
    assert counts() == {"sent": 1, "held": 1, "child": 1, "worker": 1, "parent": 1}


@pytest.mark.parametrize(
    "options", [{"stream": "a b"}, {"url": "ftp://x"}, {"flush_interval": 0}], ids=str
)
def test_mistakes_show_at_construction(options):
    with pytest.raises(InvalidArgumentError):
        Recorder(**{"stream": "s", **options})


def test_each_minute_of_an_outage_keeps_its_time(start_service, clock, monkeypatch):
    service, is_down, tries = start_service(clock), True, []
    times = SimpleNamespace(time=clock, monotonic=time.monotonic)
    monkeypatch.setattr("entropyd_client._recorder.time", times)

    def forward(request):
        tries.append(request)
        if is_down:
            raise httpx.ConnectError("refused")
        return service.http.send(request)

    def try_twice():
        tries.clear()
        wait_until(lambda: len(tries) >= 2, "two tries")

    transport = httpx.MockTransport(forward)
    with Recorder("s", url=service.url, flush_interval=0.01, transport=transport) as recorder:
        recorder.record("in flight", 9)
        try_twice()
        for count in 1, 2, 3:
            recorder.record("a", count)
            clock.now += 60
            try_twice()
        is_down = False
        assert recorder.flush(60)
    points = service.http.get("/v1/streams/s/history").json()["points"]
    assert [point["n"] for point in points] == [1, 2, 3, 9]
