"""A day's log of any length, made by repeating a short one, with the counts that it must give."""

import gzip
import random
import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from ipaddress import IPv4Address
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

from entropyd.formats import Options, read_body

DAY = datetime(2020, 1, 6, tzinfo=UTC)
_DAY_S = 86_400
_FIRST_ADDRESS = IPv4Address("10.0.0.0")
_REQUEST = re.compile(
    r'(?P<client>\S+)(?P<user> \S+ \S+ )\[[^\]]+\](?P<rest> "[A-Z]+ (?P<path>[^ ?"\\]+)[^"]*" '
    r"(?P<status>\d{3}) .*)"
)
_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d")


class LongLog(NamedTuple):
    path: Path
    lines: int
    counts: dict[str, Counter[str]]
    """By field."""


def lines_of(sample: Path) -> list[str]:
    content = sample.read_bytes()
    if sample.suffix == ".gz":
        content = gzip.decompress(content)
    return content.decode(errors="replace").splitlines()


def generated_requests() -> list[str]:
    """They stand in for a real access log."""
    draw = random.Random(1)
    return [
        f"host{int(draw.paretovariate(0.2))} - - [time] "
        f'"GET /page/{int(draw.paretovariate(0.3))} HTTP/1.1" '
        f'{draw.choice((200, 200, 200, 304, 404))} {draw.randrange(99_999)} "-" '
        '"Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko)"'
        for _ in range(10_000)
    ]


def access_log(sample: list[str], path: Path, lines: int) -> LongLog:
    """Each repetition has clients of its own."""
    requests = [match.groupdict() for match in map(_REQUEST.fullmatch, sample) if match]
    if not requests:
        raise SystemExit("The access log has no line in the common or combined format.")
    addresses: dict[tuple[int, str], str] = {}
    counts = {field: Counter[str]() for field in ("client", "path", "status")}
    with path.open("w") as log:
        for number, time in enumerate(_times(lines, "%d/%b/%Y:%H:%M:%S +0000")):
            repetition, place = divmod(number, len(requests))
            request = requests[place]
            client = repetition, request["client"]
            if client not in addresses:
                addresses[client] = str(_FIRST_ADDRESS + len(addresses))
            log.write(f"{addresses[client]}{request['user']}[{time}]{request['rest']}\n")
            counts["client"][addresses[client]] += 1
            counts["path"][request["path"]] += 1
            counts["status"][request["status"]] += 1
    return LongLog(path, lines, counts)


def application_log(sample: list[str], path: Path, lines: int) -> LongLog:
    """The counts come from reading each line of the sample by itself."""
    fields = "template", "level"
    records = [
        (line[found.end() :], {field: _value(line, field) for field in fields})
        for line in sample
        if (found := _TIME.match(line))
    ]
    if not records:
        raise SystemExit("No line of the application's log begins like 2020-01-06 12:00:00.")
    counts = {field: Counter[str]() for field in fields}
    with path.open("w") as log:
        for time, (rest, values) in zip(_times(lines, "%Y-%m-%d %H:%M:%S"), cycle(records)):
            log.write(f"{time}{rest}\n")
            for field, value in values.items():
                counts[field].update(value)
    return LongLog(path, lines, counts)


def bodies(log: LongLog, lines: int) -> Iterator[bytes]:
    with log.path.open("rb") as file:
        while body := b"".join(islice(file, lines)):
            yield body


def _times(lines: int, spelling: str) -> Iterator[str]:
    """Spread evenly over the day."""

    @lru_cache(maxsize=1)
    def spelt(second: int) -> str:
        return (DAY + timedelta(seconds=second)).strftime(spelling)

    return (spelt(number * _DAY_S // lines) for number in range(lines))


def _value(line: str, field: str) -> list[str]:
    """Empty if the line lacks the field."""
    tally = read_body(line.encode(), Options((field,), format="app")).streams.get("", {})
    return [symbol for counts in tally.values() for symbol in counts]
