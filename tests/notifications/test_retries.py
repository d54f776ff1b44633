"""Targets that are slow, down or fussy."""

import asyncio
import json
import socket
import threading

import pytest

from entropyd.store.layout import Keys
from tests.notifications.notices import FIRST_LINE, PUBLIC_URL, began, ended
from tests.notifications.stand_ins import WebServices, serving
from tests.support import free_port, wait_until
from tests.support.process import running_service


@pytest.fixture
def answer():
    """A stand-in that waits for this gives no answer until it is set."""
    event = threading.Event()
    yield event
    event.set()


def titles(stand_in):
    return [shown.splitlines()[0] for shown in stand_in.shown]


def test_an_answer_after_five_seconds_is_waited_for(services, web, start_worker, answer):
    workers = [start_worker(services[service][0]) for service in ("webhook", "discord")]
    web.before_answering = lambda: answer.wait(5.1)
    workers[0].log(began())

    async def deliver_to_both():
        return await asyncio.gather(*(each.delivery.deliver(each.target) for each in workers))

    assert workers[0].run(deliver_to_both()) == [True, True]


@pytest.mark.parametrize("service", ["webhook", "discord", "mail"])
def test_a_message_with_no_answer_is_sent_three_times(service, services, start_worker, answer):
    url, stand_in = services[service]
    workers = [start_worker(url, answer_within_s=0.3) for _ in range(2)]
    stand_in.before_answering = answer.wait
    workers[0].log(began())
    for worker in workers:
        worker.deliver(rounds=3)
    assert workers[0].counted + workers[1].counted == [False] * 3
    answer.set()
    patient = start_worker(url)
    patient.log(ended())
    patient.deliver()
    assert patient.counted == [True]
    assert set(titles(stand_in)) == {"web: a surge", "web: the incident has ended"}


def test_an_on_call_service_is_tried_until_it_answers(services, web, start_worker, answer):
    worker = start_worker(services["pagerduty"][0], answer_within_s=0.1)
    web.before_answering = answer.wait
    worker.log(began())
    worker.deliver(rounds=5)
    assert worker.counted == [False] * 5


def test_the_lease_is_held_for_as_long_as_sending_takes(services, web, start_worker, clock, answer):
    sender, other = (start_worker(services["webhook"][0], renew_every_s=0.005) for _ in range(2))
    web.before_answering = answer.wait
    sender.log(began())
    take, taken = sender.store.outbox.take, asyncio.Event()

    async def watched_take(*arguments, **options):
        lease = await take(*arguments, **options)
        taken.set()
        return lease

    async def send_for_a_minute():
        sending = asyncio.create_task(sender.delivery.deliver(sender.target))
        for _ in range(6):
            clock.now += 10
            for _ in range(2):  # The first may have read the clock before it moved.
                taken.clear()
                await asyncio.wait_for(taken.wait(), 20)
            assert not (await other.store.outbox.take(other.target.key, for_s=1)).notices
        answer.set()
        return await sending

    sender.store.outbox.take = watched_take
    assert sender.run(send_for_a_minute())
    assert titles(web) == ["web: a surge"]


@pytest.mark.parametrize("service", ["webhook", "discord", "pagerduty"])
def test_a_message_that_is_always_refused_holds_up_no_other(service, services, web, start_worker):
    worker = start_worker(services[service][0])
    web.refuses = lambda request: "passwd" in str(request.json)
    hostile = {"title": "passwd", "text": "passwd", "page": "#passwd", "incident": {"a": "passwd"}}
    worker.log(began("a", **hostile), began("b"), ended("a"))
    worker.deliver(rounds=3)
    assert web.shown == []
    worker.deliver(rounds=2)
    assert web.shown[0].startswith("An incident has begun")
    assert web.shown[0].endswith(f"{PUBLIC_URL}/")
    assert web.shown[1].startswith("b: a surge")
    assert worker.counted == [False] * 3 + [True] * 3
    if service == "pagerduty":
        assert web.requests[-3].json["dedup_key"] == web.requests[-1].json["dedup_key"]


@pytest.mark.parametrize("scheme", ["http", "json"])
def test_a_target_that_is_down_loses_nothing(scheme, start_worker):
    port = free_port()
    worker = start_worker(f"{scheme}://127.0.0.1:{port}/hook")
    worker.log(began(), ended())
    worker.deliver(rounds=5)
    with serving(WebServices(port=port)) as web:
        web.refuses = lambda _: True
        worker.deliver(rounds=5)
        web.refuses = lambda _: False
        worker.deliver(rounds=2)
    assert titles(web) == ["web: a surge", "web: the incident has ended"]
    assert FIRST_LINE in web.shown[0]


def test_a_silent_target_does_not_keep_the_service_from_stopping(valkey, new_prefix):
    prefix, redis = new_prefix(), valkey.client()
    log, targets = Keys(prefix).notices[:2]
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(60)
        url = f"json://127.0.0.1:{silent.getsockname()[1]}/?rto=600"
        store = "--redis-url", valkey.url, "--key-prefix", prefix
        with running_service(*store, "--notify", url, new_python=True) as service:
            wait_until(lambda: redis.hlen(targets), "the target's place in the log")
            redis.zadd(log, {f"1 {json.dumps(began())}": 1})
            with silent.accept()[0]:
                assert service.stop() == 0


def test_a_test_is_not_counted(services, web, start_worker):
    worker = start_worker(services["webhook"][0])
    assert worker.run(worker.delivery.test()) == {"1 (JSON)": True}
    web.refuses = lambda _: True
    assert worker.run(worker.delivery.test()) == {"1 (JSON)": False}
    assert (titles(web), worker.counted) == (["A test of entropyd's notifications"], [])
