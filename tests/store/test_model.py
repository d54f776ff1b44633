"""The store beside a plain model that keeps every event."""

from collections import Counter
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

from entropyd.core.errors import Code, EntropydError
from entropyd.estimation import Summary, estimate, summarize
from entropyd.store.write import lanes

STEP = 10
COUNTS = st.dictionaries(
    st.sampled_from("abcdefghijkl"),
    st.sampled_from([1, 1, 1, 2, 3, 70, 10**12]),
    min_size=1,
    max_size=6,
)
OFFSETS = st.none() | st.integers(-70, 25) | st.integers(-2000, 0)
WINDOWS = st.sets(st.sampled_from([10, 20, 50, 200]), max_size=3)


class Model:
    def __init__(self, clock, windows, lateness, history):
        self.clock, self.windows, self.lateness, self.history = clock, windows, lateness, history
        self.events = []  # (step start or None if late, symbol, count)
        self.newest = None
        self.closed_before = 0

    @property
    def end(self):
        return self.clock.now // STEP * STEP + STEP

    def close_steps(self):
        if self.newest is not None:
            limits = [(self.newest - self.lateness) // STEP * STEP]
            limits += [self.end - window for window in self.windows]
            self.closed_before = max(self.closed_before, min(limits))

    def write(self, tally):
        self.close_steps()
        late = 0
        for time, counts in tally.items():
            time = self.clock.now if time is None else time
            start = time // STEP * STEP
            if start < self.closed_before:
                start, late = None, late + sum(counts.values())
            self.events += [(start, symbol, count) for symbol, count in counts.items()]
            self.newest = max(self.newest or 0, min(time, self.clock.now))
        return late

    def counts(self, start=None, end=None):
        total = Counter()
        for step, symbol, count in self.events:
            if start is None or (step is not None and start <= step < end):
                total[symbol] += count
        return total

    def starts(self):
        return sorted({start for start, _, _ in self.events} - {None})[-self.history :]


def machine(open_bench, clock, max_symbols):
    class Machine(RuleBasedStateMachine):
        @initialize(
            windows=WINDOWS,
            lateness=st.sampled_from([0, 15, 60]),
            history=st.sampled_from([3, 100]),
            all_time=st.booleans(),
        )
        def create(self, windows, lateness, history, all_time):
            clock.now = clock.START
            self.bench = open_bench()
            self.other = open_bench(self.bench.prefix)
            self.all_time = all_time
            self.start(windows, lateness, history)

        def start(self, windows, lateness, history):
            self.model = Model(clock, windows, lateness, history)
            self.bench.configure(
                step=f"{STEP}s",
                windows=[f"{window}s" for window in windows],
                lateness=f"{lateness}s",
                history=history,
                all_time=self.all_time,
                max_symbols=max_symbols,
            )

        @rule(groups=st.dictionaries(OFFSETS, COUNTS, min_size=1, max_size=4), other=st.booleans())
        def write(self, groups, other):
            tally = {None if at is None else clock.now + at: c for at, c in groups.items()}
            written = (self.other if other else self.bench).write_tally(tally)
            assert written.accepted == sum(sum(counts.values()) for counts in groups.values())
            assert written.late == self.model.write(tally)

        @rule(counts=COUNTS)
        def write_now(self, counts):
            self.write({None: counts}, other=False)

        @rule(seconds=st.sampled_from([1, 7, 10, 10, 20, 35, 5000]))
        def wait(self, seconds):
            clock.now += seconds

        @rule()
        def die_during_upkeep(self):
            self.other.one_slice(budget=1)

        @rule()
        def sweep(self):
            self.other.sweep()

        @rule(windows=WINDOWS)
        def change_windows(self, windows):
            model = self.model
            model.close_steps()
            try:
                self.bench.configure(windows=[f"{window}s" for window in windows])
            except EntropydError as error:
                conflict = error.code
            else:
                conflict = None
                model.windows = windows
                model.closed_before = min([model.closed_before, *(model.end - w for w in windows)])
            assert conflict in (None, Code.SETTINGS_CONFLICT)
            assert not conflict or model.end - max(windows) < model.closed_before

        @precondition(lambda self: len(self.model.events) > 25)
        @rule()
        def delete(self):
            self.other.delete()
            assert self.bench.stored_keys() == []
            self.start(self.model.windows, self.model.lateness, self.model.history)

        @rule()
        def read(self):
            bench, model = self.bench, self.model
            if self.all_time:
                self.agree(bench.summary(), model.counts(), bench.top())
            for window in model.windows:
                table = bench.table(window)
                assert (table.start, table.end) == (model.end - window, model.end)
                self.agree(table.summary, model.counts(table.start, table.end), bench.top(window))
            model.close_steps()
            points = bench.history()
            assert [point.start for point in points] == model.starts()
            for point in points:
                counts = model.counts(point.start, point.end)
                self.agree(point.summary, counts, bench.step_top(point.start))
                assert point.open == (point.start >= model.closed_before)

        def agree(self, summary, counts, top):
            whole = summarize(counts)
            assert summary.n == whole.n
            assert summary.distinct <= max_symbols
            if not summary.unstored:
                assert summary == whole
                assert top == counts
                return
            assert max_symbols < 12
            assert sum(top.values()) + summary.unstored == whole.n
            assert all(count <= counts[symbol] for symbol, count in top.items())
            interval = estimate(summary).interval
            assert interval.lower <= estimate(whole).entropy <= (interval.upper or float("inf"))

        def teardown(self):
            if not hasattr(self, "model"):
                return
            assert self.bench.verify().problems == []
            self.read()
            clock.now += 5000
            for window in self.model.windows:
                assert self.bench.summary(window) == Summary()
            self.bench.delete()
            assert self.bench.stored_keys() == []
            self.bench.close()
            self.other.close()

    return Machine


@pytest.mark.parametrize("max_symbols", [1000, 4])
@pytest.mark.parametrize("inline_budget", [1000, 0], ids=["prompt", "lagging"])
def test_store_agrees_with_a_model(open_bench, clock, max_symbols, inline_budget):
    # With no upkeep on the way, writes meet windows that are behind, or in the middle of a step.
    with (
        patch.object(lanes, "_INLINE_BUDGET", inline_budget),
        patch.object(lanes.Lanes, "_pay_for_upkeep", nothing),
    ):
        run_state_machine_as_test(
            machine(open_bench, clock, max_symbols),
            settings=settings(max_examples=25, stateful_step_count=60),
        )


async def nothing(*_):
    pass
