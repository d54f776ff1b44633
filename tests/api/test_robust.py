"""The robust interval and comparisons, against the library given the same steps."""

from collections import Counter
from dataclasses import asdict

import pytest

from entropyd.estimation import compare, estimate_blocks
from tests.api.helpers import EVENTS, code, post_steps, read
from tests.estimation.test_blocks import bursty
from tests.support import wait_until


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


def load(http, clock, blocks, stream="s", every=60):
    """The last block is the step that has just finished."""
    first = clock.now - every * len(blocks)
    post_steps(http, [(first + every * at, block) for at, block in enumerate(blocks)], stream)


def interval_of(blocks):
    return pytest.approx(asdict(estimate_blocks(blocks).interval))


def test_all_time_a_window_a_range_a_listing_and_the_gauges(http, clock):
    blocks = bursty(1)
    load(http, clock, blocks)
    for chosen, some in (
        ({}, blocks),
        ({"window": "5m"}, blocks[-4:]),
        ({"from": "-7m"}, blocks[-7:]),
    ):
        robust, adjusted = read(http, **chosen), read(http, method="adjusted", **chosen)
        assert robust["interval"] == interval_of(some)
        assert adjusted["interval"]["method"] == "adjusted"
        assert ("bursty" in codes(adjusted), "bursty" in codes(robust)) == (True, False)
    load(http, clock, blocks, "unread")
    listed = http.get("/v1/streams?prefix=unread").json()["streams"][0]["interval"]
    assert listed == interval_of(blocks)
    for end in "lower", "upper":
        gauge = f'entropy_{end}_nats{{stream="unread",window="all"}} {listed[end]}\n'
        assert gauge in http.get("/metrics").text


@pytest.mark.parametrize("settings", [{}, {"step": None}], ids=["three steps", "no step"])
def test_with_too_few_steps_it_is_the_adjusted_interval_and_says_so(http, clock, settings):
    http.put("/v1/streams/s", json=settings)
    load(http, clock, bursty(2, 3))
    robust = read(http, method="robust")
    assert robust["interval"] == read(http, method="adjusted")["interval"]
    assert "few_steps" in codes(robust)


def test_polling_scans_nothing_until_a_step_finishes(http, clock, valkey):
    def scans():
        return valkey.client().info("commandstats").get("cmdstat_hscan", {}).get("calls")

    blocks = bursty(3, 6)
    load(http, clock, blocks[:5])
    chosen = {"window": "5m", "method": "robust"}
    read(http, **chosen)
    before = scans()
    for symbol, count in blocks[5].items():
        http.post(EVENTS, json={"symbol": symbol, "count": count})
        assert read(http, **chosen)["interval"]["method"] == "robust"
    assert scans() == before
    clock.now += 60
    wait_until(lambda: read(http, **chosen)["interval"] == interval_of(blocks[2:]), "its renewal")


def test_a_long_range_takes_hours_as_its_blocks(http, clock):
    blocks = bursty(4, 24)
    load(http, clock, blocks, every=1200)
    hours = [sum(blocks[at : at + 3], Counter()) for at in range(0, 24, 3)]
    assert read(http, method="robust", **{"from": "-8h"})["interval"] == interval_of(hours)


def test_a_point_has_its_own_band_or_borrows_one(http, clock):
    blocks = bursty(5, 24)
    load(http, clock, blocks, every=600)
    hours = read(http, "history", step="1h", method="robust")["points"]
    assert [hour["interval"] for hour in hours] == [
        interval_of(blocks[at : at + 6]) for at in range(0, 24, 6)
    ]
    steps, plain = (read(http, "history", method=it)["points"] for it in ("robust", "adjusted"))
    whole = read(http)["entropy"]
    assert all(p["interval"]["lower"] < whole < p["interval"]["upper"] for p in steps)
    assert not all(p["interval"]["lower"] < whole < p["interval"]["upper"] for p in plain)
    assert all("borrowed_band" in codes(point) for point in steps)
    assert read(http, "history", method="robust", limit=2)["points"] == steps[-2:]


