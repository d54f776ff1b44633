"""Events a second."""

import re
import subprocess
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import unquote

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, figure, heading, ratio, row, spread
from benchmarks.speed.rig import DEFAULTS, NO_STEP, Rig, program
from benchmarks.speed.wire import call, posts, pour, request

EVENTS = 2_000_000
SENDERS = 4
_WRK_SECONDS = 20  # Long enough for one sweep of the streams, as in the steady state.
_WRK_CONNECTIONS = 64
_WRK_SCRIPT = """
local requests, at = {{}}, 0
init = function()
  for symbol in io.lines("{symbols}") do
    local path = string.gsub("{path}", "#", #requests % 1000)
    local headers = {{ ["Content-Type"] = "application/json" }}
    requests[#requests + 1] = wrk.format("POST", path, headers, '{{"symbol":"' .. symbol .. '"}}')
  end
end
request = function()
  at = at % #requests + 1
  return requests[at]
end
"""


def workloads(rig: Rig) -> None:
    heading("Million events/s", "entropyd, no step", "entropyd, defaults", "FastAPI + pipeline")
    for name, symbols in ("20 symbols", events.few(EVENTS)), ("All unique", events.unique(500_000)):
        row(name, *(spread(rates, 1e-6) for rates in _three_ways(rig, symbols, SENDERS)))

    records = events.log_records(500_000)
    bodies, query = events.bodies(records), f"?fields={','.join(events.FIELDS)}"
    truth = {name: Counter(str(record[name]) for record in records) for name in events.FIELDS}

    def rate(settings: Mapping[str, Any] | None) -> float:
        rig.reset(**{f"log.{name}": settings or {} for name in truth})
        port, path = (
            (rig.peer_port, "/records") if settings is None else (rig.port, "/v1/ingest/log")
        )
        seconds = pour(port, [request("POST", path + query, body) for body in bodies], SENDERS)
        for name, counts in truth.items():
            rig.check_hash(
                name if settings is None else f"entropyd:{{log.{name}}}:all:counts", counts
            )
        return len(records) / seconds

    size = sum(map(len, bodies)) // len(records)
    rates = ([rate(side) for _ in range(rig.runs)] for side in (NO_STEP, DEFAULTS, None))
    row(f"{size}-byte records into 3 fields (records)", *(spread(each, 1e-6) for each in rates))


def single_events(rig: Rig) -> None:
    ours, peers, scattered, records = [], [], [], []
    for _ in range(rig.runs):
        rig.reset()
        ours.append(_wrk(rig, rig.port, "/v1/streams/s/events"))
        rig.reset()
        peers.append(_wrk(rig, rig.peer_port, "/one"))
        rig.reset(**{f"s{number}": DEFAULTS for number in range(1_000)})
        scattered.append(_wrk(rig, rig.port, "/v1/streams/s#/events"))
        rig.reset()
        records.append(_wrk(rig, rig.port, "/v1/streams/s/events?field=symbol"))
    heading("One event a request, 64 connections", "Requests/s", "Over the peer")
    row("entropyd, default settings", spread(ours), ratio(ours, peers))
    row("entropyd, spread over 1,000 streams", spread(scattered), ratio(scattered, peers))
    row("entropyd, read as a record with `field`", spread(records), ratio(records, peers))
    row("FastAPI + pydantic + HINCRBY", spread(peers), "")


def shapes(rig: Rig) -> None:
    symbols = events.zipf(EVENTS)
    heading("Default settings", "Million events/s", "Peak service MiB")
    for size in events.BATCH, 10 * events.BATCH:
        rig.peak_mib()
        rates = [_ours(rig, symbols, DEFAULTS, SENDERS, size) for _ in range(rig.runs)]
        row(f"Batches of {size:,}", spread(rates, 1e-6), figure(rig.peak_mib()))

    bodies = events.bodies(symbols, 1_000)
    messages = [posts(f"s{at % 1_000}", [body])[0] for at, body in enumerate(bodies)]
    rates = []
    for _ in range(rig.runs):
        rig.reset()
        rates.append(EVENTS / pour(rig.port, messages, 16))
        check(_events_stored(rig), EVENTS, "1,000 streams")
    row("Batches of 1,000 over 1,000 streams", spread(rates, 1e-6), figure(rig.peak_mib()))


def _three_ways(rig: Rig, symbols: Sequence[str], senders: int) -> list[list[float]]:
    """Rates with no step, with default settings and of the peer. The runs take turns."""
    runs = [
        (
            _ours(rig, symbols, NO_STEP, senders),
            _ours(rig, symbols, DEFAULTS, senders),
            _peers(rig, symbols, senders),
        )
        for _ in range(rig.runs)
    ]
    return [list(side) for side in zip(*runs, strict=True)]


def _ours(
    rig: Rig,
    symbols: Sequence[str],
    settings: Mapping[str, Any],
    senders: int,
    size: int = events.BATCH,
) -> float:
    rig.reset(s=settings)
    seconds = pour(rig.port, posts("s", events.bodies(symbols, size)), senders)
    rig.check_stream("s", Counter(symbols))
    return len(symbols) / seconds


def _peers(rig: Rig, symbols: Sequence[str], senders: int) -> float:
    rig.reset()
    messages = [request("POST", "/batch", body) for body in events.bodies(symbols)]
    seconds = pour(rig.peer_port, messages, senders)
    rig.check_hash("peer", Counter(symbols))
    return len(symbols) / seconds


def redis_alone(rig: Rig, distinct: int) -> float:
    """redis-benchmark can only draw uniformly, so it gets as many symbols as the sample has."""
    rig.reset()
    socket_path = unquote(rig.redis_url.removeprefix("unix://"))
    command = [program("redis-benchmark", "redis-tools"), "-s", socket_path, "--csv", "-P", "200"]
    command += ["-n", str(EVENTS), "-r", str(distinct), "HINCRBY", "peer", "__rand_int__", "1"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    check(sum(map(int, rig.redis.hvals("peer"))) >= EVENTS, True, "redis-benchmark")
    return float(output.splitlines()[-1].split(",")[1].strip('"'))


def _wrk(rig: Rig, port: int, path: str) -> float:
    symbols, script = rig.folder / "symbols", rig.folder / "wrk.lua"
    if not symbols.exists():
        symbols.write_text("\n".join(events.zipf(100_000)))
    script.write_text(_WRK_SCRIPT.format(symbols=symbols, path=path))
    command = [program("wrk", "wrk"), "-t1", f"-c{_WRK_CONNECTIONS}", f"-d{_WRK_SECONDS}s"]
    command += ["-s", str(script), f"http://127.0.0.1:{port}"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    [answered] = re.findall(r"(\d+) requests in", output)
    stored = _events_stored(rig) if port == rig.port else sum(map(int, rig.redis.hvals("peer")))
    # wrk hangs up on the requests in flight when its time is over.
    is_right = "Non-2xx" not in output and 0 <= stored - int(answered) <= _WRK_CONNECTIONS
    check(is_right, True, path)
    return float(re.findall(r"Requests/sec:\s+(\S+)", output)[0])


def _events_stored(rig: Rig) -> int:
    return sum(row["n"] for row in call(rig.port, "GET", "/v1/streams?limit=1000")["streams"])
