import re
import shlex
import subprocess

from msgspec import msgpack
from playwright.sync_api import expect

from entropyd.core.config import Limits
from entropyd.protocol import FollowedFile, FollowerReport
from tests.dashboard.scenes import (
    FLOODER,
    OLD,
    USUAL,
    add,
    add_flood,
    add_steps,
    minutes_ago,
    overflows_sideways,
    poll_now,
    press,
)
from tests.support import require_program

SPILLING = """all => all.filter(it =>
    it.getBoundingClientRect().right > it.closest(".card").getBoundingClientRect().right)"""


def names(page):
    return page.locator("tbody a")


def test_the_empty_page_shows_a_curl_line_that_fills_it(page, service):
    page.goto(service.url)
    expect(page.locator(".placeholder")).to_contain_text("entropyd serve --follow access.log")
    expect(page.locator(".placeholder")).to_contain_text(f"send access.log --url {service.url}")
    _, *arguments = shlex.split(page.locator("pre").inner_text())
    command = [require_program("curl"), "--fail", "--noproxy", "*", *arguments]
    subprocess.run(command, check=True, capture_output=True)
    expect(names(page)).to_have_text(["paths"])  # with no reload: the page polls by itself


def test_a_row_shows_the_reading_in_the_chosen_unit_and_level(page, service):
    add(service.http, "coin", {"counts": {"a": 5, "b": 5}})
    page.goto(service.url)
    expect(page.locator("td.entropy")).to_contain_text("0.746 nats")
    expect(page.locator("td.events")).to_have_text("10in 5m")
    press(page, "bits")
    press(page, "99%")
    press(page, "All time")
    interval = service.http.get("/v1/streams/coin/entropy?unit=bits&level=0.99").json()["interval"]
    expected = f"1.076 bits{interval['lower']:.3f} to {interval['upper']:.3f}"
    expect(page.locator("td.entropy")).to_have_text(expected)
    expect(page.locator("td.events")).to_have_text("10in all")


def test_a_change_is_announced_and_leads_to_its_symbols(page, service):
    add_flood(service.http, "web.client", minutes_ago(50))
    add(service.http, "full", list("abcdef"), max_symbols=3)
    page.goto(service.url)
    statuses = ["Saturated", re.compile(r"Surge ended \dm ago")]
    expect(page.locator("td.status")).to_have_text(statuses)
    expect(page.locator("tbody .sparkline")).to_have_count(1)
    page.locator(".incident").click()
    expect(page.locator(".top tbody tr").first).to_contain_text("203.0.113.9")


def test_an_old_log_shows_all_time_and_an_incident_long_before_its_end(page, service):
    for stream, flooder in ("web.client", FLOODER), ("web.path", "<img src=x>"):
        add_flood(service.http, stream, flooder=flooder)
        add_steps(service.http, stream, [USUAL] * 60, OLD + 50 * 60)
    add_steps(service.http, "web.status", [USUAL] * 110)
    page.goto(service.url)
    expect(page.locator("td.events").last).to_have_text(f"{110 * sum(USUAL.values()):,}in all")
    expect(page.locator("td.status")).to_have_text(
        [*["Surge ended 17 May 2015"] * 2, "No incident"]
    )
    expect(page.locator(".moment")).to_have_count(1)
    expect(page.locator(".moment")).to_contain_text("17 May 2015, 10:44 \u2013 10:46")
    expect(page.locator(".incident")).to_contain_text(f'"{FLOODER}" rose from 0% to 75%')
    expect(page.locator(".incident")).to_contain_text('path "<img src=x>" rose')
    expect(page.locator(".what small a")).to_have_text(["web.client", "web.path"])


def test_streams_made_with_by_are_grouped_and_refusals_and_late_events_show(page, start_service):
    service = start_service(limits=Limits(max_streams=4))
    add(service.http, "other", ["a"])
    add_steps(service.http, "other", [{"a": 7}])
    records = [{"path": "/", "host": host} for host in "abcdd"]
    service.http.post("/v1/ingest/web?fields=path&by=host", json=records).raise_for_status()
    page.goto(service.url)
    expect(names(page)).to_have_text(["other", "web.path:*"])
    expect(page.locator(".notice")).to_contain_text("2 events of new streams refused")
    expect(page.locator("td.status")).to_have_text(["Late events", "Not scored · 3"])
    expect(page.locator("tr.group td.distinct")).to_have_text("1")
    names(page).last.click()
    page.get_by_role("link", name="3 streams").click()
    expect(names(page)).to_have_text(["web.path:a", "web.path:b", "web.path:c"])
    page.goto(f"{service.url}/#stream=other")
    expect(page.locator("main")).to_contain_text("7 events came late")


