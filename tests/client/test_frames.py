"""pandas, polars and numpy as input and output."""

import time
from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from entropyd_client import Event, InvalidArgumentError

COLUMNS = {
    "path": ["/a", "/b", "/a", "/a"],
    "status": [200, 404, 200, 200],
    "time": [datetime.fromisoformat(f"2026-01-05T10:0{minute}:00") for minute in (0, 0, 1, 2)],
}
PANDAS, POLARS = pd.DataFrame(COLUMNS), pl.DataFrame(COLUMNS)
PATHS, STATUSES = {"/a": 3, "/b": 1}, {"200": 3, "404": 1}


@pytest.fixture
def in_tokyo(monkeypatch):
    monkeypatch.setenv("TZ", "JST-9")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def test_columns_and_their_counts(client):
    cases = [
        (PANDAS.path, PATHS),
        (PANDAS.path.astype("category"), PATHS),
        (PANDAS.path.to_numpy(), PATHS),
        (PANDAS[["path"]], PATHS),
        (PANDAS.path.value_counts(), PATHS),
        (PANDAS.path.value_counts().reset_index(), PATHS),
        (PANDAS.groupby("path").size().to_dict(), PATHS),
        (PANDAS.status, STATUSES),
        (PANDAS.status[::-1], STATUSES),
        (PANDAS.set_index("time").status, STATUSES),
        (PANDAS.status.value_counts(), STATUSES),
        (pd.Index(COLUMNS["status"]), STATUSES),
        (POLARS["path"], PATHS),
        (POLARS["status"], STATUSES),
        (POLARS["path"].value_counts(), PATHS),
        (POLARS.group_by("status").len(), STATUSES),
        (np.array(COLUMNS["path"]), PATHS),
        (np.array(COLUMNS["status"], np.uint16), STATUSES),
        (list(np.array(COLUMNS["status"])), STATUSES),
        (dict(zip(*np.unique(COLUMNS["status"], return_counts=True), strict=True)), STATUSES),
        (np.int64(7), {"7": 1}),
        (np.array([True, False]), {"true": 1, "false": 1}),
        (Event(np.str_("a"), np.int32(2)), {"a": 2}),
        (["1", 1, True, 1.0], {"1": 3, "true": 1}),
    ]
    for number, (events, expected) in enumerate(cases):
        assert client.add(f"s{number}", events).skipped == 0
        assert dict(client.counts(f"s{number}")) == expected, events


@pytest.mark.parametrize(
    "column",
    [
        lambda: pd.Series([200, None, 404]),
        lambda: pd.Series([200, None, 404], dtype="Int64"),
        lambda: pd.Series(["200", None, "404"]),
        lambda: pl.Series([200, None, 404]),
    ],
)
def test_a_missing_value_is_skipped_and_changes_no_other(client, column):
    assert client.add("s", column()).skipped == 1
    assert dict(client.counts("s")) == {"200": 1, "404": 1}


def test_what_is_ambiguous_is_refused_with_both_ways(client):
    series = "tolist.*to_dict"
    for events, ways in [
        (PANDAS.groupby("path").size(), series),
        (PANDAS.groupby("status").size(), series),
        (pd.Series([5, 5, 7]).value_counts(), series),
        (PANDAS.path.value_counts(normalize=True), series),
        (PANDAS.value_counts(["path", "status"]), series),
        (PANDAS, "add.*send"),
        (POLARS, "add.*send"),
        (POLARS.lazy(), "collect"),
        (np.zeros((2, 2)), "column.*ravel"),
    ]:
        with pytest.raises(InvalidArgumentError, match=ways):
            client.add("s", events)
    assert client.streams() == []


def test_tables_are_records_and_naive_times_are_local(client, in_tokyo):
    tables = PANDAS, PANDAS.set_index("time"), POLARS, PANDAS.to_records(index=False)
    for number, table in enumerate(tables):
        for zone, hour in (None, 1), ("Europe/Berlin", 9):
            prefix = f"t{number}-{hour}"
            client.ingest(
                prefix, table, fields=["path", "status"], time_field="time", timezone=zone
            )
            assert dict(client.counts(f"{prefix}.status")) == STATUSES
            points = client.history(f"{prefix}.path").points
            assert points[0].start == datetime(2026, 1, 5, hour, tzinfo=UTC)
            assert [point.n for point in points] == [2, 1, 1]
    client.add("s", PANDAS.rename(columns={"path": "symbol"})[["symbol", "time"]])
    for start in PANDAS.time[2], PANDAS.time.to_numpy()[2]:
        assert client.entropy("s", start=start).n == 2


def test_history_becomes_a_table(client):
    client.send("s", PANDAS, field="path", time_field="time", timezone="UTC")
    history = client.history("s")
    for table in pd.DataFrame(history.rows()), pl.DataFrame(history.rows()):
        assert list(table["n"]) == [2, 1, 1]
        assert list(table["lower"]) == [point.interval.lower for point in history.points]
        assert table["start"][0] == datetime(2026, 1, 5, 10, tzinfo=UTC)


def test_a_large_list_is_counted_before_it_is_sent(client):
    symbols = [f"é{number % 30_000}{'x' * (number % 300)}" for number in range(60_000)] + [""]
    assert client.add("s", iter(symbols)).accepted == len(symbols)
    client.add("one_by_one", map(Event, symbols))
    assert dict(client.counts("s")) == dict(client.counts("one_by_one"))
    assert client.entropy("s").distinct == len(Counter(symbols))
