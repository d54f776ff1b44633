"""Sixty days of traffic, with the time passed in, to show that memory and disk level off."""

import asyncio
import random
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import redis

from benchmarks.speed.report import figure, heading, row
from entropyd.core.config import MIB, Config
from entropyd.core.settings import Settings
from entropyd.core.tallies import Tally, events_in
from entropyd.engine import Engine
from entropyd.formats import Batch
from entropyd.store import Idempotency
from entropyd.store.embedded.valkey import embedded_server

DAYS, DAYS_A_ROW, HOUR, PODS = 60, 10, 3_600, 3
START = 1_767_225_600
# History is short, so that it fills within the first fortnight. By default that takes 400 days.
SETTINGS = Settings(
    history=24, hourly_history=72, daily_history=14, max_symbols=20_000, expire_s=24 * HOUR
)


def traffic(hour: int, rng: random.Random) -> dict[str, Tally]:
    """Each pod lives for a day. Every tenth event is up to three days late."""
    now = START + hour * HOUR

    def paths(count: int) -> Counter[str]:
        return Counter(f"/{int(rng.paretovariate(0.7))}" for _ in range(count))

    def late() -> int:
        return now - rng.randrange(HOUR, 72 * HOUR)

    pods = {f"path:pod-{pod}-{(hour + 8 * pod) // 24}" for pod in range(PODS)}
    tallies: dict[str, Tally] = {
        name: {None: paths(180), late(): paths(20)} for name in sorted(pods)
    }
    ids = [f"{rng.getrandbits(64):x}" for _ in range(400)]
    return tallies | {"request_id": {None: Counter(ids[40:]), late(): Counter(ids[:40])}}


def disk_bytes(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


async def soak(url: str, folder: Path) -> None:
    hour, rng, sent = 0, random.Random(0), Counter[str]()
    services = Engine(Config(url, defaults=SETTINGS), lambda: START + hour * HOUR)
    client, peaks = redis.Redis.from_url(url), []
    heading("Days", "Most streams", "Most keys", "Peak memory, MiB", "Peak disk, MiB")
    for first in range(0, DAYS, DAYS_A_ROW):
        samples = []
        for hour in range(24 * first, 24 * (first + DAYS_A_ROW)):
            tallies, once = traffic(hour, rng), Idempotency(f"batch-{hour}", "digest")
            batch = Batch(cast("dict[str, Any]", tallies))
            for _ in range(2):  # The second is a sender's retry.
                await services.admission.write_feed(batch, once, None, strict=True)
            sent.update({name: events_in(tally) for name, tally in tallies.items()})
            await services.sweeper.sweep()
            status = await services.store.health.status()
            keys = client.dbsize()
            assert isinstance(keys, int)
            samples.append((status.streams, keys, status.nodes[0].memory, disk_bytes(folder)))
        peaks.append([max(column) for column in zip(*samples, strict=True)])
        streams, keys, memory, disk = peaks[-1]
        sizes = figure(memory / MIB), figure(disk / MIB)
        row(f"{first + 1} to {first + DAYS_A_ROW}", str(streams), str(keys), *sizes)

    for snapshot in await services.store.reader.survey(""):
        problems = (await services.store.verify(snapshot.name)).problems
        if problems or snapshot.table(None).summary.n != sent[snapshot.name]:
            raise SystemExit(f"{snapshot.name} is not what was sent: {problems}")
    await services.close()
    for earlier, later in zip(map(max, *peaks[2:4]), map(max, *peaks[4:]), strict=True):
        if later > 1.1 * earlier:
            raise SystemExit("The last twenty days took over a tenth more than the twenty before.")
    print(f"\nOf {len(sent)} streams, all that are left verify and hold what was sent.")


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        embedded_server(Path(scratch), fsync="no") as url,
    ):
        asyncio.run(soak(url, Path(scratch)))


if __name__ == "__main__":
    main()
