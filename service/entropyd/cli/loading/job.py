"""The work of `entropyd send`: read, sort, post and report."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from itertools import islice

from entropyd.cli.exits import CommandError
from entropyd.cli.inputs import sources
from entropyd.cli.inputs.follow import follow
from entropyd.cli.inputs.read_report import ReadReport
from entropyd.cli.loading.delivery import Delivery
from entropyd.cli.loading.span import Span
from entropyd.cli.loading.spool import Spool
from entropyd.cli.output.progress import progress
from entropyd.cli.output.terminal import counted, say, say_json, warn
from entropyd.cli.output.views import table
from entropyd.core.tallies import events_in
from entropyd.formats import Options, Tally

_STREAMS_SHOWN = 20
_SYMBOLS_SHOWN = 3


@dataclass(frozen=True)
class Job:
    files: list[str]
    options: Options
    stream: str  # empty when the fields name the streams
    strict: bool
    follow: bool
    skip_existing: bool
    all_at_once: bool  # even a pipe is read to its end before anything is sent
    as_json: bool

    def parts(self, advance: Callable[[int], None]) -> Iterator[sources.Part]:
        if self.follow:
            yield from follow(self.files, self.options, advance, skip_existing=self.skip_existing)
            return
        for file in self.files:
            yield from sources.read(file, self.options, advance, live=not self.all_at_once)

    def streams(self, part: sources.Part) -> dict[str, Tally]:
        return {name or self.stream: tally for name, tally in part.batch.streams.items()}


def deliver(job: Job, delivery: Delivery) -> None:
    report = ReadReport()
    size = None if job.follow else sources.total_bytes(job.files)
    span = Span()
    told = False
    with _spool() as spool, _telling_how_far(delivery, size is not None or job.all_at_once):
        with progress("Following" if job.follow else "Reading", size) as advance:
            for part in job.parts(advance):
                report.note(part)
                span.widen(part)
                spool.put(job.streams(part))
                if part.due:
                    for chunk in spool.drain():
                        delivery.post(chunk)
                    # A run that may never end cannot keep a mistyped field for its summary.
                    if not told and (told := bool(report.complaints())):
                        warn(*report.complaints())
        report.require_usable(strict=job.strict)
        with progress("Sending", spool.size) as advance:
            for chunk in spool.drain():
                delivery.post(chunk)
                advance(len(chunk.body))

    sent = delivery.accepted
    rows = [(stream, f"{events:,}") for stream, events in sent.items()]
    lines = [f"{report.headline()}, and sent {counted(sent.total(), 'event')}."]
    lines += _stream_table(("STREAM", "EVENTS"), rows)
    # The busiest stream is the one whose history fills up first.
    busiest = delivery.describe(sent.most_common(1)[0][0]) if sent else None
    lines += [*span.lines(busiest), *delivery.remarks()]
    _report(job, report, {**delivery.as_json(), "streams": sent, **span.as_json()}, lines)
    if delivery.refused:
        raise CommandError(f"the service refused {counted(delivery.refused, 'event')}")


def preview(job: Job) -> None:
    report = ReadReport()
    events: Counter[str] = Counter()
    examples: dict[str, list[str]] = {}
    span = Span()
    with progress("Reading", sources.total_bytes(job.files)) as advance:
        for part in job.parts(advance):
            report.note(part)
            for stream, tally in job.streams(part).items():
                events[stream] += events_in(tally)
                if stream not in examples:
                    symbols = dict.fromkeys(each for counts in tally.values() for each in counts)
                    examples[stream] = list(islice(symbols, _SYMBOLS_SHOWN))
            span.widen(part)
    report.require_usable(strict=job.strict)

    streams = dict(sorted(events.items()))
    rows = [(name, f"{n:,}", ", ".join(map(repr, examples[name]))) for name, n in streams.items()]
    lines = [f"{report.headline()}, and would send {counted(events.total(), 'event')}."]
    lines += _stream_table(("STREAM", "EVENTS", "FIRST SYMBOLS"), rows)
    lines += span.lines(None) or ["Events count as they arrive."]
    _report(job, report, {"streams": streams, "symbols": examples, **span.as_json()}, lines)


def _stream_table(heads: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> list[str]:
    lines = table([heads, *sorted(rows)[:_STREAMS_SHOWN]], "<><") if rows else []
    if len(rows) > _STREAMS_SHOWN:
        lines.append(f"and {counted(len(rows) - _STREAMS_SHOWN, 'more stream')}")
    return lines


def _report(job: Job, report: ReadReport, figures: dict[str, object], lines: list[str]) -> None:
    if job.as_json:
        say_json(asdict(report) | figures)
    else:
        say(*lines)
    warn(*report.complaints())


@contextmanager
def _spool() -> Iterator[Spool]:
    try:
        with closing(Spool()) as spool:
            yield spool
    except sqlite3.Error as error:
        raise CommandError(f"cannot sort events on disk: {error}; set TMPDIR") from error


@contextmanager
def _telling_how_far(delivery: Delivery, repeatable: bool) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if delivery.begun:
            warn(f"Stopped with {counted(delivery.accepted.total(), 'event')} confirmed.")
        if delivery.begun and repeatable:
            warn(
                "To finish without counting anything twice, repeat the command within an hour of "
                f"its start, with --idempotency-key {delivery.key}"
            )
        raise