@pytest.mark.parametrize(("steps", "window"), [(1, "1m"), (2, "2m"), (4, "5m"), (60, "1h")])
def test_a_period_has_one_interval_wherever_it_appears(http, clock, steps, window):
    blocks = bursty(11, 120)
    load(http, clock, blocks)
    load(http, clock, blocks, "only:one")
    period = {"from": f"-{steps}m", "to": clock.now}
    expected = read(http, **period)["interval"]
    assert expected["method"] == "robust"
    listed = http.get("/v1/streams", params={"prefix": "s", "window": window}).json()["streams"]
    compared = http.get(f"/v1/compare?a=s&a_from=-{steps}m&a_to={clock.now}&b_to=-1h").json()
    group = http.get("/v1/groups/only/entropy", params=period).raise_for_status().json()
    for found in (
        read(http, "history", step=f"{steps}m")["points"][-1],
        read(http, window=window),
        read(http, "interval", window=window),
        listed[0],
        compared["a"],
        group,
    ):
        assert found["interval"] == pytest.approx(expected)


def test_posted_events_are_cut_by_time_or_by_order(http):
    blocks = bursty(6)
    timed = [
        {"symbol": s, "count": m, "time": 60 * at}
        for at, b in enumerate(blocks)
        for s, m in b.items()
    ]
    assert http.post("/v1/estimate?method=robust", json=timed).json()["interval"] == interval_of(
        blocks
    )
    assert "bursty" in codes(http.post("/v1/estimate?method=adjusted", json=timed).json())

    stretches = [["a"] * (8 + 2 * at) + ["b"] * (8 - 2 * at) for at in range(4)]
    events = [symbol for stretch in stretches for symbol in stretch]
    for body in {"json": events}, {"content": "\n".join(events)}:
        reading = http.post("/v1/estimate?method=robust", **body).json()
        assert reading["interval"] == interval_of(map(Counter, stretches))
    assert "few_steps" in codes(
        http.post("/v1/estimate?method=robust", json={"counts": blocks[0]}).json()
    )


def test_comparing_two_periods_of_a_stream(http, clock):
    before, after = bursty(7), [block + Counter({"/login": 400}) for block in bursty(8)]
    load(http, clock, before + after)
    found = http.get("/v1/compare?a=s&a_to=-12m&b_from=-12m&unit=bits&limit=1").json()
    expected = asdict(compare(before, after, unit="bits", limit=1))
    assert found["a"] == read(http, to="-12m", unit="bits", method="robust")
    for name in "difference", "divergence", "p_value":
        assert found[name] == pytest.approx(expected[name])
    assert (found["different"], found["symbols"]) == (True, list(expected["symbols"]))
    assert (found["symbols"][0]["symbol"], found["symbols"][0]["share_a"]) == ("/login", 0)


def test_a_comparison_that_cannot_be_made(http, clock):
    load(http, clock, bursty(9))
    http.put("/v1/streams/empty")
    few = http.get("/v1/compare?a=s&b=s&b_from=-2m").json()
    assert (few["different"], few["p_value"]) == (None, None)
    assert "borrowed_band" in codes(few["b"])
    assert http.get("/v1/compare?a=s&b=empty").json()["difference"] is None
    assert code(http.get("/v1/compare?a=s&b=missing"), 404) == "unknown_stream"
    assert "b_from is later" in http.get("/v1/compare?a=s&b_from=now&b_to=-1h").json()["detail"]


def test_a_comparison_gives_its_verdict(http, clock):
    load(http, clock, [{"a": 50 + i, "b": 50} for i in range(12)] + [{"a": 99, "b": 1}] * 12)
    http.put("/v1/streams/empty")
    for query, shares, entropy in [
        ("a_to=-12m&b_from=-12m", "different", "lower"),
        ("a_from=-12m&b_to=-12m", "different", "higher"),
        ("b=s", "no_clear_difference", "unclear"),
        ("a_to=-12m&b_from=-2m", "too_few_steps", "unclear"),
        ("b=empty", "no_events", "unclear"),
    ]:
        verdict = http.get(f"/v1/compare?a=s&{query}").json()["verdict"]
        assert (verdict["shares"], verdict["entropy"]) == (shares, entropy)
