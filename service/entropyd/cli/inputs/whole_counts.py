"""Whole inputs counted in memory, for the commands that need no service and no steps."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

from entropyd.cli.inputs import sources
from entropyd.cli.inputs.read_report import ReadReport
from entropyd.cli.output.progress import progress
from entropyd.core.tallies import Tally
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import Cutter
from entropyd.estimation.sketches.profile import TOP_SIZE, Names
from entropyd.formats import Options


class Counted:
    """The events of one stream."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.start_s: int | None = None
        self.end_s: int | None = None
        self._cutter = Cutter()

    def add(self, tally: Tally) -> None:
        self._cutter.add(tally)
        for counts in tally.values():
            self.counts.update(counts)
        if seconds := [key for key in tally if key is not None and key >= 0]:
            first, end = min(seconds), max(seconds) + 1
            self.start_s = first if self.start_s is None else min(self.start_s, first)
            self.end_s = end if self.end_s is None else max(self.end_s, end)

    def blocks(self) -> BlockCounts:
        """Cut by time where the events have times, and else by their order."""
        top = {symbol: True for symbol, _ in self.counts.most_common(TOP_SIZE)}
        return BlockCounts([[replace(it, names=Names(top, ()))] for it in self._cutter.blocks()])


def count_whole(
    files: list[str], options: Options, *, strict: bool
) -> tuple[Mapping[str, Counted], ReadReport]:
    """By the streams' names. One that had no event is there when it is asked for."""
    streams: dict[str, Counted] = defaultdict(Counted)
    report, options = ReadReport(), replace(options, in_order=True)
    with progress("Reading", sources.total_bytes(files)) as advance:
        for part in (part for file in files for part in sources.read(file, options, advance)):
            report.note(part)
            for name, tally in part.batch.streams.items():
                streams[name].add(tally)
    report.require_usable(strict=strict)
    return streams, report
