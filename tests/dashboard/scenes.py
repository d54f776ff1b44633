"""Streams for the pages to show, and ways to look at the pages."""

import csv
import time

OLD = 1_431_856_800  # 2015-05-17T10:00:00Z
FLOODER = "203.0.113.9"
USUAL = {f"client-{rank}": 400 // rank for rank in range(1, 41)}


def add(http, stream, body, **settings):
    if settings:
        http.put(f"/v1/streams/{stream}", json=settings).raise_for_status()
    http.post(f"/v1/streams/{stream}/events", json=body).raise_for_status()


def add_steps(http, stream, steps, first=OLD, every=60, **settings):
    """`steps` holds each step's counts."""
    events = [
        {"symbol": symbol, "count": count, "time": first + index * every}
        for index, counts in enumerate(steps)
        for symbol, count in counts.items()
    ]
    add(http, stream, events, **settings)


def add_flood(http, stream, first=OLD, flooder=FLOODER):
    """Fifty steps, of which the flooder takes three quarters of steps 44 and 45."""
    steps = [USUAL] * 50
    steps[44] = steps[45] = USUAL | {flooder: 3 * sum(USUAL.values())}
    add_steps(http, stream, steps, first)


def minutes_ago(minutes):
    return (int(time.time()) // 60 - minutes) * 60


def poll_now(page):
    """The page polls at once when its tab comes back."""
    page.evaluate("() => document.dispatchEvent(new Event('visibilitychange'))")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def download_csv(page, what):
    with page.expect_download() as download:
        press(page, f"Download {what} as CSV")
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def overflows_sideways(page):
    return page.evaluate("() => document.documentElement.scrollWidth > innerWidth")


def try_route(page, operation_id):
    """Send a request from the API page with its examples, and return the reply."""
    card = page.locator(f".opblock[id$='-{operation_id}']")
    if "is-open" not in card.get_attribute("class"):
        card.locator(".opblock-summary-control").click()
    with page.expect_response("**/v1/**") as reply:
        card.get_by_role("button", name="Execute").click()
    return reply.value
