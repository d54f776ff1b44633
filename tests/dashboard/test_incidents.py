"""Incidents on the pages: their order and age, mutes, and the way to their records."""

import re
import subprocess
import time

import httpx
import pytest
from playwright.sync_api import expect

from tests.dashboard.scenes import (
    FLOODER,
    OLD,
    USUAL,
    add,
    add_flood,
    add_steps,
    minutes_ago,
    overflows_sideways,
    press,
)
from tests.dashboard.test_connection import sign_in
from tests.support import shop, wait_until
from tests.support.nginx import running_nginx
from tests.support.process import ENTROPYD, running_service
from tests.support.webhook import receiving


def add_ongoing_flood(http, stream, minutes, events=5000):
    steps = [USUAL] * 60 + [USUAL | {FLOODER: events}] * (minutes + 1)
    add_steps(http, stream, steps, minutes_ago(60 + minutes))


def test_what_goes_on_comes_first_and_rows_agree_with_cards(page, service):
    floods = {"a": (200, 9000), "b": (150, 5000), "c": (50, 2500), "d": (20, 1200), "e": (9, 600)}
    for feed, (minutes, events) in floods.items():
        add_ongoing_flood(service.http, f"{feed}.client", minutes, events)
    add_flood(service.http, "ended.client", minutes_ago(50))
    page.goto(service.url)
    expect(page.locator(".incident strong")).to_have_text([*floods, "ended"])
    ages = [re.compile(f"Surge for {age}") for age in ("3h", "2h", r"5\dm", r"2\dm", r"\d+m")]
    expect(page.locator(".moment .badge")).to_contain_text(ages)
    expect(page.locator("td.status")).to_contain_text(ages)
    expect(page.locator("main")).not_to_contain_text("Steady")


def test_an_old_incident_that_goes_on_has_its_date(page, service):
    steps = [USUAL] * 60 + [USUAL | {FLOODER: 5000}] * 21
    add_steps(service.http, "web", steps, minutes_ago(80))
    page.goto(service.url)
    expect(page.locator(".when")).to_contain_text(re.compile(r"Going on since \d+ \w+"))


def test_a_mute_on_a_stream_is_listed_and_ended_by_a_double_click(page, service):
    page.on("dialog", lambda dialog: pytest.fail(dialog.message))
    add_flood(service.http, "shop.client", minutes_ago(200))
    add_ongoing_flood(service.http, "shop.client", 5)
    service.http.put("/v1/mutes/shop.client", json={"for": "1h"}).raise_for_status()
    page.goto(service.url)
    expect(page.locator(".mutes li")).to_contain_text("shop.client is muted until")
    expect(page.locator(".moment", has_text="Muted until")).to_have_count(1)
    page.get_by_role("button", name="Unmute shop.client").first.dblclick()
    expect(page.locator(".mutes li")).to_have_count(0)
    assert service.http.get("/v1/mutes").json() == {"mutes": []}


def test_a_mute_from_the_page_holds_back_a_webhook_and_a_reader_is_offered_none(page):
    tokens = "--read-token", "reader", "--admin-token", "admin"
    with (
        receiving() as hook,
        running_service(*tokens, "--notify", hook.url) as service,
        httpx.Client(base_url=service.url, auth=("", "admin"), trust_env=False) as http,
    ):
        add_flood(http, "muted.client")
        page.goto(service.url)
        sign_in(page, "reader")
        expect(page.locator(".moment")).to_be_visible()
        expect(page.get_by_role("button", name="Mute feed")).to_have_count(0)
        press(page, "Forget token")
        sign_in(page, "admin")
        press(page, "Mute feed for 2h")
        expect(page.locator(".mutes li")).to_contain_text("muted is muted until")
        for feed in "muted", "told":
            add_ongoing_flood(http, f"{feed}.path", 2)
            assert http.get(f"/v1/incidents?prefix={feed}.path").json()["incidents"]
        wait_until(lambda: hook.messages, "a message", 60)
        assert hook.titles == ["told: a surge"]


def through_nginx(folder, records):
    """Its access log. It takes each request's client, time and status from headers."""
    site = """
        log_format combined_at '$http_x_client - - [$http_x_time] "$request" $status '
            '$body_bytes_sent "$http_referer" "$http_user_agent"';
        server {
            listen 127.0.0.1:PORT;
            access_log shop.log combined_at;
            STATUSES
            return 200;
        }"""
    statuses = "".join(f"if ($http_x_status = {it}) {{ return {it}; }}" for it in (304, 404, 500))
    with running_nginx(folder, site.replace("STATUSES", statuses)) as http:
        for record in records:
            at = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(record["time"]))
            headers = {"x-client": record["client"], "x-status": record["status"], "x-time": at}
            http.get(record["path"], headers=headers)
    return folder / "shop.log"


def test_from_nginxs_log_by_a_messages_link_to_the_answer(page, tmp_path):
    log = through_nginx(tmp_path, shop.requests(minutes_ago(0), shop.flood_and_outage, 150))
    with receiving() as hook, running_service() as service:
        service.stop()
        service.add_arguments("--notify", hook.url, "--public-url", service.url)
        service.add_arguments("--follow", log)
        service.start()
        [message] = wait_until(lambda: hook.messages, "a message", 60)
        assert 'with path "/checkout"' in message["message"]
        page.set_viewport_size({"width": 390, "height": 700})
        page.goto(message["message"].split()[-1])
        expect(page.locator(".picked-incident")).to_be_in_viewport()
        expect(page.locator(".records header")).to_contain_text("A sample of 640 records")
        paths = page.locator(".records .field", has=page.locator("caption", has_text="path"))
        expect(paths.locator(".symbol").nth(1)).to_have_text(re.compile("^/(search)?$"))
        expect(paths).not_to_contain_text("/checkout")
        assert not overflows_sideways(page)

        page.locator(".picked-incident .chip", has_text="status=500").click()
        paths.get_by_role("button", name="/checkout").click()
        expect(page.locator(".records .chip")).to_have_text(["status=500", "path=/checkout"])
        page.reload()
        expect(page.locator(".records .chip")).to_have_count(2)
        expect(page.locator(".records .fields")).not_to_contain_text(FLOODER)
        line = page.locator(".exact pre").inner_text().replace("FILE", log.name)
    command = line.replace("entropyd", ENTROPYD, 1)
    printed = subprocess.check_output(command, shell=True, cwd=tmp_path, text=True)
    assert "Only the records with status=500 and path=/checkout" in printed


def test_a_sender_of_counts_has_no_sample_and_the_page_says_so(page, service):
    add(service.http, "web.client", {"counts": USUAL})
    page.goto(f"{service.url}/#stream=web.client")
    page.locator(".top").get_by_role("button", name="client-1", exact=True).click()
    expect(page.locator(".records")).to_contain_text("a sender that posts only counts has none")


def test_a_reports_chart_fits_a_phone(page, tmp_path):
    (tmp_path / "log").write_text(shop.lines(shop.requests(OLD, shop.scan, 60)))
    subprocess.run([ENTROPYD, "report", "log"], cwd=tmp_path, check=True, capture_output=True)
    page.set_viewport_size({"width": 320, "height": 700})
    page.set_content((tmp_path / "report.html").read_text())
    chart = page.locator("svg").first.bounding_box()
    assert chart["x"] + chart["width"] <= 320
    assert not overflows_sideways(page)
