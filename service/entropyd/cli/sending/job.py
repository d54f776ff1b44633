"""The work of `entropyd send` on inputs that end, and what it says of them."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from tempfile import NamedTemporaryFile

from entropyd.cli.inputs import sources
from entropyd.cli.inputs.planner import Planner
from entropyd.cli.inputs.sources import Part, ReadReport, blaming, is_pipe
from entropyd.cli.sending.counting import FileCounter
from entropyd.cli.sending.log_file import FileReplaced, LogFile
from entropyd.cli.sending.posting import Poster, Span
from entropyd.cli.terminal import CommandError, answer, counted, progress, warn
from entropyd.cli.views import incident_brief, table
from entropyd.core.config import Limits
from entropyd.core.durations import timestamp
from entropyd.core.settings import Settings
from entropyd.core.tallies import events_in
from entropyd.formats import Options
from entropyd.protocol import Piece
from entropyd_client import StreamDescription

_STREAMS_SHOWN = 20
_SYMBOLS_SHOWN = 3
_DEFAULTS = Settings()


def send_all(
    files: list[str], poster: Poster, *, strict: bool, again: bool, pipe_key: str | None
) -> list[str]:
    """Returns why any could not be read. That does not stop the others."""
    holds_pipes = strict or pipe_key is not None
    poster.planner.plan(files, live=not holds_pipes)
    with ExitStack() as stack:
        paths = {it: _held(it, stack) if holds_pipes and is_pipe(it) else it for it in files}
        if strict:
            _require_flawless(paths, poster.planner)
        advance = stack.enter_context(progress("Sending", sources.total_bytes([*paths.values()])))
        failures = []
        # Events that come in order are quicker to store.
        for file in sorted(paths, key=_last_written):
            options, path = poster.planner.options_for(file), paths[file]
            try:
                if is_pipe(file) and pipe_key:
                    _send_file(path, file, options, poster, advance, again=again, salt=pipe_key)
                elif is_pipe(file) or _size(file) == 0:  # Files in /proc say that they are empty.
                    _send_pipe(path, options, poster, advance)
                else:
                    _send_file(path, file, options, poster, advance, again=again)
            except CommandError as error:
                failures.append(str(error))
    return failures


def _send_pipe(pipe: str, options: Options, poster: Poster, advance: Callable[[int], None]) -> None:
    """It cannot be known again, so all of it counts."""
    for part in sources.read(pipe, poster.with_date_order(options), advance, live=True):
        poster.note_read([part])
        if part.is_at_lull:
            poster.complain_once()
        poster.prepare([part])
        if streams := part.batch.streams:
            pieces = {name or poster.stream: Piece(tally) for name, tally in streams.items()}
            poster.post(pieces, [part], options.outputs.sample).result()


def _send_file(
    path: str,
    name: str,
    options: Options,
    poster: Poster,
    advance: Callable[[int], None],
    *,
    again: bool,
    salt: str = "",
) -> None:
    with blaming(name), LogFile(path) as file:
        counter = FileCounter(file, name, options, poster, again=again, salt=salt)
        shrinkage = file.status.st_size / (file.size or 1)
        try:
            counter.count(to_end=True, between=lambda size: advance(round(size * shrinkage)))
        except FileReplaced:
            message = f"{name} was truncated while it was read. Send its rotated copy for the rest"
            raise CommandError(message) from None


def _size(file: str) -> int:
    with blaming(file):
        return Path(file).stat().st_size


def _last_written(file: str) -> float:
    with blaming(file):
        return time.time() if is_pipe(file) else Path(file).stat().st_mtime


def _held(pipe: str, stack: ExitStack) -> str:
    """The path of a file that holds all of it."""
    with blaming(f"holding {sources.label(pipe)} under TMPDIR"):
        file = stack.enter_context(NamedTemporaryFile())  # noqa: SIM115
        file.writelines(sources.plain_bytes(pipe))
        file.flush()
    return file.name


def _require_flawless(paths: dict[str, str], planner: Planner) -> None:
    report = ReadReport()
    for part in _parts(paths, planner, strict=True):
        report.note(part)
    report.require_usable(strict=True)


def _parts(paths: dict[str, str], planner: Planner, *, strict: bool) -> Iterator[Part]:
    """All that the inputs hold, whether or not it has been counted."""
    options = {file: planner.options_for(file) for file in paths}
    latest = time.time() + Limits().max_future_s if strict else None
    with progress("Reading", sources.total_bytes([*paths.values()])) as advance:
        for file, path in paths.items():
            reading = replace(options[file], strict=strict, latest_time=latest)
            for part in sources.read(path, reading, advance):
                yield part._replace(file=sources.label(file))


@contextmanager
def telling_how_far(poster: Poster) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if poster.accepted:
            warn(
                f"Stopped with {counted(poster.accepted.total(), 'event')} confirmed. "
                "For files, the same command sends the rest and counts nothing twice."
            )
        raise


def summarize(poster: Poster, failures: Sequence[str], *, as_json: bool) -> None:
    if not failures and not poster.counted_before:
        poster.report.require_usable(strict=False)
    sent = poster.accepted
    rows = [(stream, f"{events:,}") for stream, events in sent.items()]
    lines = [f"{poster.report.headline()}, and sent {counted(sent.total(), 'event')}."]
    lines += _stream_table(("STREAM", "EVENTS"), rows)
    # The busiest stream is the one whose history fills up first.
    busiest = poster.describe(sent.most_common(1)[0][0]) if sent else None
    lines += [*_span_lines(poster.span, busiest), *poster.remarks()]
    figures = poster.as_json()
    if (incidents := poster.incidents()) is not None:
        lines += incident_brief(incidents)
        figures["feed_incidents"] = incidents
    _answer(poster.report, poster.span, figures, lines, as_json=as_json)
    if failures:
        raise CommandError("\n".join(failures))
    if poster.refused:
        raise CommandError(f"the service refused {counted(poster.refused, 'event')}")


def preview(
    files: list[str], planner: Planner, stream: str, *, strict: bool, as_json: bool
) -> None:
    report, span = ReadReport(), Span()
    events: Counter[str] = Counter()
    examples: dict[str, list[str]] = {}
    planner.plan(files)
    for part in _parts({file: file for file in files}, planner, strict=strict):
        report.note(part)
        span.widen(part)
        for name, tally in part.batch.streams.items():
            events[name or stream] += events_in(tally)
            if (name or stream) not in examples:
                symbols = dict.fromkeys(each for counts in tally.values() for each in counts)
                examples[name or stream] = list(islice(symbols, _SYMBOLS_SHOWN))
    report.require_usable(strict=strict)

    streams = dict(sorted(events.items()))
    rows = [(name, f"{n:,}", ", ".join(map(repr, examples[name]))) for name, n in streams.items()]
    lines = [f"{report.headline()}, and would send {counted(events.total(), 'event')}."]
    lines += _stream_table(("STREAM", "EVENTS", "FIRST SYMBOLS"), rows)
    lines += _span_lines(span, None) or ["Events count as they arrive."]
    _answer(report, span, {"streams": streams, "symbols": examples}, lines, as_json=as_json)


def _stream_table(heads: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> list[str]:
    lines = table([heads, *sorted(rows)[:_STREAMS_SHOWN]], "<><") if rows else []
    if len(rows) > _STREAMS_SHOWN:
        lines.append(f"and {counted(len(rows) - _STREAMS_SHOWN, 'more stream')}")
    return lines


def _answer(
    report: ReadReport, span: Span, figures: dict[str, object], lines: list[str], *, as_json: bool
) -> None:
    first, last = map(timestamp, span.ends or (None, None))
    answer(as_json, asdict(report) | figures | {"first_time": first, "last_time": last}, lines)
    warn(*report.complaints())


def _span_lines(span: Span, stream: StreamDescription | None) -> list[str]:
    """`stream` is one that the events went to, if it can be read."""
    if not span.ends:
        return []
    first, last = span.ends
    times = f"Event times: {timestamp(first)} to {timestamp(last)}."
    if stream and stream.kept_from:
        return [times, _as_kept(stream, first, last)]
    if last - first < _DEFAULTS.history * _DEFAULTS.lengths_s[0]:
        return [times]
    return [
        times,
        f"With default settings, history keeps the newest {_DEFAULTS.history:,} minutes, "
        f"{_DEFAULTS.hourly_history} hours and {_DEFAULTS.daily_history} days with events.",
    ]


def _as_kept(stream: StreamDescription, first: int, last: int) -> str:
    kept, step = stream.kept_from, stream.settings.step
    if kept is None or step is None:
        return f"{stream.stream} has no step, so it keeps no history."
    tiers = {f"in {step} steps": kept.steps, "by the hour": kept.hours, "by the day": kept.days}
    phrases: list[str] = []
    for how, floor in tiers.items():
        since = int(floor.timestamp()) if floor else 0
        if since <= first:
            rest = f"{'the rest' if phrases else 'them all'} {how}"
            return f"History keeps {', and '.join([*phrases, rest])}."
        if since <= last:
            phrases.append(f"those from {timestamp(since)} {how}")
            last = since - 1
    return f"History keeps only {', and '.join(phrases) or 'newer events'}."
