"""Which fields are counted when none is named."""

import json
import random
import uuid

import pytest

from entropyd.formats import Opening, Options, choose
from tests.formats.samples import ENVELOPES, OTLP_LINE, RECORDS, WEB

ACCESS = RECORDS[0][1]


def chosen(*texts, is_whole=True, **options):
    samples = [Opening(text.encode(), is_whole) for text in texts]
    return choose(samples, Options(clock=lambda: 1_767_312_000, **options))


def orders(count):
    draw = random.Random(1)
    return [
        {
            "id": number,
            "born": f"19{70 + number % 30}-01-31",
            "created_at": f"2026-01-01T00:{number // 60:02}:{number % 60:02}Z",
            "ref": str(uuid.UUID(int=draw.getrandbits(128))),
            "requestId": f"r{number // 30}",
            "note": f"left at door {number}",
            "env": "prod",
            "password": draw.choice("xy"),
            "bytes_sent": draw.choice([10, 20]),
            "ratio": draw.choice([0.5, 0.25]),
            "score": draw.randrange(10_000),
            "src_port": draw.choice([50_000, 50_001]),
            "country": draw.choice(["de", "fr", "pt"]),
            "user_id": draw.randrange(40),
            "peer": f"10.0.{number // 250}.{number % 250}",
        }
        for number in range(count)
    ]


def as_json(records):
    return "".join(f"{json.dumps(record)}\n" for record in records)


def as_pairs(records):
    return "".join(" ".join(f'{k}="{v}"' for k, v in each.items()) + "\n" for each in records)


def as_table(records):
    rows = [records[0], *(each.values() for each in records)]
    return "".join(";".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("written", [as_json, as_pairs, as_table, json.dumps])
def test_times_sizes_identifiers_constants_and_secrets_are_left_out(written):
    choice = chosen(written(orders(300)))
    assert (choice.fields, choice.time_field) == (("user_id", "country", "peer"), "created_at")


@pytest.mark.parametrize("count", [1, 50])
def test_every_access_log_gets_client_path_and_status(count):
    lines = [line for name, line, has in RECORDS if WEB.keys() <= has.keys()]
    lines += [wrap(ACCESS) for wrap, _ in ENVELOPES.values()]
    logs = [f"{line}\n" * count for line in lines]
    header = "#Fields: date time c-ip cs-uri-stem sc-status time-taken\n"
    logs.append(header + "2026-01-01 00:00:07 192.0.2.1 /a 200 5\n" * count)
    for log in logs:
        choice = chosen(log)
        assert choice.fields[:3] == ("client", "path", "status"), log
        assert not {"target", "bytes", "time", "message", "log"} & {*choice.fields}, log
        assert (choice.has_times, choice.time_field) == (True, None), log


@pytest.mark.parametrize(
    ("line", "fields", "time_field"),
    [
        ("2026-01-01 10:00:00 INFO order 7 paid", ("template", "level"), None),
        ("01/02/2026 10:00:00 INFO order 7 paid", ("template", "level"), None),
        ('{"ts": 1767225607.5, "level": "info", "msg": "paid"}', ("template", "level"), "ts"),
        ('ts="2026-01-01 10:00:00 CET" level=info msg=paid', ("template", "level"), "ts"),
        ("Jan  1 00:00:07 gw cron[4]: job ran", ("template",), None),
    ],
)
def test_an_application_gets_template_and_level_though_they_are_constant(line, fields, time_field):
    choice = chosen(f"{line}\n" * 30)
    assert (choice.fields, choice.time_field, choice.has_times) == (fields, time_field, True)


def test_otlp():
    assert chosen(OTLP_LINE).fields == ("client", "severity")


def test_a_date_and_a_time_in_two_columns():
    assert chosen("Tag;Zeit;Wer\n31.01.2026;10:00:00;ada\n").time_field == "Tag,Zeit"


def test_a_table_whose_rows_outgrow_its_header():
    row = 'Warning,1/13/2026 10:00:00 AM,Spooler,"It stopped.\n\nName: a"\n'
    choice = chosen("Level,Date and Time,Source\n" + row * 3)
    assert ("Source" in choice.fields, choice.time_field) == (True, "Date and Time")


@pytest.mark.parametrize("title", ["Logins,,,\n,,,\n", "Who,,Where,\n", "Logins of January\n"])
def test_a_title_is_not_taken_for_the_header(title):
    choice = chosen(title + "time,user,country,kb\n" + "2026-01-13 10:00:07,ada,fr,0.5\n" * 9)
    assert (choice.fields, choice.time_field) == (("user", "country"), "time")
    narrow = "Logins,\n,\ntime,user\n" + "2026-01-13 10:00:07,ada\n" * 9
    assert chosen(narrow, fields=("user",)).time_field == "time"


def test_prose_with_commas_is_no_table():
    assert chosen("Starting, please wait, loading\n" + "Job done\n" * 9).fields == ("template",)


def test_a_number_is_a_time_only_by_its_name():
    assert not chosen(as_json([{"account": 1_767_225_607, "plan": "free"}])).has_times


def test_logs_of_two_formats_get_the_fields_of_both():
    fields = chosen(f"{ACCESS}\n" * 99, "2026-01-01 10:00:00 INFO paid\n" * 30).fields
    assert fields == ("client", "path", "status", "template", "level")


@pytest.mark.parametrize(
    "text", ["", "17\n18\n", "time,user\n", "a\x01b\nc\x02d\n", "id,kb\n1,0.5\n2,0.7\n"]
)
def test_nothing_is_worth_watching(text):
    assert chosen(text).fields == ()


def test_a_line_that_is_half_written_has_no_say():
    assert chosen(ACCESS[:30], is_whole=False).records == 0


def test_a_choice_gains_only_fields_that_it_has_not_judged():
    banner = "2026-01-01 10:00:00 INFO starting on=a\n" * 30
    first = chosen(banner)
    later = first.extended(chosen(banner + banner.replace("=a", "=b") + f"{ACCESS}\n"))
    assert later.fields == ("template", "level", "client", "path", "status")
    assert later.extended(chosen("2026-01-01 10:00:00 INFO up mode=a\n")) == later
