"""Made-up web traffic. It is bursty, with a daily rhythm and an incident now and then."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from entropyd.formats.templates import template

FLOODING_CLIENT = "203.0.113.9"
NEW_ERROR = template('Checkout failed for order 1042: column "coupon_id" does not exist')
HOSTS = ("ams-1", "fra-1", "iad-1")

REQUEST_FIELDS = "client", "path", "status", "agent", "country"
"""These are sent as records, so that they have a sample."""

Counts: TypeAlias = dict[str, Counter[str]]
"""By field."""

_VISITS_PER_S, _DAILY_SWING = 6, 0.6
_PAGES = ("/", "/search", "/login", "/cart", "/api/session", "/checkout", "/help", "/account")
_BROWSERS = ("Chrome", "Safari", "Firefox", "Edge")
_COUNTRY_ZONES = {"US": -6, "DE": 1, "GB": 0, "IN": 5, "FR": 1, "BR": -3, "JP": 9, "AU": 10}
_MESSAGES = (
    "Served /products/1042 in 31 ms",
    "Cache miss for key product:1042",
    "Session 9f1c2e7a started for user ada",
    "Added item 1042 to cart 77",
    "Order 1042 paid, total=59.90",
    "Slow query took 1.2 s on db-2",
    "Payment provider timed out after 5 s, retrying",
)
_PROBES = ("/backup/{:x}.zip", "/admin/{:x}.php", "/{:x}/.env", "/old/{:x}/config.yml")


@dataclass(frozen=True, slots=True)
class Incident:
    """Minutes are counted from the one in which the demo began."""

    first_minute: int
    minutes: int
    every_minutes: int
    requests_per_s: int

    def requests(self, first_s: int, end_s: int) -> int:
        """Seconds are counted from that minute too."""
        return self.requests_per_s * sum(
            (second // 60 - self.first_minute) % self.every_minutes < self.minutes
            for second in range(first_s, end_s)
        )


FLOOD = Incident(first_minute=-12, minutes=8, every_minutes=310, requests_per_s=9)
SCAN = Incident(first_minute=-50, minutes=4, every_minutes=500, requests_per_s=4)
BAD_DEPLOYMENT = Incident(first_minute=-95, minutes=9, every_minutes=20_000, requests_per_s=3)
"""It comes once in the demo's history, so that its error is new."""


def _daytime(time_s: float, zone_hours: float = 0) -> float:
    """Busiest in the afternoon."""
    return 1 + _DAILY_SWING * math.sin(2 * math.pi * ((time_s / 3_600 + zone_hours) - 9) / 24)


class Traffic:
    def __init__(self, began_s: int, seed: int = 0) -> None:
        self._began_s = began_s // 60 * 60
        self._rng = np.random.default_rng(seed)
        products = [f"/products/{1_000 + n}" for n in self._rng.choice(9_000, 90, replace=False)]
        agents = [f"{name}/{version}" for version in range(140, 136, -1) for name in _BROWSERS]
        # Each field's symbols, their Zipf exponent, and how evenly a minute's visits spread.
        self._usual: dict[str, tuple[list[str], float, float]] = {
            "client": (self._addresses(200), 0.6, 0.6),
            "path": ([*_PAGES, *products], 1.1, 5),
            "agent": (agents, 1.1, 12),
            "country": (list(_COUNTRY_ZONES), 0.8, 25),
            "template": (list(map(template, _MESSAGES)), 1.4, 25),
            "status": (["200", "304", "302", "404", "500"], 2.8, 12),
            # The last host's cache is cold.
            **{
                f"cache:{host}": (["hit", "miss", "stale"], 0.7 if host == HOSTS[-1] else 3.0, 25)
                for host in HOSTS
            },
        }
        self._bots = self._addresses(900)

    @property
    def fields(self) -> list[str]:
        return list(self._usual)

    def parts(self, start_s: int, end_s: int) -> list[Counts]:
        """The visits, flood, scan and errors of some seconds of one minute, or of an hour.

        Each has as many events in every field.
        """
        rng, seconds = self._rng, (start_s - self._began_s, end_s - self._began_s)
        visits = rng.poisson(_VISITS_PER_S * _daytime(start_s) * (end_s - start_s))
        flood, scan = FLOOD.requests(*seconds), SCAN.requests(*seconds)
        probes = (_PROBES[number % 4].format(number) for number in rng.integers(2**24, size=scan))
        flooder = {"client": FLOODING_CLIENT, "path": "/login", "agent": "python-requests/2.32"}
        flooder |= {"country": "BR", "status": "401"}
        scanners = {
            "client": Counter(rng.choice(self._bots, scan).tolist()),
            "path": Counter(probes),
            "agent": Counter({"Chrome/140": scan}),
            "country": self._visits("country", scan, start_s, end_s),
            "status": Counter({"404": scan}),
        }
        return [
            {field: self._visits(field, visits, start_s, end_s) for field in self._usual},
            {field: Counter({symbol: flood}) for field, symbol in flooder.items()},
            scanners,
            {"template": Counter({NEW_ERROR: BAD_DEPLOYMENT.requests(*seconds)})},
        ]

    def requests(self, part: Counts, second: int) -> list[str]:
        """The REQUEST_FIELDS of a part, as lines of tab-separated values after their time."""
        columns = (
            self._rng.permutation([*part.get(it, Counter()).elements()]) for it in REQUEST_FIELDS
        )
        return ["\t".join([str(second), *row]) for row in zip(*columns, strict=True)]

    def _visits(self, field: str, visits: int, start_s: int, end_s: int) -> Counter[str]:
        symbols, exponent, evenness = self._usual[field]
        weights = np.arange(1, len(symbols) + 1) ** -exponent
        if field == "country":
            weights *= [_daytime(start_s, zone) for zone in _COUNTRY_ZONES.values()]
        # Within a minute the same visitors are busy, which is what makes traffic bursty.
        bursts = np.random.default_rng([start_s // 60, len(field), ord(field[-3])])
        weights *= bursts.gamma(evenness * max((end_s - start_s) / 60, 1), size=len(symbols))
        visits //= len(HOSTS) if ":" in field else 1
        drawn = self._rng.multinomial(visits, weights / weights.sum()).tolist()
        return +Counter(dict(zip(symbols, drawn, strict=True)))

    def _addresses(self, count: int) -> list[str]:
        # 198.18.0.0/15 is set aside for tests, so no real host is named.
        numbers = self._rng.choice(2**17, count, replace=False).tolist()
        return [f"198.{18 + (n >> 16)}.{n >> 8 & 255}.{n & 255}" for n in numbers]
