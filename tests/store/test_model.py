"""The store beside a plain model that keeps every event."""

from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from entropyd.estimation import Summary, summarize
from entropyd.store import pacing
from entropyd.store.history import compaction
from entropyd.store.reader import Upkeep

STEP = 10
SYMBOLS = "abcdefghijkl"
MOVES = "joining step", "leaving step"
COUNTS = st.dictionaries(
    st.sampled_from(SYMBOLS),
    st.sampled_from([1, 1, 1, 2, 3, 70, 10**12]),
    min_size=1,
    max_size=6,
)
OFFSETS = st.none() | st.integers(-70, 25) | st.integers(-2000, 0) | st.integers(-400_000, 0)
LENGTHS = STEP, 3600, 86_400
KEPT = "history", "hourly_history", "daily_history"
IDLE = 60
WINDOWS = st.sets(st.sampled_from([10, 20, 50, 200]), max_size=3)


class Model:
    def __init__(self, clock, windows, lateness, kept):
        self.clock, self.lateness, self.kept = clock, lateness, kept
        self.windows = dict.fromkeys(windows, 0)  # length to the earliest start
        self.events = []  # (step start, symbol, count)
        self.newest = self.latest = self.written_at = None
        self.closed_before = 0

    @property
    def end(self):
        return self.clock.now // STEP * STEP + STEP

    def close_steps(self):
        if self.newest is not None:
            limit = self.newest - self.lateness
            if self.clock.now - self.written_at >= self.lateness + STEP + IDLE:
                limit = min(self.latest + STEP, self.clock.now - self.lateness)
            limits = [limit // STEP * STEP, *(self.end - window for window in self.windows)]
            self.closed_before = max(self.closed_before, min(limits))

    def write(self, tally):
        """Returns the events that are late, and those that are too old."""
        self.close_steps()
        by_step = Counter()
        for time, counts in tally.items():
            time = self.clock.now if time is None else time
            start = time // STEP * STEP
            by_step[start] += sum(counts.values())
            self.events += [(start, symbol, count) for symbol, count in counts.items()]
            self.newest = max(self.newest or 0, min(time, self.clock.now))
            self.latest = max(self.latest or 0, start)
        self.written_at = self.clock.now
        oldest = min(self.end - STEP, *self.floors(), *map(self.window_start, self.windows))
        limits = self.closed_before, oldest
        return [sum(n for start, n in by_step.items() if start < limit) for limit in limits]

    def window_start(self, window):
        return max(self.end - window, self.windows[window])

    def counts(self, start=0, end=2**50):
        total = Counter()
        for step, symbol, count in self.events:
            if start <= step < end:
                total[symbol] += count
        return total

    def starts(self, length):
        return sorted({start // length * length for start, _, _ in self.events})

    def floors(self):
        """Where each tier begins: it keeps its newest periods that have events."""
        return [
            max((start + length for start in self.starts(length)[: -kept or None]), default=0)
            for length, kept in zip(LENGTHS, self.kept, strict=True)
        ]


def mechanisms_met(before, after):
    """What a write had to deal with, going by the first shard's state around it."""
    if after["inbox"] > before["inbox"]:
        yield "inbox"
    if after["overflow"] > before["overflow"]:
        yield "full all-time table"
    for old, new in zip(before["windows"], after["windows"], strict=True):
        old_move, new_move = old.get("move", {}), new.get("move", {})
        if old_move.get("chunk"):
            yield "half-moved window"
        if new_move.get("has_strays") and not old_move.get("has_strays"):
            yield "joining step" if new_move["sign"] > 0 else "leaving step"
        if new["summary"][2] > old["summary"][2]:
            yield "full window"


def machine(open_bench, clock, max_symbols, shards, met):
    class Machine(RuleBasedStateMachine):
        @initialize(
            windows=WINDOWS,
            lateness=st.sampled_from([0, 15, 60]),
            kept=st.tuples(*map(st.sampled_from, ([3, 100], [0, 2, 100], [0, 2, 100]))),
            all_time=st.sampled_from([True, False]),
        )
        def create(self, windows, lateness, kept, all_time):
            clock.now = clock.START
            self.bench = open_bench()
            self.other = open_bench(self.bench.prefix)
            self.all_time = all_time
            self.start(windows, lateness, kept)

        def start(self, windows, lateness, kept):
            self.model = Model(clock, windows, lateness, kept)
            self.bench.configure(
                step=f"{STEP}s",
                windows=[f"{window}s" for window in windows],
                lateness=f"{lateness}s",
                all_time=self.all_time,
                max_symbols=max_symbols,
                shards=shards,
                **dict(zip(KEPT, kept, strict=True)),
            )

        @rule(groups=st.dictionaries(OFFSETS, COUNTS, min_size=1, max_size=4), other=st.booleans())
        def write(self, groups, other):
            tally = {None if at is None else clock.now + at: c for at, c in groups.items()}
            before = self.bench.live()
            written = (self.other if other else self.bench).write_tally(tally)
            met.update(set(mechanisms_met(before, self.bench.live())))
            assert written.accepted == sum(sum(counts.values()) for counts in groups.values())
            assert [written.late, written.too_old] == self.model.write(tally)

        @rule(writes=st.lists(COUNTS, min_size=1, max_size=3))
        def write_now(self, writes):
            for counts in writes:
                self.write({None: counts}, other=False)

        @rule(seconds=st.sampled_from([1, 7, 10, 10, 20, 35, 5000]))
        def wait(self, seconds):
            clock.now += seconds

        @rule()
        def die_during_upkeep(self):
            self.other.one_slice(budget=1)

        @precondition(lambda self: self.model.windows)
        @rule(counts=COUNTS, move=st.sampled_from(MOVES))
        def write_during_a_move(self, counts, move):
            """A step with every symbol begins to move, and then it and the present get events."""
            start = self.model.window_start(max(self.model.windows))
            offset = STEP if move == "joining step" else start - clock.now
            self.write({offset: dict.fromkeys(SYMBOLS, 1), None: counts}, other=False)
            if move != "head start":
                clock.now += STEP
            for _ in range(2):
                self.other.one_slice(budget=1)
                moving = [w["move"]["start"] for w in self.bench.live()["windows"] if "move" in w]
                self.write({at - clock.now: counts for at in moving} | {None: counts}, other=True)
            self.read_windows()

        @rule()
        def sweep(self):
            self.other.sweep()

        @rule()
        def file_a_little(self):
            with patch.object(compaction, "_MAX_STEPS", 1):
                self.other.file()

        @rule(windows=WINDOWS)
        def change_windows(self, windows):
            self.bench.configure(windows=[f"{window}s" for window in windows])
            self.note_windows(windows, self.model.windows)

        def note_windows(self, windows, known):
            """How far back a new one reaches depends on how much has been sealed by now."""
            model = self.model
            model.close_steps()
            model.windows = {w: known.get(w, self.bench.table(w).start) for w in windows}
            for window in windows:
                assert model.window_start(window) <= max(model.end - window, model.closed_before)
            model.closed_before = min([model.closed_before, *map(model.window_start, windows)])

        @precondition(lambda self: len(self.model.events) > 25)
        @rule()
        def delete(self):
            self.other.delete()
            assert self.bench.stored_keys() == []
            self.start(self.model.windows, self.model.lateness, self.model.kept)

        @precondition(lambda self: len(self.model.events) > 10)
        @rule(count=st.sampled_from([1, 2, 6] if shards > 1 else [1]))
        def export_and_import(self, count):
            exported = self.bench.export()
            self.other.delete()
            self.other.load(exported, shards=count)
            self.model.close_steps()

        def read_windows(self):
            bench, model = self.bench, self.model
            for window in model.windows:
                table = bench.table(window)
                assert (table.start, table.end) == (model.window_start(window), model.end)
                counts = model.counts(table.start, table.end)
                self.agree(table.summary, counts, bench.top(window))
                assert table.summary.overflow or bench.counts(window) == counts

        @rule()
        def read(self):
            bench, model = self.bench, self.model
            if self.all_time:
                self.agree(bench.summary(), model.counts(), bench.top())
            self.read_windows()
            model.close_steps()
            points = bench.history()
            assert [point.start for point in points] == model.starts(STEP)[-model.kept[0] :]
            for point in points:
                counts = model.counts(point.start, point.end)
                self.agree(point.summary, counts, bench.step_top(point.start))
                assert point.open == (point.start >= model.closed_before)

        @rule(length=st.sampled_from([30, 3600, 7200, 86_400]))
        def read_longer_points(self, length):
            model = self.model
            pairs = zip(model.floors(), LENGTHS, strict=True)
            floor = min(floor for floor, part in pairs if length % part == 0)
            spans = [(max(start, floor), start + length) for start in model.starts(length)]
            points = self.bench.history(length_s=length)
            assert [(p.start, p.end) for p in points] == [s for s in spans if model.counts(*s)]
            for point in points:
                self.agree(point.summary, model.counts(point.start, point.end))

        @rule(ends=st.tuples(OFFSETS, OFFSETS))
        def read_a_range(self, ends):
            model, floors = self.model, self.model.floors()
            after, before = (None if end is None else clock.now + end for end in ends)
            if after and before and after > before:
                after, before = before, after
            table = self.bench.range(after, before)
            counts = model.counts(table.start or 0, table.end or 2**50)
            asked = model.counts(max(after or 0, min(floors)), before or 2**50)
            if not table.summary.n:
                assert not asked
                return
            assert asked <= counts
            self.agree(table.summary, counts, self.bench.range_top(after, before).counts)
            if after and after >= floors[0]:
                assert table.start == after // STEP * STEP
                assert before is None or table.end == -(-before // STEP) * STEP

        def agree(self, summary, counts, top=None):
            """Here even what a full table turns away fits in a sketch, so all is exact."""
            assert replace(summary, overflow=0) == summarize(counts)
            assert not summary.overflow or max_symbols < 12
            assert top is None or top == counts

        def teardown(self):
            if not hasattr(self, "model"):
                return
            for move in MOVES if self.model.windows else ():  # Or chance would decide what is met.
                self.write_during_a_move({"a": 1, "b": 2}, move)
            assert self.bench.verify().problems == []
            self.read()
            self.read_a_range((None, None))
            clock.now += 5000
            for window in self.model.windows:
                assert self.bench.summary(window) == Summary()
            self.bench.delete()
            assert self.bench.stored_keys() == []
            self.bench.close()
            self.other.close()

    return Machine


TINY = {"CHUNK_SYMBOLS": 1, "UPKEEP_IN_A_WRITE": 0}
MID_MOVE = {"half-moved window", "joining step", "leaving step"}
FULL = {"full all-time table", "full window"}


@pytest.mark.parametrize(
    ("max_symbols", "shards", "paces", "to_meet"),
    [
        (1000, 1, {}, {"inbox"}),
        (1000, 1, TINY | {"UPKEEP_A_CALL": 5}, MID_MOVE),
        (4, 1, TINY | {"CHUNK_SYMBOLS": 2}, MID_MOVE | FULL),
        (4, 1, TINY | {"UPKEEP_IN_A_WRITE": 1, "UPKEEP_A_CALL": 5}, MID_MOVE | FULL),
        (1000, 6, {}, {"inbox"}),
        (2, 3, TINY | {"UPKEEP_A_CALL": 5}, FULL | {"half-moved window"}),
    ],
)
def test_store_agrees_with_a_model(open_bench, clock, max_symbols, shards, paces, to_meet):
    met = Counter()
    # With no upkeep after a write, the next one meets windows that are behind or half moved.
    with (
        patch.dict(vars(pacing), paces),
        patch.object(Upkeep, "after_write"),
    ):
        run_state_machine_as_test(
            machine(open_bench, clock, max_symbols, shards, met),
            settings=settings(max_examples=8 if shards == 1 else 5, stateful_step_count=60),
        )
    assert to_meet <= set(met)
