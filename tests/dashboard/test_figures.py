"""The chart's switches, and a group's page."""

import re

from playwright.sync_api import expect

from tests.dashboard.scenes import (
    FLOODER,
    USUAL,
    add_flood,
    add_steps,
    download_csv,
    overflows_sideways,
    press,
)


def corners(page, name):
    """The heights of a path's corners. They grow downwards."""
    path = page.locator(f".chart path.{name}").get_attribute("d")
    return [float(corner.split(",")[1]) for corner in path.strip("MZ").split("L")]


def test_the_flood_is_outside_the_band_until_a_switch_draws_the_interval(page, service):
    add_flood(service.http, "web")
    assert service.http.get("/v1/streams/web/changes").json()["changes"]
    page.goto(f"{service.url}/#stream=web")
    legend = page.locator(".legend")
    expect(legend).to_contain_text("Entropy, natsUsual range, 95%")
    flooded = corners(page, "line")[44]
    assert len(corners(page, "band")) == 2 * 30
    assert flooded > max(corners(page, "band")) + 100

    press(page, "Interval")
    expect(legend).to_contain_text("95% interval")
    assert len(corners(page, "band")) == 2 * 50
    assert corners(page, "line")[44] <= max(corners(page, "band"))

    press(page, "At equal n")
    expect(legend).to_contain_text("Entropy at n = 500")
    points = service.http.get("/v1/streams/web/history?at_n=500").json()["points"]
    page.locator(".chart").focus()
    page.keyboard.press("End")
    expect(page.locator(".tooltip")).to_contain_text(
        f"500{points[-1]['at_n']['estimate']:.3f} nats"
    )
    assert float(download_csv(page, "history")[-1]["entropy"]) == points[-1]["at_n"]["estimate"]

    page.goto(f"{service.url}/#stream=web&n=5000")  # Only the two flooded steps have so many.
    expect(page.locator(".chart path.line")).to_have_attribute("d", re.compile("^M[^L]+L[^L]+$"))


def test_a_group_shows_its_union_and_leads_with_the_odd_one(page, service):
    for host in "abd":
        add_steps(service.http, f"web.client:{host}", [USUAL] * 50)
    add_flood(service.http, "web.client:c", flooder=f"<b>{FLOODER}")
    union = service.http.get("/v1/groups/web.client/entropy").json()
    page.goto(service.url)
    expect(page.locator("tr.group td.entropy .value")).to_have_text(f"{union['entropy']:.3f}")

    page.get_by_role("link", name="web.client:*").click()
    expect(page.locator(".odd .name")).to_have_text("web.client:c")
    expect(page.locator(".odd .movers li").first).to_contain_text(f"<b>{FLOODER}0% →")
    expect(page.locator(".reading .value").first).to_contain_text(f"{union['entropy']:.3f}")
    expect(page.locator(".chart .change.down")).to_have_count(1)
    assert len(download_csv(page, "history")) == 50
    page.set_viewport_size({"width": 360, "height": 800})
    assert not overflows_sideways(page)
    press(page, "48 hours")
    expect(page.locator(".history header p")).to_contain_text("by the hour")

    page.locator(".odd .name a").click()
    expect(page.locator(".title p a")).to_have_text("web.client:*")
    page.goto(f"{service.url}/#group=other")
    expect(page.locator("main")).to_contain_text("No such group")


def test_at_equal_n_the_tooltip_and_the_csv_give_the_band_that_is_drawn(page, service):
    add_flood(service.http, "web")
    page.goto(f"{service.url}/#stream=web&n=100&band=interval")
    at_n = service.http.get("/v1/streams/web/history?at_n=100").json()["points"][-1]["at_n"]
    page.locator(".chart").press("End")
    expect(page.locator(".tooltip")).to_contain_text("{lower:.3f} to {upper:.3f}".format(**at_n))
    row = download_csv(page, "history")[-1]
    assert (float(row["lower"]), float(row["upper"])) == (at_n["lower"], at_n["upper"])


def test_a_host_that_stopped_is_named_and_no_healthy_one_is_called_odd(page, service):
    for host, steps in ("a", 50), ("b", 50), ("c", 50), ("stopped", 20):
        add_steps(service.http, f"fleet.path:{host}", [USUAL] * steps)
    add_steps(service.http, "fleet.path_2:a", [USUAL])
    for search in "fleet.path:*", "fleet.path":
        page.goto(f"{service.url}/#q={search}")
        expect(page.locator("tr.group td.events")).to_contain_text("in all")
    page.get_by_role("link", name="fleet.path:*").click()
    expect(page.locator(".alerts")).to_contain_text("fleet.path:stopped has none since")
    expect(page.locator(".members h2")).to_have_text("No stream stands out")
    page.get_by_role("link", name="4 streams").click()
    expect(page.locator("tbody a")).to_have_count(4)


def test_of_two_hosts_neither_is_called_typical(page, service):
    add_steps(service.http, "fleet.status:a", [{"200": 100}] * 10)
    add_steps(service.http, "fleet.status:b", [{"200": 70, "500": 30}] * 10)
    page.goto(f"{service.url}/#group=fleet.status")
    expect(page.locator(".members h2")).to_have_text("The two streams differ")
    expect(page.locator(".members")).not_to_contain_text("typical")
