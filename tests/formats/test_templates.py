"""Templates are stored symbols. Once it is released, no row of PINNED may change."""

# ruff: noqa: E501

import json
import random
import re

import pytest

from entropyd.core.config import Limits
from entropyd.core.settings import Settings
from entropyd.formats import Options, feed_of, read_body, read_otlp, survey
from entropyd.formats.templates import template
from tests.formats.helpers import counted, totals

PINNED = [
    ("Failed password for root from 192.0.2.7 port 4242 ssh2", "Failed password for <*> from <*> port <*>"),
    ("cache is warm", "cache is warm"),
    ("", ""),
    # Quoted text
    ('no table "carts" in \'shop\' or `old`', "no table <*> in <*> or <*>"),
    ("can't reach Ada's “home page”", "can't reach Ada's <*>"),
    (r'said "a \" b" twice', "said <*> twice"),
    ('got {"event": "login", "tries": 3}', 'got {"event": <*>, "tries": <*>}'),
    ('open "cart": denied', "open <*>: denied"),
    # Values
    ("denied tty=ssh ruser= host=gw, mode = fast", "denied tty=<*> ruser=<*> host=<*>, mode = <*>"),
    ("ready true, owner None", "ready <*>, owner <*>"),
    # Names
    ("Invalid user admin from ::1", "Invalid user <*> from <*>"),
    ("session closed for user ada.", "session closed for user <*>."),
    ("user not found", "user not found"),
    ("User logged in", "User logged in"),
    ("waiting for replies", "waiting for replies"),
    # Words
    ("job a7f3 took 0.25s!", "job <*> took <*>!"),
    (r"copy /srv/a to C:\temp by ada@example.org", "copy <*> to <*> by <*>"),
    ("asked db.example.org about config.yaml", "asked <*> about config.yaml"),
    ("java.io.IOException: commit deadbeef is lost", "java.io.IOException: commit <*> is lost"),
    ("port:80 at fe:80 on http://gw", "port:<*> at <*> on <*>"),
    ("pay(7) in [worker-2]", "pay(<*>) in [<*>]"),
    ("订单7已支付", "订单<*>已支付"),
    ("Bestellung 7 für Zoë", "Bestellung <*> für Zoë"),
    # Neighbours
    ("sent 5 KB in 1 second, 20 ms late", "sent <*> in <*> late"),
    ("since Sat Jul 16 08:14:07 UTC 2005 it may rain in May", "since <*> it may rain in May"),
    ("ids 1, 2, 3 from ::1 (gw.example.org) and ::2 ()", "ids <*> from <*> and <*>"),
    # The text round it
    ("  \x1b[31mslow\x1b[0m\tquery  \r\n\tat Pool.take", "slow query"),
    ("a " * 600, "a " * 499 + "a"),
]  # fmt: skip


@pytest.mark.parametrize(("message", "expected"), PINNED, ids=range(len(PINNED)))
def test_pinned_templates(message, expected):
    assert template(message) == expected


def test_no_digit_is_left_and_none_makes_a_difference():
    rng = random.Random(0)
    pieces = [
        *" =:./@\"'`()[]<>,-_*\\é\ud800",
        "1",
        "0",
        "ab",
        "user ",
        "for ",
        " from ",
        "May ",
        " ms",
    ]
    for _ in range(3_000):
        message = "".join(rng.choices(pieces, k=rng.randrange(14)))
        assert template(message) == template(message.replace("1", "972"))
        assert not re.search(r"\d", re.sub(r'"[^"]*":', "", template(message))), message


@pytest.mark.parametrize(
    ("log", "options"),
    [
        ("order 7 paid\norder 8 paid", {}),
        ("order 7 paid\norder 8 paid", {"format": "text"}),
        ('{"message": "order 7 paid"}\n{"msg": "order 8 paid"}', {}),
        ('{"message": "no", "template": "order <*> paid"}\n{"message": "order 8 paid"}', {}),
        ('{"line": "2026-01-13 10:00:07 INFO order 7 paid"}\n{"log": "order 8 paid\\n"}', {}),
        ('a=1 msg="order 7 paid"\na=1 message="order 8 paid"', {}),
        ("id,Message\n1,order 7 paid\n2,order 8 paid", {}),
        ('Jan 13 10:00:07 gw a: order 7 paid\nJan 13 10:00:07 gw a: b=1 msg="order 8 paid"', {}),
        ("a> order 7 paid\nb> order 8 paid", {"pattern": "> (?P<msg>.*)"}),
    ],
)
def test_every_record_with_a_message_has_a_template(log, options):
    assert counted(log, fields=("template",), **options) == {"order <*> paid": 2}
    if "format" not in options:
        assert "template" in survey(log.encode(), Options(**options)).fields


def test_prose_with_commas_is_no_table():
    assert counted("paid, order 7\npaid, order 8\n", fields=("template",)) == {"paid, order <*>": 2}


def test_an_otlp_body_has_a_template():
    keyed = {"kvlistValue": {"values": [{"key": "msg", "value": {"stringValue": "order 8 paid"}}]}}
    logs = [{"body": {"stringValue": "order 7 paid"}}, {"body": keyed}]
    body = json.dumps({"resourceLogs": [{"scopeLogs": [{"logRecords": logs}]}]}).encode()
    for reading in read_otlp, read_body:
        assert totals(reading(body, Options(("template",)))) == {"order <*> paid": 2}


def test_a_feed_can_shape_any_field_and_filter_by_template():
    definition = {
        "streams": {"error": {"shape": ["template", "lower"]}},
        "ignore": [{"field": "template", "equals": "probe <*>"}],
    }
    feed = feed_of(definition, "w", key=None, limits=Limits(), defaults=Settings())
    body = b'{"error": "No cart 7", "msg": "paying"}\n{"error": "Slow", "msg": "probe 7"}'
    assert totals(read_body(body, feed.options), "w.error") == {"no cart <*>": 1}
