"""What each service is sent, and that it takes it."""

import io
import logging
import re

import pytest

from entropyd.core.errors import StartupError
from entropyd.incidents.delivery import as_text, open_targets
from tests.notifications.notices import FIRST_LINE, LINK, PUBLIC_URL, began, ended, left_by_1_1_0

CHATS = ["slack", "slack blocks", "discord", "discord pings", "teams", "telegram", "mail"]
ALL = [*CHATS, "pagerduty", "opsgenie", "splunk", "webhook", "json"]


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("service", ALL)
def test_a_message_keeps_its_first_line_and_link_however_long(service, services, start_worker):
    url, stand_in = services[service]
    worker = start_worker(url)
    # Apprise escapes some of these for some services, and the face counts as two characters.
    for filler in "", "word ", ":a:b'\"#.-(", "\N{GRINNING FACE}":
        title, text = f"web: a surge {filler * 300}", f"{FIRST_LINE}\n{filler * 9_000}"
        worker.log(began(title=title, text=text))
        worker.deliver()
        shown = words(stand_in.shown.pop())
        assert shown.startswith("web: a surge")
        assert FIRST_LINE in shown
        assert LINK in shown
        if not filler:
            assert shown.startswith(f"web: a surge {FIRST_LINE} {LINK}")
    assert worker.counted == [True] * 4


@pytest.mark.parametrize("service", CHATS)
def test_many_notices_make_one_digest_that_a_chat_takes(service, services, start_worker):
    url, stand_in = services[service]
    worker = start_worker(url)
    text = f"{FIRST_LINE} {'And so on. ' * 20}\nA second line."
    worker.log(ended("old"), *(began(f"feed{number}", text=text) for number in range(22)))
    worker.deliver()
    [shown] = map(words, stand_in.shown)
    assert shown.startswith(f"Incidents: 22 began, 1 ended feed0: a surge. {FIRST_LINE}")
    assert "second line" not in shown
    assert re.search(f"(…|And 3 more.) {PUBLIC_URL}/", shown)


def test_a_link_gives_way_if_it_leaves_no_room(services, web, start_worker):
    worker = start_worker(services["pagerduty"][0])
    worker.log(began(page="#stream=" + "%C3%A9" * 200))
    worker.deliver()
    assert words(*web.shown) == f"web: a surge {FIRST_LINE}"


def test_a_url_can_ask_for_long_messages_to_be_split(web, start_worker):
    worker = start_worker("discord://123/token?overflow=split")
    worker.log(began(text="word " * 1_000))
    worker.deliver()
    assert "".join(web.shown).count("word") == 1_000


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("**a** ~~b~~ ||c||", "%2A%2Aa%2A%2A %7E%7Eb%7E%7E %7C%7Cc%7C%7C"),
        ("_a_ b__c user_agent", "%5Fa%5F b%5F%5Fc user_agent"),
        ("<!here> @all [a](http://b) `", "%3C!here%3E %40all %5Ba%5D(http:%2F/b) %60"),
        ("Failed for <*> from <*>", "Failed for \u2039\u2217\u203a from \u2039\u2217\u203a"),
    ],
)
def test_markup_reaches_discord_as_text(text, shown, services, web, start_worker):
    worker = start_worker(services["discord"][0])
    worker.log(began(text=as_text(text)))
    worker.deliver()
    assert web.shown[0].splitlines()[1] == shown


@pytest.mark.parametrize(
    "path", ["/hook?token=a%2Fb+c&sig=x%3D&port=1&verify=no&flag", "/hook/a%2Fb//c/?a=1&a=2"]
)
def test_a_webhook_is_posted_to_exactly_as_given(path, web, start_worker):
    worker = start_worker(web.url.replace("//", "//user:p%40ss@") + path)
    worker.log(began())
    worker.deliver()
    [request] = web.requests
    assert (request.path, request.headers["Authorization"]) == (path, "Basic dXNlcjpwQHNz")


@pytest.mark.parametrize("service", ["webhook", "json"])
def test_a_url_is_never_logged(service, services, web, start_worker, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    log = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log)])
    monkeypatch.setattr(logging.getLogger("entropyd"), "propagate", True)
    worker = start_worker(services[service][0])
    web.refuses = lambda _: True
    worker.log(began())
    worker.deliver()
    assert "target 1 (JSON) did not take" in log.getvalue()
    assert "/hook" not in log.getvalue()


@pytest.mark.parametrize("service", ["webhook", "json"])
def test_a_webhook_gets_each_incident_and_never_a_digest(service, services, web, start_worker):
    worker = start_worker(services[service][0])
    worker.log(*map(began, "abcd"), ended("a", incident=None))
    worker.deliver()
    assert worker.target.label == "1 (JSON)"
    assert web.requests[0].json == {
        "version": "1.0",
        "title": "a: a surge",
        "message": f"{FIRST_LINE}\n{LINK}",
        "attachments": [],
        "type": "warning",
        "status": "firing",
        "incident": {"feed": "a", "end": None},
    }
    last = web.requests[4].json
    assert (last["type"], last["status"], last["incident"]) == ("success", "resolved", None)


@pytest.mark.parametrize("service", ["webhook", "json"])
def test_a_certificate_must_be_trusted(service, services, web, start_worker, monkeypatch):
    worker = start_worker(services[service][0])
    monkeypatch.delenv("REQUESTS_CA_BUNDLE")
    worker.log(began())
    worker.deliver()
    assert (web.requests, worker.counted) == ([], [False])


def test_what_1_1_0_left_waiting_is_delivered_from_where_it_had_got(services, web, start_worker):
    # 1.1.0 kept the target's place in the log under this key.
    assert open_targets(["http://127.0.0.1:9/hook?a=1"])[0].key == "8adbd7d0cac96b4af2e1c675"
    worker = start_worker(services["webhook"][0])
    worker.log(left_by_1_1_0(began(), "web.client:ams 1"))
    worker.run(worker.store.migrate())
    worker.deliver()
    link = f"{PUBLIC_URL}/#stream=web.client%3Aams%201&at=2026-01-01T00:00:00Z"
    assert web.shown == [f"web: a surge\n{FIRST_LINE}\n{link}"]


@pytest.mark.parametrize(
    "url",
    ["slak://a/b/c", "https://", "http://127.0.0.1:x/", "http://127.0.0.1:99999/", "hook", ""],
)
def test_a_url_that_cannot_be_used_is_refused(url):
    with pytest.raises(StartupError, match="target 2 is not a URL"):
        open_targets(["http://127.0.0.1:9/", url])


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
@pytest.mark.parametrize("scheme", ["https", "jsons"])
def test_a_redirected_message_is_sent_only_if_it_arrives(web, start_worker, scheme, status):
    worker = start_worker(f"{scheme}://ada:secret@127.0.0.1:{web.port}/moved/{status}")
    worker.log(began("a"))
    worker.deliver()
    arrives = scheme == "https" and status not in (302, 303)
    assert worker.counted == [arrives]
    assert [text.partition("\n")[0] for text in web.shown] == ["a: a surge"] * arrives
    assert len({request.headers["Authorization"] for request in web.requests}) == 1
