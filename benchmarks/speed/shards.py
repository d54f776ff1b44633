"""One stream on a Cluster of three primaries, whole and in shards."""

import importlib
import os
from collections import Counter
from contextlib import suppress
from typing import Any

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, figure, heading, row
from benchmarks.speed.rig import Rig, python_server
from benchmarks.speed.wire import call, pour, request
from benchmarks.speed.writes import SENDERS

_EVENTS = 4_000_000


def on_a_cluster(rig: Rig) -> None:
    symbols = events.zipf(_EVENTS)
    messages = [
        request("POST", "/v1/streams/s/events", body, f"Idempotency-Key: {number}\r\n")
        for number, body in enumerate(events.bodies(symbols))
    ]
    servers: Any = importlib.import_module("tests.support.servers")  # It has no types.
    shares = "Largest primary's share of it", "Of memory"
    heading("Shards", "Script time, s", *shares, "Processor time of Redis, s", "Million events/s")
    readings = []
    for shards in (1, 6) * rig.runs:
        serve = "entropyd", "serve", "--redis-url"
        with (
            servers.cluster() as cluster,
            python_server(rig.folder / "sharded", *serve, cluster.url) as (port, _),
        ):
            call(port, "PUT", "/v1/streams/s", {"shards": shards})
            for node in cluster.nodes:
                # Redis times scripts by the clock, so one that is interrupted would seem slower.
                with suppress(PermissionError):
                    os.sched_setscheduler(node.process.pid, os.SCHED_FIFO, os.sched_param(1))
            before = list(map(_used, cluster.nodes))
            seconds = pour(port, messages, SENDERS)
            used = [_used(node) - old for node, old in zip(cluster.nodes, before, strict=True)]
            readings.append(call(port, "GET", "/v1/streams/s/entropy") | {"updated_at": None})
        total = sum(used, Counter())
        largest = (max(each[it] for each in used) / total[it] for it in ("scripts", "memory"))
        scripts, processor = (figure(total[it] / 1e6) for it in ("scripts", "processor"))
        rate = figure(_EVENTS / seconds / 1e6)
        row(str(shards), scripts, *(f"{share:.0%}" for share in largest), processor, rate)
    check((readings[0]["n"], readings[1]["entropy"]), (_EVENTS, readings[0]["entropy"]), "shards")


def _used(node: Any) -> Counter[str]:
    """In microseconds and bytes."""
    info = node.info("everything")
    return Counter(
        scripts=sum(info.get(f"cmdstat_{it}", {}).get("usec", 0) for it in ("eval", "evalsha")),
        processor=round(1e6 * (info["used_cpu_user"] + info["used_cpu_sys"])),
        memory=info["used_memory_dataset"],
    )
