"""`entropyd show`"""

from typing import Annotated, Any

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.flags import common
from entropyd.cli.output.terminal import answer
from entropyd.cli.remote import connect, group_named, incidents_of


def show(
    stream: common.Stream = None,
    prefix: common.NamePrefix = None,
    window: Annotated[
        str | None, common.streams("--window", "DURATION", "Such as 5m. The default is all time.")
    ] = None,
    start: common.From = None,
    end: common.To = None,
    unit: common.Unit = "nats",
    level: common.Level = 0.95,
    method: common.Method = "robust",
    at_n: common.AtN = None,
    top: common.TopCount = 5,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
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
    from entropyd.cli.output import views
    from entropyd.cli.output.groups import member_lines
    from entropyd.cli.output.incidents import incident_brief
    from entropyd.cli.output.timelines import span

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
