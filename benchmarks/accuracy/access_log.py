"""Studies on a real web server's log, in common or combined format."""

import re
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from benchmarks.accuracy.detection import profiled, scored
from benchmarks.accuracy.distributions import Finite
from benchmarks.accuracy.tables import table
from entropyd.incidents.wording import PLAIN

FIELDS = ("client", "path", "status")
_LEAST_REQUESTS = 500
_REQUEST = re.compile(r'(\S+) \S+ \S+ \[([^]]+)\] "\S+ ([^\s?]+)[^"]*" (\d{3})')


class Request(NamedTuple):
    minute: datetime
    symbols: dict[str, str]


def read(path: Path) -> list[Request]:
    requests = []
    for line in path.read_text(encoding="utf-8-sig", errors="replace").splitlines():
        if match := _REQUEST.match(line):
            client, stamp, target, status = match.groups()
            minute = datetime.strptime(stamp, "%d/%b/%Y:%H:%M:%S %z").replace(second=0)
            symbols = dict(zip(FIELDS, (client, target, status), strict=True))
            requests.append(Request(minute.astimezone(UTC), symbols))
    if len(requests) < _LEAST_REQUESTS:
        raise ValueError(
            f"{path} has {len(requests)} access-log lines; {_LEAST_REQUESTS} are needed"
        )
    return requests


def resampled(requests: list[Request], field: str) -> Finite:
    """The field's observed shares, as a source of independent events."""
    counts = Counter(request.symbols[field] for request in requests)
    return Finite(f"real log's {field}, resampled", lambda: list(counts.values()))


def change_report(requests: list[Request]) -> str:
    """Every minute that is flagged as a change."""
    minutes = sorted({request.minute for request in requests})
    rows, totals = [], []
    for field in FIELDS:
        by_minute: dict[datetime, Counter[str]] = {minute: Counter() for minute in minutes}
        for request in requests:
            by_minute[request.minute][request.symbols[field]] += 1
        scores = scored(map(profiled, by_minute.values()))
        totals.append(
            f"{field}: {sum(s.score is not None for s, _ in scores)} of {len(scores)} scored"
        )
        for change in (change for _, change in scores if change):
            figures = (f"{change.score:+.1f}", f"{change.entropy:.2f}", f"{change.baseline:.2f}")
            minute = f"{minutes[change.start // 60]:%Y-%m-%d %H:%M}"
            rows.append([field, minute, *figures, PLAIN.of_change(change.cause, field)])
    header = ["Field", "Minute (UTC)", "Score", "Entropy", "Baseline", "What happened"]
    return f"{table(header, rows)}\n\n{'; '.join(totals)}."
