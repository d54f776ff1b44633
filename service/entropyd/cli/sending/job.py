"""The work of `entropyd send`: read, sort and post."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import asdict, dataclass
from itertools import islice

from entropyd.cli.following.checkpoint import Checkpoint
from entropyd.cli.following.follower import Follower, follow, is_pipe
from entropyd.cli.inputs import sources
from entropyd.cli.inputs.planner import Planner
from entropyd.cli.inputs.sources import ReadReport
from entropyd.cli.sending import spool
from entropyd.cli.sending.posting import Poster
from entropyd.cli.sending.spool import Span, Spool
from entropyd.cli.terminal import CommandError, answer, counted, progress, warn
from entropyd.cli.views import incident_brief, table
from entropyd.core.tallies import events_in
from entropyd.formats import Tally

_STREAMS_SHOWN = 20
_SYMBOLS_SHOWN = 3


@dataclass(frozen=True)
class Job:
    files: list[str]
    planner: Planner
    stream: str  # empty when the fields name the streams
    strict: bool
    all_at_once: bool  # even a pipe is read to its end before anything is sent
    as_json: bool

    def streams(self, part: sources.Part) -> dict[str, Tally]:
        return {name or self.stream: tally for name, tally in part.batch.streams.items()}


class Load:
    """One run's way from parts to the service."""

    def __init__(self, job: Job, delivery: Poster, spool: Spool) -> None:
        self.report, self.span = ReadReport(), Span()
        self._job, self._delivery, self._spool = job, delivery, spool
        self._has_complained = False
        self._keys: dict[str, str] = {}

    def once(self, runs: list[list[int]]) -> None:
        """`runs` has the sizes of the files at each earlier run that stopped."""
        job, sizes = self._job, sources.sizes_of(self._job.files)
        job.planner.plan(job.files, runs=runs, live=not job.all_at_once)
        # Files in /proc say that they are empty.
        if sizes is None or not any(sizes) or sources.STANDARD_INPUT in job.files:
            key = self._delivery.key if job.all_at_once or sizes is not None else None
            with self._telling_how_far(key):
                self._pass([(file, 0, None) for file in job.files], sum(sizes or ()) or None)
            return
        passes = spool.passes(runs, sizes)
        with self._telling_how_far(spool.joined_key(self._delivery.key, [to for _, to in passes])):
            for starts, ends in passes:
                spans = zip(job.files, starts, ends, strict=True)
                self._pass([span for span in spans if span[1] < span[2]], sum(ends))

    def following(self, ledger: Checkpoint, *, skip_existing: bool, has_bar: bool = True) -> None:
        job = self._job
        pipes = list(filter(is_pipe, job.files))
        given = [file for file in job.files if file not in pipes]
        with self._telling_how_far(None):
            if pipes:
                job.planner.plan(pipes, live=True)
                self._pass([(pipe, 0, None) for pipe in pipes], None)
            if given:
                self._follow(given, ledger, skip_existing, has_bar)

    def _follow(
        self, given: list[str], ledger: Checkpoint, skip_existing: bool, has_bar: bool
    ) -> None:
        warn(*(f"Waiting for {name}." for name in given if not sources.matching(name)))
        ledger.warn_of_doubt()
        with progress("Following", None) if has_bar else nullcontext(lambda _: None) as advance:
            follower = Follower(given, self._job.planner, advance)
            first = follower.begin(skip_existing=skip_existing)
            if ledger.saved:
                first = follower.resume(ledger.saved, ledger.saved_at)
            for part in follow(follower, first):
                self._take(part)
                if part.due:
                    ledger.save(follower.progress, self._spool.drain())
                    for chunk, key in ledger.unconfirmed():
                        self._delivery.post(chunk, key)
        self.report.require_usable(strict=False)

    def _pass(self, spans: Sequence[tuple[str, int, int | None]], total_bytes: int | None) -> None:
        job, spool = self._job, self._spool
        with progress("Reading", total_bytes) as advance:
            for file, after, size in spans:
                options = job.planner.options_for(file)
                for part in sources.read(
                    file, options, advance, live=not job.all_at_once, after=after, size=size
                ):
                    self._take(part)
                    for chunk in spool.drain() if part.due else ():
                        self._delivery.post(chunk)
        self.report.require_usable(strict=job.strict)
        with progress("Sending", spool.size) as advance:
            self._prepare()
            for chunk in spool.drain():
                self._delivery.post(chunk)
                advance(len(chunk.body))

    def _take(self, part: sources.Part) -> None:
        self.report.note(part)
        self.span.widen(part)
        self._spool.put(self._job.streams(part))
        self._keys |= part.batch.keys
        if part.due:
            self._prepare()
            # A run that may never end cannot keep a mistyped field for its summary.
            if not self._has_complained and (complaints := self.report.complaints()):
                self._has_complained = True
                warn(*complaints)

    def _prepare(self) -> None:
        while self._keys:
            self._job.planner.prepare(*self._keys.popitem(), self._delivery.prepare)

    @contextmanager
    def _telling_how_far(self, key: str | None) -> Iterator[None]:
        delivery = self._delivery
        try:
            yield
        except BaseException:
            if delivery.begun:
                warn(f"Stopped with {counted(delivery.accepted.total(), 'event')} confirmed.")
            if delivery.begun and key:
                warn(
                    "To finish without counting anything twice, repeat the command within an hour "
                    f"of its start, with --idempotency-key {key}"
                )
            raise


def deliver(job: Job, delivery: Poster, work: Callable[[Load], None]) -> None:
    with open_spool() as spool:
        work(load := Load(job, delivery, spool))
    report, span = load.report, load.span
    sent = delivery.accepted
    rows = [(stream, f"{events:,}") for stream, events in sent.items()]
    lines = [f"{report.headline()}, and sent {counted(sent.total(), 'event')}."]
    lines += _stream_table(("STREAM", "EVENTS"), rows)
    # The busiest stream is the one whose history fills up first.
    busiest = delivery.describe(sent.most_common(1)[0][0]) if sent else None
    lines += [*span.lines(busiest), *delivery.remarks()]
    figures = {**delivery.as_json(), "streams": sent, **span.as_json()}
    if (incidents := delivery.incidents(*span.as_json().values())) is not None:
        lines += incident_brief(incidents)
        figures["feed_incidents"] = incidents
    _report(job, report, figures, lines)
    if delivery.refused:
        raise CommandError(f"the service refused {counted(delivery.refused, 'event')}")


def preview(job: Job) -> None:
    report = ReadReport()
    events: Counter[str] = Counter()
    examples: dict[str, list[str]] = {}
    span = Span()
    job.planner.plan(job.files)
    inputs = [(file, job.planner.options_for(file)) for file in job.files]
    with progress("Reading", sources.total_bytes(job.files)) as advance:
        for part in (p for file, options in inputs for p in sources.read(file, options, advance)):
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
    answer(job.as_json, asdict(report) | figures, lines)
    warn(*report.complaints())


@contextmanager
def open_spool() -> Iterator[Spool]:
    try:
        with closing(Spool()) as spool:
            yield spool
    except sqlite3.Error as error:
        raise CommandError(f"cannot sort events on disk: {error}; set TMPDIR") from error
