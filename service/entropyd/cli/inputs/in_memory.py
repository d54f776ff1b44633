"""Whole inputs counted and compared in memory, for the commands that need no service."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import TypedDict

from entropyd.cli.inputs import feeds, planner, sources
from entropyd.cli.inputs.input_flags import InputFlags
from entropyd.cli.inputs.sources import ReadReport
from entropyd.cli.terminal import CommandError, ExitCode, answer, progress, warn
from entropyd.cli.views import comparison_lines
from entropyd.core.durations import timestamp
from entropyd.core.names import without_prefix
from entropyd.core.tallies import Tally
from entropyd.estimation import Estimate, Unit
from entropyd.estimation.blocks import BlockCounts, Cutter
from entropyd.estimation.comparison import compare_counts
from entropyd.estimation.sketches.profile import TOP_SIZE, Names
from entropyd.formats import Choice, Options
from entropyd.readings.documents import Json
from entropyd.readings.verdict import verdict_of

_PREFIX = "log"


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


class Scale(TypedDict):
    unit: Unit
    level: float
    limit: int
    at_n: int | None


def compare_files(
    files: Sequence[str],
    field: tuple[str, ...],
    fields: tuple[str, ...],
    inputs: InputFlags,
    scale: Scale,
    *,
    as_json: bool,
) -> None:
    """`field` is counted as one joint value, and each of `fields` by itself."""
    if sum(map(bool, (field, fields, inputs.feed))) > 1:
        raise CommandError("give only one of --field, --fields and --feed", ExitCode.USAGE)
    if all(file == sources.STANDARD_INPUT for file in files):
        raise CommandError("only one side can be standard input", ExitCode.USAGE)
    sides = [sources.named_inputs([file]) for file in files]
    options = _options(sides, field, fields, inputs)
    (first, a_report), (second, b_report) = (
        count_whole(side, options, strict=inputs.strict) for side in sides
    )
    names = sorted({*first, *second} or {""})
    found = [
        {"field": _title(name, field)} | _compared(first[name], second[name], files, scale)
        for name in names
    ]
    places: dict[str | None, int] = {name: at for at, name in enumerate(options.fields)}
    found.sort(key=lambda each: places.get(each["field"], 0))
    lines: list[str] = []
    for each in found:
        heading = [f"Field {each['field']}"] if each["field"] else []
        lines += ["", *heading, *comparison_lines(each, scale["level"])]
    is_one = len(found) == 1 and not (fields or inputs.feed)
    answer(as_json, found[0] if is_one else {"comparisons": found}, lines[1:])
    warn(*dict.fromkeys([*a_report.complaints(), *b_report.complaints()]))


def _options(
    sides: Sequence[list[str]], field: tuple[str, ...], fields: tuple[str, ...], inputs: InputFlags
) -> Options:
    if inputs.feed:
        return inputs.options(feeds.feed_in(inputs.feed, _PREFIX, inputs.key_or_random()))
    if field:
        return inputs.options(None, fields=field)
    if not fields:
        files = [side[0] for side in sides]
        fields = _choice(files, inputs.options(None)).fields
        if not fields:
            return inputs.options(None)  # Each whole line is a symbol.
        warn(planner.announcement(files, {"--fields": ",".join(fields)}))
        return inputs.options(None, fields=fields, prefix=_PREFIX, are_chosen=True)
    return inputs.options(None, fields=fields, prefix=_PREFIX)


def _choice(files: list[str], options: Options) -> Choice:
    with sources.blaming(planner.inputs_label(files)):
        return planner.choice_from([planner.sampler_of(file) for file in files], options)


def _title(stream: str, field: tuple[str, ...]) -> str | None:
    if stream:
        return without_prefix(stream)
    return ",".join(field) or None


def _compared(a: Counted, b: Counted, files: Sequence[str], scale: Scale) -> Json:
    found = compare_counts(a.blocks(), b.blocks(), **scale)

    def side(file: str, counted: Counted, estimate: Estimate) -> Json:
        return {
            "file": sources.label(file),
            "start": timestamp(counted.start_s),
            "end": timestamp(counted.end_s),
        } | asdict(estimate)

    document = asdict(found) | {"a": side(files[0], a, found.a), "b": side(files[1], b, found.b)}
    return document | {"verdict": verdict_of(document)}
