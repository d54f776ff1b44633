"""A recorder's counts on their way out."""

import json
import math
import numbers
import uuid
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from entropyd_client._frames import scalar

# A number is kept with its type, because True and 1 are one dict key but two symbols.
Key: TypeAlias = str | tuple[Any, type]

MAX_COUNT = 10**15
_BATCH_SYMBOLS = 5_000


def key_of(symbol: object) -> Key:
    """Raise ValueError for what the service would not take as a symbol."""
    symbol = scalar(symbol)
    if isinstance(symbol, str):
        return str.__str__(symbol)
    if isinstance(symbol, bool):
        return symbol, bool
    if isinstance(symbol, numbers.Integral):
        return str(int(symbol))
    if isinstance(symbol, numbers.Real) and math.isfinite(symbol):
        return float(symbol), float
    raise ValueError(f"a symbol is text, a finite number or a boolean, not {type(symbol).__name__}")


@dataclass
class Batch:
    """Its key and contents never change, so it can be sent again while it is in doubt."""

    counts: list[tuple[Key, int]]
    time: int | None
    """None for that of its arrival."""
    idempotency_key: str = field(default_factory=lambda: uuid.uuid4().hex)
    in_doubt_since: float | None = None

    def total(self) -> int:
        return sum(count for _, count in self.counts)

    def body(self) -> str:
        """Spelled by hand, because time spent here is taken from the application's threads."""
        end = "}\n" if self.time is None else f',"time":{self.time}}}\n'
        return "".join(
            f'{{"symbol":{json.dumps(key if isinstance(key, str) else key[0])},"count":{count}{end}'
            for key, count in self.counts
        )


def take_batch(counts: dict[Key, int], time: int | None) -> Batch:
    """Few enough symbols to be taken quickly, and for the service to write them in one go."""
    return Batch([counts.popitem() for _ in range(min(len(counts), _BATCH_SYMBOLS))], time)
