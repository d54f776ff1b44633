"""`at_n` on each route, against the library given the same steps."""

from collections import Counter
from dataclasses import asdict

import pytest

from entropyd.estimation import compare, estimate, estimate_blocks
from tests.api.helpers import code, read
from tests.api.test_robust import load
from tests.estimation.test_blocks import bursty


def same_as(found):
    return pytest.approx(asdict(found))


def test_a_range_a_window_and_all_time(http, clock):
    blocks = bursty(1)
    load(http, clock, blocks)
    for chosen, some in ({"from": "-7m"}, blocks[-7:]), ({"window": "5m"}, blocks[-4:]):
        found = read(http, at_n=50, method="robust", unit="bits", **chosen)["at_n"]
        assert found == same_as(estimate_blocks(some, at_n=50, unit="bits").at_n)
    whole = sum(map(Counter, blocks), Counter())
    assert read(http, at_n=50, method="adjusted")["at_n"] == same_as(estimate(whole, at_n=50).at_n)
    assert read(http, at_n=whole.total() + 1)["at_n"] is None
    assert "at_n" not in read(http)


def test_each_point_of_a_history(http, clock):
    blocks = [*bursty(2, 5), {"few": 3}]
    load(http, clock, blocks)
    points = read(http, "history", at_n=50, method="adjusted")["points"]
    assert [point["at_n"] for point in points] == [
        *(same_as(estimate(block, at_n=50).at_n) for block in blocks[:-1]),
        None,
    ]
    robust = read(http, "history", at_n=50)["points"][0]["at_n"]
    assert robust["lower"] < points[0]["at_n"]["lower"]
    assert "at_n" not in read(http, "history")["points"][0]


def test_posted_events(http):
    reply = http.post("/v1/estimate?at_n=4", json=list("aaabbc")).json()
    assert reply["at_n"] == same_as(estimate([3, 2, 1], at_n=4).at_n)


@pytest.mark.parametrize("at_n", [None, 40])
def test_a_comparison(http, clock, at_n):
    a, b = bursty(3), bursty(4, 6)
    load(http, clock, a, "a")
    load(http, clock, b, "b")
    reply = http.get("/v1/compare?a=a&b=b" + (f"&at_n={at_n}" if at_n else "")).json()
    assert reply["difference_at_n"] == same_as(compare(a, b, at_n=at_n).difference_at_n)


@pytest.mark.parametrize("at_n", ["0", "2.5", "many", str(10**15 + 1)])
def test_a_bad_size_is_refused(http, clock, at_n):
    load(http, clock, [{"a": 1}])
    assert code(http.get(f"/v1/streams/s/entropy?at_n={at_n}"), 422) == "invalid_parameter"
