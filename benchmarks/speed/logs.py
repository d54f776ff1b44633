"""A day's log from end to end: through `report`, through `send`, and in posts, beside lnav."""

import json
import os
import random
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from datetime import timedelta
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks.speed import long_logs
from benchmarks.speed.long_logs import DAY, LongLog
from benchmarks.speed.report import check, figure, heading, ratio, row, spread
from benchmarks.speed.rig import Rig, peak_mib_of, program
from benchmarks.speed.wire import call, pour, request, timings
from entropyd.core.tallies import stored_form
from entropyd.estimation import estimate, summarize

_LINES, _LINES_A_POST = 1_000_000, 5_000
_PREFIX = "log"
_MINUTES = 1_440


class Finished(NamedTuple):
    output: Any
    seconds: float
    peak_mib: float


def beside_lnav(rig: Rig) -> None:
    log = long_logs.access_log(_requests(rig), rig.folder / "access.log", _LINES)
    _table(rig, "An access log", log, "client", "SELECT c_ip, count(*) AS n FROM access_log")
    if rig.samples.application_log is None:
        print("No --application-log was given, so templates are not measured.")
        return
    sample = long_logs.lines_of(rig.samples.application_log)
    log = long_logs.application_log(sample, rig.folder / "application.log", _LINES)
    _table(
        rig, "An application's log", log, "level", "SELECT log_level, count(*) AS n FROM all_logs"
    )


def peak_memory(rig: Rig) -> None:
    requests = _requests(rig)
    heading("Lines", "File MiB", "Clients", "`report`, s", "Peak MiB", "`send`, s", "Peak MiB")
    for lines in _LINES, 10 * _LINES:
        log = long_logs.access_log(requests, rig.folder / "access.log", lines)
        figures = [lines, log.path.stat().st_size / 2**20, len(log.counts["client"])]
        for finished in _report(rig, log), _send(rig, log):
            figures += finished.seconds, finished.peak_mib
        row(*map(figure, figures))


def samples(rig: Rig) -> None:
    """Lines come at a busy site's rate, so that most posts end within a step that has a sample."""
    log = long_logs.access_log(_requests(rig), rig.folder / "access.log", _LINES)
    streams = {field: {"fields": [field]} for field in log.counts}
    bodies = list(long_logs.bodies(log, _LINES_A_POST))[:40]
    messages = [request("POST", "/v1/ingest/log", it, content_type="text/plain") for it in bodies]
    rates: dict[int, list[float]] = {0: [], 128: []}
    for size in [*rates] * rig.runs:
        rig.reset()
        call(rig.port, "PUT", "/v1/feeds/log", {"streams": streams, "sample": size})
        rates[size].append(len(bodies) * _LINES_A_POST / pour(rig.port, messages, 1))
    heading("Samples", "Figure")
    row("Access lines a second in posts, with no sample", spread(rates[0]))
    row("The same with one", spread(rates[128]))

    def report(traffic: str, fields: str, lines: Iterable[bytes]) -> None:
        rig.reset()
        path = f"/v1/ingest/log?fields={fields}"
        pour(rig.port, [request("POST", path, it, content_type="text/plain") for it in lines], 1)
        _await_scores(rig)
        keys = rig.redis.keys("entropyd:{!log:sample}:*")
        size = sum(rig.redis.memory_usage(key, samples=0) for key in keys)
        row(f"A day of {traffic}, MB", figure(size / 1e6))
        row("Reading it, ms", spread(timings(rig.port, "/v1/feeds/log/records", 5), 1e3))

    report("access lines", ",".join(log.counts), long_logs.bodies(log, _LINES_A_POST))
    rng, start = random.Random(0), int(DAY.timestamp())

    def line(at: int, number: int) -> bytes:
        return f"time={at} host=h{number % 10} a={rng.randbytes(100).hex()}\n".encode()

    times = range(start, start + 60 * _MINUTES, 60)
    minutes = (b"".join(line(at, number) for number in range(150)) for at in times)
    report("long values that never repeat, from ten hosts", "a&by=host", minutes)


def _requests(rig: Rig) -> list[str]:
    if rig.samples.access_log is None:
        print("No --access-log was given, so these are generated requests, not real ones.\n")
        return long_logs.generated_requests()
    return long_logs.lines_of(rig.samples.access_log)