def test_over_a_thousand_streams_can_be_searched_sorted_and_paged(page, start_service, clock):
    service = start_service(clock)  # No step ends, for which the pages would wait to be scored.
    records = [{"path": "/", "host": f"h{number:04}"} for number in [*range(1_050), 777]]
    service.http.post("/v1/ingest/web?fields=path&by=host", json=records).raise_for_status()
    page.goto(service.url)
    expect(page.locator(".title p")).to_have_text("1,050 streams")
    page.get_by_role("searchbox").fill("web.path:h")
    expect(names(page)).to_have_count(100)
    press(page, "Next")
    expect(names(page).first).to_have_text("web.path:h0100")
    press(page, "Events")
    expect(names(page).first).to_have_text("web.path:h0777")

    page.keyboard.press("/")
    box = page.get_by_role("searchbox").bounding_box()
    page.keyboard.type("H1049 web")
    expect(names(page)).to_have_text(["web.path:h1049"])
    assert page.get_by_role("searchbox").bounding_box() == box
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("web.path:h1049")
    page.go_back()
    expect(page.get_by_role("searchbox")).to_have_value("H1049 web")
    page.get_by_role("searchbox").fill("nothing")
    expect(page.get_by_text("No stream matches")).to_be_visible()


def test_polls_and_visits_keep_the_readers_place(page, service):
    records = [{"path": "/", "host": f"h{number:02}"} for number in range(60)]
    service.http.post("/v1/ingest/web?fields=path&by=host", json=records).raise_for_status()
    page.goto(f"{service.url}/#q=path")
    link = page.get_by_role("link", name="web.path:h40")
    link.focus()
    top = link.bounding_box()["y"]
    assert page.evaluate("() => scrollY") > 0

    add(service.http, "a.new.path.above", ["a"])
    poll_now(page)
    expect(page.locator(".title p")).to_have_text("61 streams")
    expect(link).to_be_focused()
    assert abs(link.bounding_box()["y"] - top) < 2

    page.keyboard.press("Enter")
    page.get_by_role("link", name="Streams").click()
    expect(link).to_be_focused()
    assert abs(link.bounding_box()["y"] - top) < 2


def test_every_page_fits_a_phone(page, service):
    name = "w" * 200
    add_flood(service.http, name, minutes_ago(50), flooder="x" * 150)
    page.set_viewport_size({"width": 320, "height": 700})
    for path, part in ("/", ".streams"), (f"/#stream={name}", ".moment"), ("/docs", ".opblock"):
        page.goto(service.url + path)
        expect(page.locator(part).first).to_be_visible()
        assert not overflows_sideways(page), path
        assert page.locator(".card .badge").evaluate_all(SPILLING) == [], path


def test_the_theme_follows_the_system_until_it_is_switched(page, service):
    light, dark = "rgb(246, 247, 249)", "rgb(13, 15, 20)"
    page.emulate_media(color_scheme="dark")
    page.goto(service.url)
    expect(page.locator("html")).to_have_css("background-color", dark)
    press(page, "Switch between light and dark")
    page.reload()
    expect(page.locator("html")).to_have_css("background-color", light)


def test_a_followed_file_that_fails_is_named_as_text(page, service):
    file = FollowedFile("web1", "/logs/<b>a</b>.log", "failing", "Permission denied", 9)
    report = msgpack.encode(FollowerReport("a:b", "", [file]))
    service.http.post("/v1/sender/report", content=report).raise_for_status()
    page.goto(service.url)
    expect(page.locator(".notice")).to_contain_text("/logs/<b>a</b>.log on web1 is not being")
    expect(page.locator(".notice")).to_contain_text("Permission denied")
