"""A shop's requests, and things that go wrong in its last few minutes."""

import json
import random

FLOODER = "203.0.113.9"
PAGES = ["/", "/", "/", "/search", "/cart", "/checkout", "/blog/a", "/blog/b", "/about"]
MINUTES, BAD_MINUTES = 45, 5


def flood_and_outage(visits, rng, size=1):
    for visit in visits:
        yield visit | {"status": "500"} if visit["path"] == "/checkout" else visit
    for _ in range(int(size * len(visits))):
        yield {"client": FLOODER, "path": rng.choice(["/", "/search"]), "status": "200"}


def bad_deployment(visits, _):
    return (it | {"status": "500"} if it["path"].startswith("/blog/") else it for it in visits)


def scan(visits, rng):
    yield from visits
    for _ in range(len(visits) // 2):
        yield {"client": FLOODER, "path": f"/probe-{rng.getrandbits(40):x}", "status": "404"}


def requests(end, spoil=None, per_minute=300):
    rng = random.Random(0)
    for minute in range(-MINUTES, 0):
        visits = [
            {
                "client": f"192.0.2.{rng.randrange(200)}",
                "path": rng.choice(PAGES),
                "status": rng.choices(["200", "304", "404", "500"], [90, 6, 3, 1])[0],
            }
            for _ in range(per_minute)
        ]
        own = list(spoil(visits, rng)) if spoil and minute >= -BAD_MINUTES else visits
        rng.shuffle(own)
        for at, visit in enumerate(own):
            yield visit | {"time": end + 60 * minute + 60 * at // len(own)}


def lines(records):
    return "".join(f"{json.dumps(record)}\n" for record in records)


def post(http, records, feed="web", query="fields=client,path,status", **options):
    reply = http.post(f"/v1/ingest/{feed}?{query}", content=lines(records), **options)
    return reply.raise_for_status().json()
