"""Seeded events."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

BATCH = 10_000
FIELDS = ("client", "path", "status")
_SUPPORT = 10**6


def zipf_ranks(events: int, seed: int = 1) -> NDArray[np.int64]:
    """Zipf(1.1) over a million symbols."""
    weights = np.arange(1, _SUPPORT + 1) ** -1.1
    return np.random.default_rng(seed).choice(_SUPPORT, events, p=weights / weights.sum())


def zipf(events: int, seed: int = 1) -> list[str]:
    names = np.array([f"s{rank}" for rank in range(_SUPPORT)], dtype=object)
    return list(names[zipf_ranks(events, seed)])


def few(events: int) -> list[str]:
    return [f"s{rank}" for rank in np.random.default_rng(1).integers(20, size=events).tolist()]


def unique(events: int, first: int = 0) -> list[str]:
    return [f"u{number:09}" for number in range(first, first + events)]


def log_records(count: int) -> list[dict[str, Any]]:
    """About 200 bytes each as JSON."""
    statuses = np.random.default_rng(3).choice([200, 200, 200, 304, 404], count).tolist()
    return [
        {
            "time": "2026-01-01T00:00:00.123456Z",
            "client": client,
            "method": "GET",
            "path": f"/pages/{page}",
            "status": status,
            "bytes": 12_345,
            "agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko)",
        }
        for client, page, status in zip(zipf(count), zipf(count, 2), statuses, strict=True)
    ]


def bodies(events: Sequence[object], size: int = BATCH) -> list[bytes]:
    return [msgspec.json.encode(events[at : at + size]) for at in range(0, len(events), size)]
