"""Made-up web traffic: steady visitors, with a flood and a scan that come round again."""

import math
import random
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeAlias

FIELDS = ("client", "path", "status", "agent", "country")
FLOODING_CLIENT = "203.0.113.9"

Record: TypeAlias = dict[str, str | int]

_VISITS_PER_S = 14
_SWELL_PERIOD_S = 5_400
_PAGES = ("/", "/search", "/login", "/cart", "/api/session", "/checkout", "/help", "/account")
_BROWSERS = ("Chrome", "Safari", "Firefox", "Edge")
_COUNTRIES = ("US", "DE", "GB", "IN", "FR", "BR", "JP", "CA", "NL", "AU", "ES", "SE", "PL", "KR")
_PROBES = ("/backup/{:x}.zip", "/admin/{:x}.php", "/{:x}/.env", "/old/{:x}/config.yml")


@dataclass(frozen=True, slots=True)
class Incident:
    """Minutes are counted from the one in which the demo began."""

    first_minute: int
    minutes: int
    every_minutes: int
    requests_per_s: int

    def rate(self, minute: int) -> int:
        under_way = (minute - self.first_minute) % self.every_minutes < self.minutes
        return self.requests_per_s if under_way else 0


# The newest of each is recent enough for the list of streams to announce it.
FLOOD = Incident(first_minute=-12, minutes=4, every_minutes=60, requests_per_s=14)
SCAN = Incident(first_minute=-26, minutes=3, every_minutes=70, requests_per_s=9)


class _Zipf:
    def __init__(self, symbols: list[str], exponent: float) -> None:
        self._symbols = symbols
        self._weights = list(accumulate(rank**-exponent for rank in range(1, len(symbols) + 1)))

    def draw(self, rng: random.Random) -> str:
        return rng.choices(self._symbols, cum_weights=self._weights)[0]


class Traffic:
    def __init__(self, began_s: int, seed: int = 0) -> None:
        self._first_minute = began_s // 60
        self._rng = random.Random(seed)
        products = [f"/products/{number}" for number in self._rng.sample(range(1000, 9999), 300)]
        agents = [f"{name}/{version}" for version in range(140, 128, -1) for name in _BROWSERS]
        self._usual = {
            "client": _Zipf([self._address() for _ in range(400)], 0.9),
            "path": _Zipf([*_PAGES, *products], 1.2),
            "status": _Zipf(["200", "304", "302", "404", "499", "500"], 2.8),
            "agent": _Zipf(agents, 1.3),
            "country": _Zipf(list(_COUNTRIES), 1.1),
        }
        self._bots = [self._address() for _ in range(900)]
        self._probes = [
            pattern.format(self._rng.getrandbits(24)) for pattern in _PROBES for _ in range(600)
        ]

    def requests(self, start_s: int, end_s: int) -> list[Record]:
        """Return the log records of the seconds from `start_s` up to `end_s`."""
        records: list[Record] = []
        for second in range(start_s, end_s):
            minute = second // 60 - self._first_minute
            swell = 1 + 0.25 * math.sin(2 * math.pi * 60 * minute / _SWELL_PERIOD_S)
            visits = round(self._rng.gauss(_VISITS_PER_S * swell, 4))
            records += (self._visit(second) for _ in range(visits))
            records += (self._flood(second) for _ in range(FLOOD.rate(minute)))
            records += (self._probe(second) for _ in range(SCAN.rate(minute)))
        return records

    def _visit(self, second: int) -> Record:
        return {"time": second} | {name: zipf.draw(self._rng) for name, zipf in self._usual.items()}

    def _flood(self, second: int) -> Record:
        return self._visit(second) | {"client": FLOODING_CLIENT, "path": "/login"}

    def _probe(self, second: int) -> Record:
        bot, path = self._rng.choice(self._bots), self._rng.choice(self._probes)
        return self._visit(second) | {"client": bot, "path": path, "status": "404"}

    def _address(self) -> str:
        # 198.18.0.0/15 is set aside for tests, so no real host is named.
        number = self._rng.getrandbits(17)
        return f"198.{18 + (number >> 16)}.{number >> 8 & 255}.{number & 255}"
