"""Writers that retry as a careful sender does, and keep their own ledger of what was taken."""

import json
import random
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime

import httpx

from tests.support import wait_until

# Steps open, leave their window, close and are compacted all through a test.
BRISK_STEPS = ("--default-step", "1s", "--default-windows", "2s", "--default-lateness", "1s")
LONG_AGO = range(1_700_000_000, 1_700_200_000, 9_000)
PATIENCE_S = 90


def connect(service, token=None):
    auth = token and ("", token)
    return httpx.Client(base_url=service.url, auth=auth, timeout=60, trust_env=False, verify=False)


def send(http, stream, counts, key=None, at=None):
    headers = {"Idempotency-Key": key} if key else {}
    body = {"counts": counts} | ({"time": at} if at else {})
    return http.post(f"/v1/streams/{stream}/events", json=body, headers=headers)


def insist(request):
    """Repeat a request until it succeeds. Only a 503 or a lost connection may come first."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            reply = request()
        except httpx.TransportError as error:
            failure = repr(error)
        else:
            if reply.is_success:
                return reply
            assert reply.status_code == 503, reply.text
            assert int(reply.headers["Retry-After"]) > 0
            failure = reply.text
        assert time.monotonic() < deadline, failure
        time.sleep(0.02)


def stored_counts(http, stream):
    lines = insist(lambda: http.get(f"/v1/streams/{stream}/counts")).text.splitlines()
    return {row["symbol"]: row["count"] for row in map(json.loads, lines)}


def reading_of(http, stream):
    return insist(lambda: http.get(f"/v1/streams/{stream}/entropy")).json()


def assert_holds(http, stream, counts):
    """The stream has exactly these counts, and every summary agrees with them."""
    stored = Counter(stored_counts(http, stream))
    lost, doubled = Counter(counts) - stored, stored - Counter(counts)
    assert (lost.total(), doubled.total()) == (0, 0)
    reading = reading_of(http, stream)
    assert (reading["n"], reading["distinct"]) == (sum(counts.values()), len(counts))
    verdict = insist(lambda: http.post(f"/v1/streams/{stream}/verify")).json()
    assert (verdict["ok"], verdict["problems"]) == (True, [])


class Ledger:
    def __init__(self, writers):
        self.counts = defaultdict(Counter)
        self.late = defaultdict(Counter)  # events by stream and time
        self.acknowledged = [0] * writers
        self.attempts = 0
        self.done = threading.Event()
        self.writers = []
        self._lock = threading.Lock()

    def wait_for_progress(self, batches=2):
        """Return once every writer has had that many more batches acknowledged."""
        goals = [count + batches for count in self.acknowledged]

        def reached():
            for writer in self.writers:
                if writer.done():
                    writer.result()
            return all(now >= goal for now, goal in zip(self.acknowledged, goals, strict=True))

        wait_until(reached, "the writers to get on", PATIENCE_S)

    def assert_stored(self, service):
        assert self.counts
        with connect(service) as http:
            for stream, counts in self.counts.items():
                assert_holds(http, stream, counts)
                self._assert_in_history(http, stream)

    def _assert_in_history(self, http, stream):
        for length in 60, 3600, 86_400:
            path = f"/v1/streams/{stream}/history?step={length}s"
            points = insist(lambda path=path: http.get(path)).json()["points"]
            found = {datetime.fromisoformat(p["start"]).timestamp(): p["n"] for p in points}
            assert sum(found.values()) == self.counts[stream].total()
            late = Counter()
            for at, events in self.late[stream].items():
                late[at - at % length] += events
            assert late.items() <= found.items()

    def write(self, index, services, streams, size):
        generator = random.Random(index)
        clients = [connect(service) for service in services]
        try:
            while not self.done.is_set():
                stream = generator.choice(streams)
                symbols = generator.sample(range(2 * size), size)
                counts = {f"s{symbol}": 1 + symbol % 3 for symbol in symbols}
                key = f"{index}-{self.acknowledged[index]}"
                at = generator.choice([None, generator.choice(LONG_AGO)])

                def attempt(stream=stream, counts=counts, key=key, at=at):
                    with self._lock:
                        self.attempts += 1
                    return send(generator.choice(clients), stream, counts, key, at)

                assert insist(attempt).json()["accepted"] == sum(counts.values())
                with self._lock:
                    self.counts[stream].update(counts)
                    self.late[stream].update({at: sum(counts.values())} if at else {})
                    self.acknowledged[index] += 1
        finally:
            for client in clients:
                client.close()


@contextmanager
def writing(*services, streams=("a", "b", "c"), sizes=(20, 20, 200, 2000)):
    """Run a writer for each batch size. Every try goes to any one of the services."""
    ledger = Ledger(len(sizes))
    with ThreadPoolExecutor(len(sizes)) as pool:
        ledger.writers = [
            pool.submit(ledger.write, index, services, streams, size)
            for index, size in enumerate(sizes)
        ]
        try:
            ledger.wait_for_progress(1)
            yield ledger
        finally:
            ledger.done.set()
    for writer in ledger.writers:
        writer.result()
