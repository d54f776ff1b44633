"""Selecting a time, long ranges and comparisons."""

import random
import re
from collections import Counter

from playwright.sync_api import expect

from tests.dashboard.scenes import (
    FLOODER,
    OLD,
    USUAL,
    add_flood,
    add_steps,
    download_csv,
    minutes_ago,
    overflows_sideways,
    press,
)

HOUR, DAY = 3_600, 86_400


def sampled(count, extra=None, seed=0):
    rng = random.Random(seed)
    draws = (rng.choices(list(USUAL), list(USUAL.values()), k=300) for _ in range(count))
    return [Counter(draw) + Counter(extra) for draw in draws]


def about(page):
    return page.locator(".history header p")


def test_a_selected_range_drives_the_headline_and_the_symbols(page, service):
    add_flood(service.http, "web")
    span = "from=2015-05-17T10:40:00Z&to=2015-05-17T10:48:00Z"
    page.goto(f"{service.url}/#stream=web&{span}")
    reading = service.http.get(f"/v1/streams/web/entropy?{span}&method=robust").json()
    assert reading["interval"]["method"] == "robust"
    expect(page.locator(".figures > div").first).to_have_text(
        f"Entropy, 17 May 2015, 10:40 \u2013 10:48{reading['entropy']:.3f} nats"
        + "95% interval: {lower:.3f} to {upper:.3f}".format(**reading["interval"])
    )
    expect(page.locator(".symbols tbody tr").first).to_contain_text("42.9%")
    assert download_csv(page, "top symbols")[0]["count"] == str(6 * sum(USUAL.values()))
    press(page, "All time")
    expect(page.locator(".reading")).to_contain_text("Entropy, all time")


def test_long_ranges_are_drawn_by_the_day_and_the_hour(page, service):
    add_steps(service.http, "web", sampled(400), every=6 * HOUR, history=20, hourly_history=60)
    page.goto(f"{service.url}/#stream=web")
    expect(about(page)).to_contain_text(
        "17 May 2015, 00:00 \u2013 25 Aug 2015, 04:01 UTC · by the day"
    )
    assert sum(int(row["n"]) for row in download_csv(page, "history")) == 400 * 300
    for choice, drawn in ("7d", "by the hour"), ("1d", "1m steps"), ("All", "by the day"):
        press(page, choice)
        expect(about(page)).to_contain_text(drawn)
    page.locator(".chart").press("Home")
    page.keyboard.press("Enter")
    expect(page.locator(".reading")).to_contain_text("17 May 2015, 00:00 \u2013 18 May 2015, 00:00")
    expect(page.locator(".top header p")).to_contain_text("900 events")


def test_a_record_from_1970_does_not_stretch_the_chart(page, service):
    for stream, history in ("steps", 1440), ("days", 30):
        add_steps(service.http, stream, [{"stray": 1}], first=0, history=history)
        add_steps(service.http, stream, [USUAL] * 50)
        page.goto(f"{service.url}/#stream={stream}")
        expect(page.locator("h1")).to_have_text(stream)
        expect(about(page)).to_contain_text("17 May 2015")
        expect(about(page)).not_to_contain_text("1970")
        expect(about(page)).to_contain_text("without 1 event far from this time")


def test_a_live_stream_with_a_long_past_opens_at_its_last_day(page, service):
    add_steps(service.http, "web", [USUAL] * 72, minutes_ago(71 * 60), every=HOUR)
    page.goto(f"{service.url}/#stream=web")
    expect(about(page)).to_contain_text("1m steps")
    press(page, "All")
    expect(about(page)).to_contain_text("by the hour")


def test_comparing_with_earlier_times_and_another_stream(page, service):
    flood = {FLOODER: 300}
    add_steps(service.http, "web.a", sampled(20, flood, 1), OLD - DAY)
    add_steps(service.http, "web.a", sampled(20, None, 2) + sampled(20, flood, 3), OLD - 20 * 60)
    add_steps(service.http, "web.b", sampled(20, None, 4))
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto(f"{service.url}/#stream=web.a&from=2015-05-17T10:00:00Z&to=2015-05-17T10:20:00Z")
    verdict = page.locator(".verdict")
    press(page, "Period before")
    expect(verdict).to_contain_text("Very different.")
    expect(verdict).to_contain_text("so its traffic is less varied")
    expect(page.locator(".comparison .movers li").first).to_have_text(f"{FLOODER}0% → 50.0%")
    assert not overflows_sideways(page)
    press(page, "Yesterday")
    expect(verdict).to_contain_text("No clear difference.")
    press(page, "Last week")
    expect(verdict).to_contain_text("A has no events")
    for other, told in ("web.b", "Very different."), ("absent", "no stream named absent"):
        page.get_by_label("Compare with another stream").fill(other)
        page.keyboard.press("Enter")
        expect(page.locator(".outcome")).to_contain_text(told)
    page.goto(f"{service.url}/#stream=web.a&from=2015-05-17T10:00:00Z&to=2015-05-17T10:02:00Z")
    press(page, "Period before")
    expect(verdict).to_contain_text("usual range")


