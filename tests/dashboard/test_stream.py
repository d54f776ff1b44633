import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.scenes import (
    FLOODER,
    OLD,
    USUAL,
    add,
    add_flood,
    add_steps,
    download_csv,
    minutes_ago,
    poll_now,
    press,
)

HOSTILE = ["<img src=x onerror=alert(1)>", "=1+1", '@SUM("a,b")', "-2+3", "</td><script>é😀"]


@pytest.fixture
def show(page, service):
    def visit(stream, rest=""):
        page.goto(f"{service.url}/#stream={stream}{rest}")
        expect(page.locator("h1")).to_have_text(stream)

    return visit


def pieces(page, mark):
    return page.locator(f".chart path.{mark}").first.get_attribute("d").count("M")


def test_an_old_flood_is_marked_named_and_readable_by_keyboard(page, service, show):
    add_flood(service.http, "web")
    show("web")
    expect(page.locator(".reading")).to_contain_text("Entropy, all time")
    expect(page.locator(".history header p")).to_contain_text("17 May 2015, 10:00 \u2013 10:50 UTC")
    expect(page.locator(".chart .change.down")).to_have_count(1)
    expect(page.locator(".moment .when")).to_contain_text("17 May 2015, 10:44 \u2013 10:46")
    expect(page.locator(".incident")).to_contain_text(f'"{FLOODER}" rose from 0% to 75%')
    assert (pieces(page, "line"), pieces(page, "band"), pieces(page, "volume")) == (1, 1, 50)

    page.locator(".chart").focus()
    for key in ["End"] + ["ArrowLeft"] * 4:
        page.keyboard.press(key)
    point = service.http.get("/v1/streams/web/history?method=robust").json()["points"][45]
    expect(page.locator(".tooltip dd")).to_have_text(
        [
            f"{point['entropy']:.3f} nats",
            "{lower:.3f} to {upper:.3f}".format(**point["usual"]),
            "{lower:.3f} to {upper:.3f}".format(**point["interval"]),
            f"{4 * sum(USUAL.values()):,}",
            "41",
        ]
    )
    page.keyboard.press("Enter")
    expect(page.locator(".symbols tbody tr").first).to_have_text(re.compile(f"{FLOODER}.*75.0%"))
    page.keyboard.press("Escape")
    expect(page.locator(".top header p")).to_contain_text("all time")


def test_hover_zoom_and_switches_give_a_url_that_shows_the_same(page, service, show):
    add_flood(service.http, "web")
    show("web")
    grid = page.locator(".chart .grid").first.bounding_box()

    def move_to(minute):
        page.mouse.move(grid["x"] + grid["width"] * (minute + 0.5) / 50, grid["y"] - 40)

    move_to(40)
    expect(page.locator(".tooltip strong")).to_have_text("17 May 2015, 10:40 \u2013 10:41")
    page.mouse.down()
    move_to(47)
    page.mouse.up()
    page.locator(".chart").press("ArrowLeft")
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("Enter")
    press(page, "bits")
    press(page, "90%")

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    press(page, "Copy link")
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    link = page.evaluate("() => navigator.clipboard.readText()")

    other = page.context.new_page()
    other.goto(link)
    expect(other.locator(".history header p")).to_contain_text("10:40 \u2013 10:48")
    expect(other.locator(".legend")).to_contain_text("Entropy, bitsUsual range, 90%")
    expect(other.locator(".symbols tbody tr").first).to_contain_text(FLOODER)
    press(other, "15m")
    expect(other.locator(".history header p")).to_contain_text("10:35 \u2013 10:50")
    press(other, "5m")
    expect(other.locator(".reading")).to_have_text("No events in the last 5m")


def test_polls_extend_a_day_of_history_and_its_csv_matches_the_api(page, service, show):
    steps = [{"a": 5 + index % 7, "b": 5} for index in range(1_440)]
    add_steps(service.http, "day", steps[:-1])
    show("day", "&unit=bits")
    assert pieces(page, "volume") == 1_439
    add_steps(service.http, "day", [{"c": 90}, steps[-1]], OLD + 1_438 * 60)
    poll_now(page)
    expect(page.locator(".history header p")).to_contain_text("18 May 2015, 10:00")
    assert pieces(page, "volume") == 1_440
    page.locator(".chart").press("End")
    page.keyboard.press("ArrowLeft")
    expect(page.locator(".tooltip dd").nth(3)).to_have_text(str(sum(steps[-2].values()) + 90))

    points = service.http.get("/v1/streams/day/history?unit=bits&method=robust").json()["points"]
    rows = download_csv(page, "history")
    assert len(rows) == 1_440
    assert [
        (r["start"].replace(".000", ""), int(r["n"]), float(r["entropy"]), float(r["upper"]))
        for r in rows
    ] == [(p["start"], p["n"], p["entropy"], p["interval"]["upper"]) for p in points]


