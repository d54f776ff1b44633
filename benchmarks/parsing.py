"""How fast logs are read, and whether any input makes a reader worse than linear.

python -m benchmarks.parsing [ACCESS_LOG]
"""

import argparse
import itertools
import json
import random
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from benchmarks.speed import long_logs
from benchmarks.speed.report import figure, heading, row
from entropyd.core.config import Limits
from entropyd.core.errors import EntropydError
from entropyd.core.settings import Settings
from entropyd.formats import Options, feed_of, read_body

_FEED = {
    "streams": {
        "route": {"fields": ["path"], "shape": "route"},
        "net": {"fields": ["client"], "shape": "subnet"},
        "who": {"fields": ["client"], "shape": "pseudonym"},
        "agent": {"shape": {"replace": {"pattern": "[0-9.]+", "with": ""}}},
    }
}
_STARTS = (
    *("", "<34>", "Jan  1 00:00:07 gw a: ", "<1>1 - - - - - ", "web | ", "CEF:0|a|b|c|d|e|f|"),
    *("::1 - ", '::1 - - [01/Jan/2026:00:00:07 +0000] "GET /', '[2026-01-01T00:00:07Z] "GET '),
    *("2026/01/01 00:00:07 [error] 7#7: ", "#Fields: a client\n", "a\tclient\n", "a,client\n"),
    *("2026-01-01T00:00:07Z stdout P ", '{"resourceLogs":', '{"log":"x","stream":"stdout"}\n'),
    *("2026-01-01 00:00:07,101 ", "2026-01-01 00:00:07 INFO a.b ", "[10:00:07] a\n", "a=1 "),
    *('{"client":1}\n', '{"message":"', '{"streams":[{"stream":{},"values":[["1","', "a,b,c\n"),
    "Jan  1 00:00:07 gw a: b\nJan  1 00:00:07 gw last message repeated 2 times",
    "::1:1 [01/Jan/2026:00:00:07.1] a b/c 1/1/1/1/1 200 1 - - ---- 1 1",
)
_PIECES = (
    *(*" \t\n\"'\\=,;|[]{}()<:./-a1\0", "client=", "a=", "='", ", client: ", " - ", "::", "CEF:"),
    *("user ", "INFO ", "\x1b[", "[a=", '{"', "\n at ", "{}\nx\n", "message repeated "),
    *("GET /", "200 ", ".log"),
)
_SHORT, _LONG = 8_000, 64_000


def _best(work: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        began = time.process_time()
        with suppress(EntropydError):
            work()
        times.append(time.process_time() - began)
    return min(times)


def rates(log: bytes) -> None:
    lines = log.decode().splitlines()
    four = Options(("client", "path", "status", "agent"), "w")
    docker = ({"log": f"{line}\n", "stream": "stdout"} for line in lines)
    feed = partial(feed_of, _FEED, "w", key=b"k" * 16, limits=Limits(), defaults=Settings())
    cases: dict[str, tuple[str, Callable[[], Options]]] = {
        "One field": ("\n".join(lines), lambda: Options(("client",))),
        "Four fields": ("\n".join(lines), lambda: four),
        "A feed of four shaped streams": ("\n".join(lines), lambda: feed().options),
        "Four fields, behind syslog": (
            "\n".join(f"Jan  1 00:00:07 gw nginx: {line}" for line in lines),
            lambda: four,
        ),
        "Four fields, in Docker's JSON": ("\n".join(map(json.dumps, docker)), lambda: four),
        "One field, by a pattern": (
            "\n".join(lines),
            lambda: Options(("client",), pattern=r"^(?P<client>\S+)"),
        ),
    }
    heading("An access log", "Lines a second")
    for name, (text, options) in cases.items():
        seconds = _best(partial(_read_afresh, text.encode(), options), 7)
        row(name, figure(len(lines) / seconds))


def _read_afresh(body: bytes, options: Callable[[], Options]) -> None:
    read_body(body, options())


def _repeated(inputs: int) -> Iterator[tuple[str, str]]:
    """A line that starts as some format's do, and then repeats what might make a pattern retry."""
    draw = random.Random(0)
    singles = itertools.product(_STARTS, _PIECES)
    mixed = (
        (draw.choice(_STARTS), "".join(draw.choices(_PIECES, k=draw.randint(2, 4))))
        for _ in range(inputs)
    )
    return itertools.chain(singles, mixed)


def growth(inputs: int) -> None:
    options, measured = Options(("client", "path", "template", "address"), "w", timezone="UTC"), []
    for start, piece in _repeated(inputs):
        short, long = ((start + piece * (size // len(piece))).encode() for size in (_SHORT, _LONG))
        seconds = _best(partial(read_body, long, options), 1)
        if seconds > 0.02:  # Shorter times are mostly noise.
            seconds = min(seconds, _best(partial(read_body, long, options), 1))
            measured.append(
                (seconds / _best(partial(read_body, short, options), 2), seconds, start, piece)
            )
    heading("Repeating input", "Start", "Piece", "Time of 8 times as much", "Microseconds a byte")
    for name, at in ("The steepest", 0), ("The slowest", 1):
        ratio, seconds, start, piece = max(measured, key=lambda each: each[at])
        row(name, ascii(start), ascii(piece), f"{ratio:.1f}x", figure(seconds / _LONG * 1e6))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", nargs="?", type=Path, help="without it, a made-up one")
    parser.add_argument("--inputs", type=int, default=1_000, help="of mixed pieces")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if not (log := given.log):
            requests = long_logs.generated_requests()
            log = long_logs.access_log(requests, Path(scratch, "access.log"), 50_000).path
        rates(log.read_bytes())
    print()
    growth(given.inputs)


if __name__ == "__main__":
    main()