def test_an_incident_leads_to_its_comparison(page, service):
    add_flood(service.http, "web")
    page.goto(f"{service.url}/#stream=web")
    page.locator(".incident").click()
    press(page, "Compare with the time before")
    expect(page.locator(".comparison .movers li").first).to_contain_text(FLOODER)


def test_volume_and_silence_are_shown_and_what_is_routine_is_not(page, service):
    steps = [USUAL | {"job": 900} if at in range(40, 90, 10) else USUAL for at in range(120)]
    steps[95] = {symbol: 9 * n for symbol, n in USUAL.items()}
    steps[105:110] = [{}] * 5
    add_steps(service.http, "web", steps)
    page.goto(f"{service.url}/#stream=web&minor=all")
    for word, count in ("silence", 1), ("volume", 1), ("surge", 3):
        expect(page.locator(".moment .badge", has_text=word)).to_have_count(count)


def test_a_range_takes_the_place_of_an_opened_incident(page, service):
    add_flood(service.http, "web")
    page.goto(f"{service.url}/#stream=web")
    page.locator(".incident").click()
    expect(page.locator(".top tbody tr").first).to_contain_text("75.0%")
    press(page, "15m")
    expect(page.locator(".top header p")).to_contain_text(f"{21 * sum(USUAL.values()):,} events")
    assert download_csv(page, "top symbols")[0]["count"] == str(6 * sum(USUAL.values()))
    assert len(download_csv(page, "history")) == 15


def test_a_drag_selects_what_it_covers_and_is_undone(page, service):
    add_steps(service.http, "web", [USUAL] * 11, every=HOUR)
    page.goto(f"{service.url}/#stream=web")
    whole = "10:00 \u2013 20:01"
    for undo in lambda: page.keyboard.press("Escape"), page.go_back:
        expect(about(page)).to_contain_text(whole)
        grid = page.locator(".chart .grid").first.bounding_box()
        for minute, act in (80.5, page.mouse.down), (169.5, page.mouse.up):
            page.mouse.move(grid["x"] + grid["width"] * minute / 601, grid["y"] - 40)
            act()
        expect(about(page)).to_contain_text("11:20 \u2013 12:50")
        undo()
    expect(about(page)).to_contain_text(whole)


def test_a_finger_selects_a_range_on_a_phone(page, service):
    add_steps(service.http, "web", [USUAL] * 11, every=HOUR)
    page.set_viewport_size({"width": 390, "height": 1400})
    screen = page.context.new_cdp_session(page)
    screen.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    page.goto(f"{service.url}/#stream=web")
    expect(about(page)).to_contain_text("10:00 \u2013 20:01")
    grid = page.locator(".chart .grid").first.bounding_box()
    for kind, minute in ("touchStart", 80.5), ("touchMove", 130), ("touchMove", 169.5):
        point = {"x": grid["x"] + grid["width"] * minute / 601, "y": grid["y"] - 40}
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    # A pixel is two minutes wide.
    expect(about(page)).to_contain_text(re.compile("11:(19|20|21) \u2013 12:(49|50|51)"))


def choose_period(page, title, start, end):
    form = page.locator(".period", has_text=title)
    form.locator("summary").click()
    form.get_by_label("From").fill(start)
    form.get_by_label("To", exact=True).fill(end)
    form.locator("button").click()


def test_with_no_mouse_any_period_is_selected_and_compared(page, service):
    add_steps(service.http, "web", sampled(30), OLD - 12 * HOUR)
    add_flood(service.http, "web")
    page.goto(f"{service.url}/#stream=web")
    page.locator(".chart").press("End")
    for key in ["Shift+ArrowLeft"] * 9 + ["Enter"]:
        page.keyboard.press(key)
    expect(about(page)).to_contain_text("10:40 \u2013 10:50")
    choose_period(page, "Select any period", "2015-05-17T10:00", "2015-05-17T11:00")
    expect(about(page)).to_contain_text("10:00 \u2013 11:00")
    press(page, "24 hours before")
    expect(page.locator(".sides div").first).to_contain_text("9,000 events")
    choose_period(page, "Compare with any period", "2015-05-16T22:00", "2015-05-16T22:10")
    expect(page.locator(".sides div").first).to_contain_text("3,000 events")
