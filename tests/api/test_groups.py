"""A group reads as one stream that was given all its members' events."""

import math
from collections import Counter

import numpy as np
import pytest

from tests.api.helpers import code, post_steps, read

HOSTS = "abcd"


def read_group(http, what="entropy", **params):
    reply = http.get(f"/v1/groups/web.path/{what}", params=params)
    assert reply.status_code == 200, reply.text
    return reply.json()


def as_a_stream(reply):
    own = "group", "within", "between", "members", "silent"
    return {name: value for name, value in reply.items() if name not in own} | {"stream": "s"}


@pytest.fixture
def start(http, clock):
    """Host c has a path of its own, and d has events in every third step only."""
    rng, start = np.random.default_rng(1), int(clock.now) // 60 * 60 - 89 * 60
    http.put("/v1/streams/web.path:b", json={"shards": 2}).raise_for_status()
    for host in HOSTS:
        steps = []
        for at in range(0, 90, 3 if host == "d" else 1):
            counts = Counter(f"/{rank}" for rank in rng.zipf(1.5, 40) % 90)
            steps.append((start + 60 * at, counts + Counter({"/odd": 30 * (host == "c")})))
        for stream in f"web.path:{host}", "s":
            post_steps(http, steps, stream)
    post_steps(http, [(start, {"no member": 5})], "web.paths:a")
    return start


def test_the_union_has_the_bits_of_one_stream(http, start):
    assert http.get("/v1/changes").json()["changes"] == []  # Or the usual ranges would differ.
    middle = {"from": start + 601, "to": start + 1_790}
    for time in {"from": "-20m"}, middle, {"from": start}:
        for query in {}, {"method": "robust", "unit": "bits", "at_n": 50}:
            assert as_a_stream(read_group(http, **time, **query)) == read(http, **time, **query)
        assert as_a_stream(read_group(http, "top", **time)) == read(http, "top", **time)
    for query in {}, {"step": "10m", "limit": 4, "at_n": 50}, middle | {"method": "robust"}:
        assert as_a_stream(read_group(http, "history", **query)) == read(http, "history", **query)
    for time in {}, {"window": "5m"}:
        assert read_group(http, **time)["entropy"] == read(http, **time)["entropy"]
    assert read_group(http, "top", at=start)["symbols"] == read(http, "top", at=start)["symbols"]


def test_members_within_and_between(http, start):
    found = read_group(http, unit="bits")
    members = found["members"]
    assert (found["group"], found["stream"]) == ("web.path", "web.path:*")
    assert members[0]["stream"] == "web.path:c"
    assert members[0]["divergence"] > 1.5 * members[1]["divergence"]
    for member in members:
        own = read(http, stream=member["stream"], unit="bits")
        assert (member["n"], member["entropy"]) == (own["n"], own["entropy"])
    within = sum(member["n"] * member["entropy"] for member in members) / found["n"]
    assert found["within"] == pytest.approx(within)

    # All that tells c from the rest is its own path.
    def bits(share):
        return -share * math.log2(share) - (1 - share) * math.log2(1 - share)

    truth = bits(90 * 30 / found["n"]) - members[0]["n"] / found["n"] * bits(30 / 70)
    assert (
        truth - 0.06 < found["between"]["lower"] < truth < found["between"]["upper"] < truth + 0.06
    )


def test_a_time_with_one_member_or_none(http, clock):
    at = int(clock.now) - 3_600
    post_steps(http, [(at, {"x": 3, "y": 2})], "web.path:a")
    post_steps(http, [(at + 600, {"x": 1})], "web.path:b")
    alone = read_group(http, to=at + 60)
    assert [(each["stream"], each["divergence"]) for each in alone["members"]] == [
        ("web.path:a", 0)
    ]
    assert (alone["within"], alone["between"]["upper"]) == (alone["entropy"], 0)
    empty = read_group(http, **{"from": "-1m"})
    assert (empty["n"], empty["within"], empty["between"], empty["members"]) == (0, None, None, [])
    assert read_group(http, "history", **{"from": "-1m"})["points"] == []
    assert read_group(http)["n"] == 6


def test_members_with_other_steps_and_shorter_histories(http, clock):
    start = int(clock.now) // 3_600 * 3_600 - 2 * 3_600
    http.put("/v1/streams/web.path:a", json={"step": "2m", "windows": []})
    http.put("/v1/streams/web.path:b", json={"step": "3m", "windows": [], "history": 10})
    for host in "ab":
        steps = [(start + 60 * at, {host: 1}) for at in range(120)]
        post_steps(http, steps, f"web.path:{host}")
    history = read_group(http, "history")
    assert history["step"] == "6m"
    assert {point["n"] for point in history["points"]} == {12}
    # Host b has only the hour of these minutes, so all of that hour is read, from both.
    widened = read_group(http, **{"from": start + 600, "to": start + 1_200})
    assert [member["n"] for member in widened["members"]] == [60, 60]
    assert code(http.get("/v1/groups/web.path/history?step=2m"), 422) == "invalid_parameter"


def test_a_group_that_cannot_be_read_says_why(http):
    for what in "entropy", "history", "top":
        assert code(http.get(f"/v1/groups/web.path/{what}"), 404) == "unknown_group"
    http.put("/v1/streams/web.path:a", json={"step": None})
    assert "web.path:a has no step" in http.get("/v1/groups/web.path/entropy").json()["detail"]
