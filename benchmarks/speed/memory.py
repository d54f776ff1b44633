"""Redis's memory, and the longest that any one call holds it."""

import time
from collections import Counter
from collections.abc import Callable

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, figure, heading, row
from benchmarks.speed.rig import DEFAULTS, NO_STEP, Rig
from benchmarks.speed.wire import call, posts, pour, request, timings

_SYMBOLS = 1_000_000


def per_symbol(rig: Rig) -> None:
    symbols = events.unique(_SYMBOLS)
    bodies = events.bodies(symbols)

    def growth(fill: Callable[[], object]) -> int:
        before = rig.redis_bytes()
        fill()
        time.sleep(2)  # Redis finishes rehashing and freeing in the background.
        return rig.redis_bytes() - before

    rig.reset()
    to_peer = [request("POST", "/batch", body) for body in bodies]
    plain = growth(lambda: pour(rig.peer_port, to_peer, 1))
    heading("10^6 symbols of 10 bytes", "Bytes a symbol", "Over a plain hash")
    row("A plain hash", figure(plain / _SYMBOLS), "")
    for name, settings in ("No step", NO_STEP), ("Defaults: all time, window, step", DEFAULTS):
        rig.reset(s=settings)
        size = growth(lambda: pour(rig.port, posts("s", bodies), 1))
        rig.check_stream("s", Counter(symbols))
        row(name, figure(size / _SYMBOLS), f"{size / plain:.3f}x")


def receipts(rig: Rig) -> None:
    heading("Keyed requests to one stream", "Bytes each")
    for count in 20_000, 300_000:
        rig.reset(s=NO_STEP)
        before = rig.redis_bytes()
        keys = (f"Idempotency-Key: {number:032}\r\n" for number in range(count))
        pour(rig.port, [request("POST", "/v1/streams/s/events", b'["a"]', it) for it in keys], 32)
        rig.check_stream("s", {"a": count})
        row(f"{count:,}", figure((rig.redis_bytes() - before) / count))


def levelling_off(rig: Rig) -> None:
    """100,000 new symbols a second, for ten lengths of a window of five one-second steps."""
    rate, window = 100_000, 5
    settings = {"step": "1s", "windows": [f"{window}s"], "lateness": "0s", "all_time": False}
    rig.reset(s=settings)
    empty, began = rig.redis_bytes(), int(time.time()) + 1
    sizes = []
    for second in range(10 * window):
        messages = posts("s", events.bodies(events.unique(rate, second * rate)))
        time.sleep(max(0, began + second - time.time()))
        pour(rig.port, messages, 2)
        sizes.append(rig.redis_bytes() - empty)
    points = call(rig.port, "GET", "/v1/streams/s/history")["points"]
    check(sum(point["n"] for point in points), len(sizes) * rate, "history")
    heading("Window length", *map(str, range(1, 11)))
    peaks = (max(sizes[at : at + window]) / 2**20 for at in range(0, len(sizes), window))
    row("Peak MiB", *(f"{peak:.0f}" for peak in peaks))


def longest_calls(rig: Rig) -> None:
    step = 20
    rig.reset(s={"step": f"{step}s", "windows": [f"{2 * step}s"], "lateness": "0s"})
    rig.redis.config_set("slowlog-log-slower-than", 10)
    rig.redis.config_set("slowlog-max-len", 100_000)
    heading("A million symbols in a step", "Longest call to Redis, ms", "Seconds in all")

    def measure(name: str, action: Callable[[], object]) -> None:
        rig.redis.slowlog_reset()
        began = time.perf_counter()
        action()
        seconds = time.perf_counter() - began
        longest = max(entry["duration"] for entry in rig.redis.slowlog_get(100_000))
        row(name, figure(longest / 1e3), figure(seconds))

    start = int(time.time() + 3) // step * step + step
    lines = "".join(f"{symbol},{start}\n" for symbol in events.unique(_SYMBOLS))
    path = "/v1/streams/s/events?format=csv&field=symbol&time_field=time"
    time.sleep(start - time.time())
    measure(
        "Writing it",
        lambda: pour(rig.port, [request("POST", path, f"symbol,time\n{lines}".encode())], 1),
    )
    # With an event in the next step, the window cannot simply be dropped.
    time.sleep(max(0, start + step - time.time()))
    call(rig.port, "POST", "/v1/streams/s/events", ["next"])
    check(rig.reading("s", "?window=shortest")["n"] >= _SYMBOLS, True, "the window")
    time.sleep(start + 2 * step - time.time())
    measure(
        "Its leaving the window",
        lambda: timings(rig.port, "/v1/streams/s/entropy?window=shortest", 1),
    )
    check(rig.reading("s", "?window=shortest")["n"], 1, "the window")
    atomic = posts("s", events.bodies(events.unique(120_000, _SYMBOLS), 20_000))
    measure(
        "An atomic write of 20,000 new symbols, as Redis frees it",
        lambda: pour(rig.port, atomic[:1], 1),
    )
    time.sleep(2)
    rig.await_rewrite()
    measure("Five more, afterwards", lambda: pour(rig.port, atomic[1:], 1))
    measure("Deleting the stream", lambda: call(rig.port, "DELETE", "/v1/streams/s"))
    check(rig.redis.keys(), [], "the deletion")
    small = posts("other", events.bodies(events.unique(100))) * 500
    measure("500 small writes, as Redis frees that", lambda: pour(rig.port, small, 1))