def test_a_change_under_way_heads_the_page_with_its_cause(page, service, show):
    flood = USUAL | {FLOODER: 3 * sum(USUAL.values())}
    add_steps(service.http, "web", [USUAL] * 40 + [flood], minutes_ago(41))
    show("web")
    expect(page.locator(".alerts .notice")).to_contain_text(
        f'"{FLOODER}" rose from 0% to 75% of events'
    )


def test_times_are_local_and_ticks_stay_round_when_the_clocks_go_back(browser, service):
    noon_in_adelaide = 1_428_111_000  # 4 April 2015; summer time ended that night
    add_steps(service.http, "web", [USUAL] * 2, noon_in_adelaide, every=86_400 * 2)
    with browser.new_context(timezone_id="Australia/Adelaide") as context:
        page = context.new_page()
        page.goto(f"{service.url}/#stream=web")
        expect(page.locator(".history header p")).to_contain_text("4 Apr 2015, 12:00")
        ticks = "12:00|18:00|5 Apr 2015|06:00|12:00|18:00|6 Apr 2015|06:00"
        expect(page.locator(".time-label")).to_have_text(ticks.split("|"))


def test_no_line_is_drawn_across_a_gap(page, service, show):
    add_steps(service.http, "hourly", [USUAL] * 4, every=3_600)
    show("hourly", "&band=interval")
    assert (pieces(page, "line"), pieces(page, "dots"), pieces(page, "whiskers")) == (0, 4, 4)
    expect(page.locator(".changes")).to_contain_text("Too little history")


def test_hostile_symbols_stay_text_in_the_page_and_the_csv(page, service, show):
    hidden = ["gpj\u202e.exe", "a\nb", " =1"]
    counts = {symbol: 100 - index for index, symbol in enumerate(HOSTILE + hidden)}
    add(service.http, "evil", {"counts": counts})
    show("evil")
    spelled = ["gpjU+202E.exe", "aU+000Ab", "U+0020=1"]
    expect(page.locator(".symbols .symbol")).to_have_text(HOSTILE + spelled)
    assert [row["symbol"] for row in download_csv(page, "top symbols")] == [
        HOSTILE[0],
        "'=1+1",
        '\'@SUM("a,b")',
        "'-2+3",
        HOSTILE[4],
        *hidden[:2],
        "' =1",
    ]

    add_flood(service.http, "flooded", flooder=HOSTILE[0])
    show("flooded")
    page.locator(".incident").click()
    expect(page.locator(".movers .symbol").first).to_have_text(HOSTILE[0])
    expect(page.locator("main img, main script")).to_have_count(0)


def test_every_kind_of_stream_has_a_sensible_page(page, service, show):
    add(service.http, "no-step", ["a", "b"], step=None)
    add(service.http, "no-history", ["a"], history=0, hourly_history=0, daily_history=0)
    add(service.http, "hours-only", ["a"], history=0)
    add(service.http, "no-all-time", ["a"], all_time=False)
    add_steps(service.http, "history-only", [{"only": 1}], all_time=False, windows=[])
    add(service.http, "saturated", list("abcdef"), max_symbols=3)
    add_steps(service.http, "all-new", [{str(number): 1 for number in range(200)}] * 2)
    add(service.http, "never-repeated", [str(number) for number in range(200)])
    service.http.put("/v1/streams/unused", json={}).raise_for_status()
    for stream, part, text in [
        ("no-step", ".history", "counts all time only"),
        ("no-history", ".history", "history settings are 0"),
        ("hours-only", ".history", "by the hour"),
        ("no-all-time", "[aria-label=Window] div", re.compile("^5m$")),
        ("history-only", ".symbols", "only"),
        ("saturated", "main", "The symbol table is full"),
        ("all-new", ".legend", "Too little history for a usual range"),
        ("never-repeated", ".reading", "or more"),
        ("unused", ".reading", "No events yet"),
    ]:
        show(stream)
        expect(page.locator(part)).to_contain_text(text)
        assert not re.search("NaN|undefined|null|Infinity", page.locator("main").inner_html())


def test_a_mangled_link_falls_back_or_says_what_is_wrong(page, service, show):
    add_flood(service.http, "web")
    show("web", "&window=9y&unit=furlongs&level=7&range=x&from=a&to=b&at=1999-01-01")
    expect(page.locator(".legend")).to_contain_text("Entropy, natsUsual range, 95%")
    expect(page.locator(".top")).to_contain_text("No step holds that time")
    for name in "missing", "..", "<b>":
        page.goto(f"{service.url}/#stream={name}")
        expect(page.locator("h2")).to_have_text("No such stream")
