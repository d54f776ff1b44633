import re
import subprocess
import time

import httpx
import pytest
from playwright.sync_api import expect

from tests.dashboard.scenes import add, poll_now, press, try_route
from tests.support.process import clean_environment, running_service
from tests.support.servers import single_server


@pytest.fixture
def guarded():
    tokens = "--read-token", "reader", "--write-token", "writer"
    with running_service(*tokens) as service:
        with httpx.Client(base_url=service.url, auth=("", "writer"), trust_env=False) as http:
            add(http, "secret", ["a"])
        yield service


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")


def test_a_token_is_asked_for_kept_out_of_the_url_and_forgotten(page, guarded):
    link = f"{guarded.url}/#stream=secret"
    page.goto(link)
    expect(page.get_by_label("Token")).to_be_focused()
    sign_in(page, "wrong")
    expect(page.locator(".notice")).to_contain_text("does not know it")
    sign_in(page, "writer")
    expect(page.locator(".notice")).to_contain_text("may not read")
    sign_in(page, " reader ")
    expect(page.locator("h1")).to_have_text("secret")
    page.reload()
    expect(page.locator("h1")).to_have_text("secret")
    assert page.url == link

    other = page.context.new_page()
    other.goto(link)
    other.get_by_label("Remember").check()
    sign_in(other, "reader")
    expect(other.locator("h1")).to_have_text("secret")
    assert other.evaluate("() => localStorage.length") == 1
    press(other, "Forget token")
    expect(other.get_by_label("Token")).to_be_visible()
    assert other.evaluate("() => localStorage.length + sessionStorage.length") == 0
    expect(page.get_by_label("Token")).to_be_visible()


def test_with_tokens_the_welcome_pages_curl_line_works(page):
    with running_service("--read-token", "reader", "--write-token", "writer") as service:
        page.goto(service.url)
        sign_in(page, "reader")
        line = page.locator("pre").inner_text() + " --fail --noproxy '*'"
        variables = clean_environment({"ENTROPYD_TOKEN": "writer"})
        subprocess.run(line, shell=True, check=True, capture_output=True, env=variables)
        expect(page.get_by_role("link", name="paths")).to_be_visible()


def test_an_outage_marks_the_figures_stale_until_the_service_is_back(page, guarded):
    page.goto(guarded.url)
    sign_in(page, "reader")
    expect(page.locator("#pulse")).to_have_text("Live")
    guarded.stop()
    poll_now(page)
    expect(page.locator("#outage")).to_contain_text("The service is not answering")
    expect(page.locator("#pulse")).to_contain_text("Stale for")
    page.get_by_role("link", name="secret").click()
    expect(page.locator("h2")).to_have_text("The service is away")
    guarded.start()
    expect(page.locator("h1")).to_have_text("secret")
    expect(page.locator("#pulse")).to_have_text("Live")
    expect(page.locator("#outage")).to_be_empty()


def test_trouble_in_redis_is_named(page, start_service):
    with single_server() as redis:
        service = start_service(redis_url=redis.url, redis_timeout_s=2)
        add(service.http, "web", ["a", "b"], step=None)
        client = redis.client()
        [counts] = [key for key in client.scan_iter(_type="hash") if client.hget(key, "a")]
        client.delete(counts)
        page.goto(service.url)
        expect(page.locator("td.status")).to_have_text("Damaged")
        page.get_by_role("link", name="web").click()
        expect(page.locator("h2")).to_have_text("This stream is damaged")
        page.get_by_role("link", name="All streams").click()
    poll_now(page)
    expect(page.locator("#outage")).to_contain_text("Redis")


def test_a_reply_that_never_comes_marks_the_figures_stale(page, service):
    add(service.http, "web", ["a"])
    page.clock.install()
    page.goto(service.url)
    expect(page.locator("#pulse")).to_have_text("Live")
    held = []
    page.route("**/v1/streams?*", lambda route: held.append(route))
    poll_now(page)
    page.clock.fast_forward(10_000)
    expect(page.locator("#outage")).to_contain_text("slow to answer")
    for unit in "bits", "nats":
        press(page, unit)
        expect(page.locator("#pulse")).to_contain_text("Stale for")
    page.unroute_all(behavior="ignoreErrors")
    poll_now(page)
    page.clock.fast_forward(60_000)
    expect(page.locator("#outage")).to_be_empty()


def test_ages_go_by_the_services_clock(page, service):
    add(service.http, "fresh", ["a"])
    page.clock.install(time="2101-01-01T00:00:00Z")
    page.goto(f"{service.url}/#stream=fresh")
    expect(page.locator(".title p")).to_have_text(re.compile(r"received (just now|\d+s ago)"))


def test_a_stream_that_went_silent_says_so(page, start_service, clock):
    clock.now = int(time.time()) - 3 * 3_600
    service = start_service(clock)
    add(service.http, "silent", ["a"])
    clock.now = int(time.time())
    page.goto(service.url)
    expect(page.locator("td.status")).to_have_text("Quiet for 3h")
    page.get_by_role("link", name="silent").click()
    expect(page.locator("main")).to_contain_text("No events for 3h")


def test_both_pages_work_under_a_sub_path(page, service):
    add(service.http, "web", ["a"])
    base = f"{service.url}/tools/entropy/"
    strays = []

    def proxy(route):
        if route.request.url.startswith(base):
            route.continue_(url=route.request.url.replace(base, f"{service.url}/"))
        else:
            strays.append(route.request.url)
            route.abort()

    page.route("**/*", proxy)
    page.goto(base)
    page.get_by_role("link", name="web").click()
    expect(page.locator(".symbols")).to_be_visible()
    page.get_by_role("link", name="API").click()
    assert try_route(page, "list_streams").ok
    expect(page.locator(".curl")).to_contain_text(f"{base}v1/streams")
    assert strays == []
