"""`entropyd show`, `watch`, `changes`, `records`, `history` and `mute`"""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer

from entropyd.cli import flags
from entropyd.cli.remote import connect, group_named, incidents_of
from entropyd.cli.terminal import CommandError, ExitCode, answer, counted, say, say_json, warn
from entropyd.core.errors import printable

_INCIDENTS, _STREAMS_A_TURN = 100, 500

_MOST_CHANGES = 10_000


def show(
    stream: flags.Stream = None,
    prefix: flags.NamePrefix = None,
    window: Annotated[
        str | None, flags.streams("--window", "DURATION", "Such as 5m. The default is all time.")
    ] = None,
    start: flags.From = None,
    end: flags.To = None,
    unit: flags.Unit = "nats",
    level: flags.Level = 0.95,
    method: flags.Method = "robust",
    at_n: flags.AtN = None,
    top: flags.TopCount = 5,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Print a stream's or a group's reading, or a table of all streams, and the newest incidents.

    \b
    Examples:
      entropyd show
      entropyd show web.path --window 5m --unit bits
      entropyd show web.path --from 2026-01-05T10:00:00Z --to 2026-01-05T12:00:00Z
      entropyd show 'web.path:*' --from -1h
      entropyd show web.path --json | jq .interval.lower
    """
    from entropyd.cli import views
    from entropyd.cli.views import incident_brief, member_lines, span

    is_range = bool(start or end)
    if is_range and window:
        raise CommandError("give --window, or --from and --to", ExitCode.USAGE)
    scale: dict[str, Any] = {"unit": unit, "level": level, "method": method}
    with connect(url, token) as client:
        if stream is None:
            found = client.streams(prefix=prefix, window=window, **scale)
            if is_range:
                names = [str(each.stream) for each in found]
                stepped = (name for name in names if client.describe(name).settings.step)
                found = [
                    client.entropy(name, start=start, end=end, at_n=at_n, **scale)
                    for name in stepped
                ]
            elif at_n:
                found = [
                    client.entropy(str(each.stream), window=each.window, at_n=at_n, **scale)
                    for each in found
                ]
            readings = [each.raw for each in found]
            document: views.Json = {"streams": readings}
            lines = views.listing_lines(readings, unit, level)
        elif group := group_named(client, stream):
            time: dict[str, Any] = {"window": window, "start": start, "end": end}
            union = client.group_entropy(group, **time, at_n=at_n, **scale).raw
            symbols = client.group_top(group, limit=top, **time).raw["symbols"] if top else []
            document = {**union, "top": symbols}
            lines = views.reading_lines(f"{group}:*, {span(union)}", union, symbols)
            lines += member_lines(union)
            stream, prefix, start = None, f"{group}:", union["start"]
        else:
            if not (window or is_range) and not client.describe(stream).settings.all_time:
                window = "shortest"
            subject: dict[str, Any] = {"window": window, "start": start, "end": end}
            reading = client.entropy(stream, **subject, at_n=at_n, **scale)
            symbols = client.top(stream, limit=top, **subject).raw["symbols"] if top else []
            document = {**reading.raw, "top": symbols}
            period = f"last {reading.window}" if reading.window else "all time"
            title = f"{stream}, {span(reading.raw) if is_range else period}"
            lines = views.reading_lines(title, reading.raw, symbols)
            start = reading.raw["start"]
        if not as_json:
            lines += incident_brief(incidents_of(client, stream, prefix, start, end))
    answer(as_json, document, lines)


def watch(
    prefix: flags.NamePrefix = None,
    window: Annotated[
        str, flags.streams("--window", "DURATION", "Such as 5m, or all for all time.")
    ] = "shortest",
    unit: flags.Unit = "nats",
    level: flags.Level = 0.95,
    method: flags.Method = "robust",
    every: Annotated[
        float, flags.output("--every", "SECONDS", "Between refreshes.", min=0.1, max=86_400)
    ] = 2,
    refreshes: Annotated[
        int | None, flags.output("--refreshes", "N", "Stop after this many.", min=1)
    ] = None,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Keep a live table of streams on the screen, under the newest incidents, until Ctrl-C.

    It rides out a restart of the service. With --json it prints one line a refresh.

    \b
    Examples:
      entropyd watch
      entropyd watch --prefix web. --window all --unit bits
    """
    from entropyd.cli import views
    from entropyd_client import UnavailableError

    lines: list[str] = []
    incidents: list[views.Json] = []
    with connect(url, token, retries=0) as client, suppress(KeyboardInterrupt), _screen() as draw:
        for turn in range(refreshes) if refreshes else itertools.count():
            time.sleep(every if turn else 0)
            try:
                found = client.streams(
                    prefix=prefix,
                    window=None if window == "all" else window,
                    unit=unit,
                    level=level,
                    method=method,
                    trend=True,
                )
                # It surveys every stream once more, which is worth it less often if they are many.
                if not as_json and turn % (1 + len(found) // _STREAMS_A_TURN) == 0:
                    incidents = client.incidents(prefix=prefix, limit=_INCIDENTS).raw["incidents"]
            except UnavailableError as error:
                if not turn:
                    raise
                if as_json or not sys.stdout.isatty():
                    warn(f"waiting: {error}")
                else:
                    draw([f"STALE: {error}", *lines])
                continue
            readings = [each.raw for each in found]
            if as_json:
                say_json({"streams": readings})
            else:
                lines = views.listing_lines(readings, unit, level)
                # The newest head the screen, which a long table would fill.
                if incidents:
                    lines = [*views.incident_brief(incidents)[1:], "", *lines]
                draw([f"{client.url} at {time.strftime('%X')}", *lines])


@contextmanager
def _screen() -> Iterator[Callable[[list[str]], None]]:
    """Redraws in place on a terminal. Elsewhere, each table follows the last."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    live = Live(console=Console(), auto_refresh=False, redirect_stdout=False)

    def redraw(lines: list[str]) -> None:
        room = max(live.console.height - 2, 3)
        if len(lines) > room + 1:
            lines = [*lines[:room], f"{len(lines) - room:,} more; choose among them with --prefix"]
        live.start()
        text = Text("\n".join(map(printable, lines)), no_wrap=True, overflow="ellipsis")
        live.update(text, refresh=True)

    try:
        yield redraw if sys.stdout.isatty() else lambda lines: say(*lines, "")
    finally:
        live.stop()


def changes(
    stream: flags.Stream = None,
    prefix: flags.NamePrefix = None,
    start: flags.From = None,
    end: flags.To = None,
    every: Annotated[bool, flags.output("--all", None, "List every minor incident too.")] = False,
    unit: flags.Unit = "nats",
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """List the major incidents of one stream or of all, and the largest few minor ones.

    With --json it gives each step that was a change, as the API does.

    \b
    Examples:
      entropyd changes
      entropyd changes web.client --from -1d
    """
    from entropyd.cli.views import incident_table, worth_showing

    nothing = "No incidents."
    with connect(url, token) as client:
        if stream is None:
            found = client.all_changes(
                prefix=prefix, start=start, end=end, unit=unit, limit=_MOST_CHANGES
            ).raw
        else:
            found = client.changes(stream, start=start, end=end, unit=unit).raw
            nothing = {
                "off": "The stream is not scored, since its sensitivity is off.",
                "warming_up": "The stream has too few finished steps to be scored yet.",
            }.get(found["status"], nothing)
        incidents = [] if as_json else incidents_of(client, stream, prefix, start, end)
    shown = incidents if every else worth_showing(incidents)
    answer(as_json, found, incident_table(shown, len(incidents), "--all") if shown else [nothing])
    warn(*(warning["detail"] for warning in found.get("warnings", ())))
    if pending := found.get("pending"):
        warn(f"Scoring has not caught up in {counted(pending, 'stream')}. Ask again in a moment.")
    if unreadable := found.get("unreadable"):
        warn(f"This leaves out {counted(unreadable, 'stream')} that could not be read.")


def records(
    feed: Annotated[str, typer.Argument(metavar="FEED", hidden=True)],
    where: flags.Where = None,
    start: flags.From = None,
    end: flags.To = None,
    limit: Annotated[
        int, flags.output("--limit", "N", "List this many records.", min=0, max=1_000)
    ] = 20,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Show what a sample of a feed's records holds in each field, and some of the records.

    For the exact answer from a file, give the same --where to `report` or `estimate`.

    \b
    Examples:
      entropyd records web --from -1h --where status=502
      entropyd records web --where client=203.0.113.9 --where path=/login
    """
    from entropyd.cli.views import record_lines

    filters = list(map(str, flags.filters(where)))
    with connect(url, token) as client:
        found = client.records(feed, where=filters, start=start, end=end, limit=limit).raw
    answer(as_json, found, record_lines(found))


def history(
    stream: flags.NamedStream,
    step: Annotated[
        str | None, flags.times("--step", "DURATION", "Longer points, such as 1h or 1d.")
    ] = None,
    start: flags.From = None,
    end: flags.To = None,
    limit: Annotated[
        int | None, flags.times("--limit", "N", "Only the newest N points.", min=1)
    ] = None,
    unit: flags.Unit = "nats",
    level: flags.Level = 0.95,
    method: flags.Method = "robust",
    interval: Annotated[
        bool, flags.output("--interval", None, "Print each interval, and not the usual range.")
    ] = False,
    at_n: flags.AtN = None,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Print a stream's or a group's entropy over time, beside its usual range.

    \b
    Examples:
      entropyd history web.path --from -1h
      entropyd history web.path --step 1d --json
      entropyd history 'web.path:*' --at-n 100
    """
    from entropyd.cli.views import history_lines

    with connect(url, token) as client:
        group = group_named(client, stream)
        read = client.group_history if group else client.history
        found = read(
            group or stream,
            step=step,
            start=start,
            end=end,
            limit=limit,
            unit=unit,
            level=level,
            method=method,
            at_n=at_n,
        ).raw
        if as_json:
            changed = []
        elif group:
            changed = client.all_changes(prefix=f"{group}:", limit=_MOST_CHANGES).raw["changes"]
        else:
            changed = client.changes(stream).raw["changes"]
    answer(as_json, found, history_lines(found, changed, level, at_n, with_interval=interval))


def mute(
    prefix: Annotated[str | None, typer.Argument(metavar="PREFIX", hidden=True)] = None,
    length: Annotated[str | None, flags.times("--for", "DURATION", "Such as 30m or 2d.")] = None,
    forget: Annotated[bool, flags.streams("--delete", None, "End the mute of PREFIX.")] = False,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Tell nobody of the incidents under PREFIX for a time. Without PREFIX, list the mutes.

    A PREFIX is a feed, such as web, or a part of one, such as web.agent. Muted incidents are still
    listed.

    \b
    Examples:
      entropyd mute web --for 2h
      entropyd mute web --delete
      entropyd mute
    """
    from entropyd.cli.views import table

    if (length and forget) or (prefix is not None) != bool(length or forget):
        raise CommandError("give a PREFIX, and one of --for and --delete", ExitCode.USAGE)
    with connect(url, token) as client:
        if prefix is None:
            found = [each.raw for each in client.mutes()]
            lines = table(
                [("PREFIX", "UNTIL"), *((it["prefix"], it["until"]) for it in found)], "<<"
            )
            answer(as_json, {"mutes": found}, lines if found else ["Nothing is muted."])
        elif length:
            made = client.mute(prefix, length).raw
            answer(as_json, made, [f"Muted {prefix} until {made['until']}."])
        else:
            client.unmute(prefix)
            answer(as_json, {"deleted": prefix}, [f"{prefix} is no longer muted."])
