"""A load, or a rehearsal of one, and what is printed at its end."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from itertools import islice

from entropyd.cli.exits import CommandError
from entropyd.cli.inputs import sources
from entropyd.cli.inputs.read_report import ReadReport
from entropyd.cli.loading.delivery import Delivery
from entropyd.cli.loading.job import Job, Load
from entropyd.cli.loading.span import Span
from entropyd.cli.loading.spool import Spool
from entropyd.cli.output.incidents import incident_brief
from entropyd.cli.output.progress import progress
from entropyd.cli.output.terminal import answer, counted, warn
from entropyd.cli.output.views import table
from entropyd.core.tallies import events_in

_STREAMS_SHOWN = 20
_SYMBOLS_SHOWN = 3


def deliver(job: Job, delivery: Delivery, work: Callable[[Load], None]) -> None:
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
