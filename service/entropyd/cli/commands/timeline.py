"""`entropyd changes` and `entropyd history`"""

from typing import Annotated

from entropyd.cli.flags import common
from entropyd.cli.output.terminal import answer, counted, warn
from entropyd.cli.remote import connect, group_named, incidents_of

_MOST_CHANGES = 10_000


def changes(
    stream: common.Stream = None,
    prefix: common.NamePrefix = None,
    start: common.From = None,
    end: common.To = None,
    unit: common.Unit = "nats",
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
) -> None:
    """List the incidents of one stream or of all, oldest first, with their causes.

    Those that were passed over as routine follow. With --json it gives each step of each
    incident, as the API does.

    \b
    Examples:
      entropyd changes
      entropyd changes web.client --from -1d
    """
    from entropyd.cli.output.incidents import incident_table
    from entropyd.cli.output.routine import routine_table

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
    lines = incident_table(incidents) if incidents else [nothing]
    answer(as_json, found, lines + routine_table(found["routine"], stream or ""))
    warn(*(warning["detail"] for warning in found.get("warnings", ())))
    if pending := found.get("pending"):
        warn(f"Scoring has not caught up in {counted(pending, 'stream')}. Ask again in a moment.")
    if unreadable := found.get("unreadable"):
        warn(f"This leaves out {counted(unreadable, 'stream')} that could not be read.")


def history(
    stream: common.NamedStream,
    step: Annotated[
        str | None, common.times("--step", "DURATION", "Longer points, such as 1h or 1d.")
    ] = None,
    start: common.From = None,
    end: common.To = None,
    limit: Annotated[
        int | None, common.times("--limit", "N", "Only the newest N points.", min=1)
    ] = None,
    unit: common.Unit = "nats",
    level: common.Level = 0.95,
    method: common.Method = "robust",
    interval: Annotated[
        bool, common.output("--interval", None, "Print each interval, and not the usual range.")
    ] = False,
    at_n: common.AtN = None,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
) -> None:
    """Print a stream's or a group's entropy over time, beside its usual range.

    \b
    Examples:
      entropyd history web.path --from -1h
      entropyd history web.path --step 1d --json
      entropyd history 'web.path:*' --at-n 100
    """
    from entropyd.cli.output.history import history_lines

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