def _table(rig: Rig, title: str, log: LongLog, peers_field: str, peers_query: str) -> None:
    """The ways take turns, since the machine's speed drifts."""
    peer = f"lnav, counting by {peers_field}"
    posts = f"{log.lines // _LINES_A_POST} posts of {_LINES_A_POST:,} lines"
    times: dict[str, list[float]] = {}
    for _ in range(rig.runs):
        run = {
            peer: _lnav(rig, log, peers_field, peers_query),
            "`entropyd report`": _report(rig, log).seconds,
            "`entropyd send`": _send(rig, log).seconds,
        }
        run[posts], run["The same, until every step is scored"] = _posts(rig, log)
        for way, seconds in run.items():
            times.setdefault(way, []).append(seconds)
    heading(f"{title}, into {', '.join(log.counts)}", "Seconds", "Lines a second", "Over lnav")
    for way, each in times.items():
        rates = [log.lines / seconds for seconds in each]
        row(way, spread(each), figure(median(rates)), ratio(each, times[peer]))
    print()


def _lnav(rig: Rig, log: LongLog, field: str, query: str) -> float:
    command = [program("lnav", "lnav"), "-n", "-c", f";{query} GROUP BY 1"]
    finished = _run(rig, [*command, "-c", ":write-json-to -", str(log.path)])
    counts = sorted(group["n"] for group in finished.output)
    check(counts, sorted(log.counts[field].values()), "lnav")
    return finished.seconds


def _report(rig: Rig, log: LongLog) -> Finished:
    command = [rig.python, "-m", "entropyd", "report", str(log.path), "--json"]
    command += ["--fields", ",".join(log.counts)]
    finished = _run(rig, [*command, "--output", str(rig.folder / "report.html")])
    found = {each["stream"]: (each["n"], each["entropy"]) for each in finished.output["streams"]}
    expected = {
        field: (counts.total(), estimate(summarize(counts)).entropy)
        for field, counts in log.counts.items()
    }
    check(found, expected, "report")
    return finished


def _send(rig: Rig, log: LongLog) -> Finished:
    rig.reset()
    command = [rig.python, "-m", "entropyd", "send", str(log.path)]
    command += ["--url", f"http://127.0.0.1:{rig.port}"]
    finished = _run(
        rig, [*command, "--prefix", _PREFIX, "--fields", ",".join(log.counts), "--json"]
    )
    _await_scores(rig)
    _check_stored(rig, log)
    return finished


def _posts(rig: Rig, log: LongLog) -> tuple[float, float]:
    """The seconds until the last reply, and until the streams' changes are known."""
    rig.reset()
    path = f"/v1/ingest/{_PREFIX}?fields={','.join(log.counts)}&time_field=time"
    messages = [
        request("POST", path, body, content_type="text/plain")
        for body in long_logs.bodies(log, _LINES_A_POST)
    ]
    began = time.perf_counter()
    answered_s = pour(rig.port, messages, connections=1)
    _await_scores(rig)
    scored_s = time.perf_counter() - began
    _check_stored(rig, log)
    return answered_s, scored_s


def _await_scores(rig: Rig) -> None:
    while call(rig.port, "GET", f"/v1/incidents?prefix={_PREFIX}")["pending"]:
        pass  # Each request scores for some seconds.


def _check_stored(rig: Rig, log: LongLog) -> None:
    day = f"from={DAY.timestamp():.0f}&to={(DAY + timedelta(days=1)).timestamp():.0f}"
    for field, counts in log.counts.items():
        stream = f"{_PREFIX}.{field}"
        if field == "template" and rig.python != sys.executable:  # Its masks may differ.
            stored = rig.redis.hvals(f"entropyd:{{{stream}}}:all:counts")
            check(sorted(map(int, stored)), sorted(counts.values()), stream)
        else:
            rig.check_stream(stream, {stored_form(symbol): n for symbol, n in counts.items()})
        points = call(rig.port, "GET", f"/v1/streams/{stream}/history?{day}&limit={_MINUTES}")
        events = [point["n"] for point in points["points"]]
        check((len(events), sum(events)), (_MINUTES, counts.total()), f"{stream}'s history")


def _with_children(pid: int) -> list[int]:
    """Forked ones share pages, so the sum of their memory is too high if anything."""
    return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]


def _run(rig: Rig, command: Sequence[str]) -> Finished:
    """A program that prints JSON. It gets a home of its own, since lnav keeps sessions there."""
    output, peak_mib = rig.folder / "output.json", 0.0
    variables = os.environ | {"HOME": str(rig.folder), "XDG_CONFIG_HOME": str(rig.folder)}
    began = time.perf_counter()
    with output.open("wb") as file, subprocess.Popen(command, stdout=file, env=variables) as child:
        # Its own resource usage would not do: that starts from its parent's peak.
        while child.poll() is None:
            peak_mib = max(peak_mib, sum(map(peak_mib_of, _with_children(child.pid))))
            time.sleep(0.02)
    seconds = time.perf_counter() - began
    if child.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return Finished(json.loads(output.read_bytes()), seconds, peak_mib)
