"""`entropyd compare`"""

import os
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from entropyd.cli import flags
from entropyd.cli.flags import with_flag_groups
from entropyd.cli.inputs.input_flags import InputFlags
from entropyd.cli.remote import connect
from entropyd.cli.terminal import CommandError, ExitCode, answer
from entropyd.core.durations import parse_duration

if TYPE_CHECKING:
    from entropyd_client import Client
    from entropyd_client._encoding import Time

_SHIFTS = {"yesterday": "1d", "last-week": "7d"}


@with_flag_groups
def compare(
    stream: flags.NamedStream,
    other: Annotated[str | None, typer.Argument(metavar="OTHER", hidden=True)] = None,
    start: flags.From = None,
    end: flags.To = None,
    against: Annotated[
        str | None,
        flags.times("--against", "WHEN", "previous, yesterday, last-week, or a shift such as 6h."),
    ] = None,
    against_from: Annotated[
        str | None, flags.times("--against-from", "TIME", "Or name the other period's start.")
    ] = None,
    against_to: Annotated[str | None, flags.times("--against-to", "TIME", "And its end.")] = None,
    field: flags.Field = None,
    fields: Annotated[
        str | None, flags.source("--fields", "A,B", "Compare each of these fields by itself.")
    ] = None,
    *,
    inputs: InputFlags,
    unit: flags.Unit = "nats",
    level: flags.Level = 0.95,
    at_n: flags.AtN = None,
    top: Annotated[
        int, flags.output("--top", "N", "List this many symbols that moved.", min=0, max=100)
    ] = 5,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Say whether a period differs from an earlier one, or a stream or file from an OTHER.

    The period is --from to --to, and is side B. Side A is the period before it, unless you say
    which. With two streams, A is the first and B the second, over the same time.

    Two files need no service, and no times. Without --field or --fields, the fields are chosen.

    \b
    Examples:
      entropyd compare web.path --from -1h
      entropyd compare web.path --from -6h --against last-week
      entropyd compare web.path:eu web.path:us --from -1d
      entropyd compare before.log after.log --field path
    """
    from entropyd.cli.views import comparison_lines

    is_timed = bool(start or end or against or against_from or against_to)
    names = [stream] if other is None else [stream, other]
    if _are_files(names, is_timed=is_timed):
        from entropyd.cli.inputs.feeds import listed_fields
        from entropyd.cli.inputs.in_memory import Scale, compare_files

        if other is None:
            raise CommandError("name two files, as in compare before.log after.log", ExitCode.USAGE)
        if is_timed:
            raise CommandError("files are compared whole, so give no times", ExitCode.USAGE)
        scale = Scale(unit=unit, level=level, limit=top, at_n=at_n)
        compare_files(
            names, tuple(field or ()), listed_fields(fields), inputs, scale, as_json=as_json
        )
        return
    is_named = bool(against_from or against_to)
    if against and is_named:
        raise CommandError("give --against, or --against-from and --against-to", ExitCode.USAGE)
    is_shifted = not is_named and bool(against or other is None)
    if is_shifted and not start:
        raise CommandError(
            "say which period, as in --from -1h, or name two streams", ExitCode.USAGE
        )
    shift = None if against in (None, "previous") else _shift(against or "")
    with connect(url, token) as client:
        b: tuple[Time | None, Time | None] = start, end
        a: tuple[Time | None, Time | None] = (against_from, against_to) if is_named else b
        if is_shifted:
            a, b = _with_earlier(client, other or stream, start, end or "now", shift)
        found = client.compare(
            stream,
            other,
            a_start=a[0],
            a_end=a[1],
            b_start=b[0],
            b_end=b[1],
            unit=unit,
            level=level,
            limit=top,
            at_n=at_n,
        ).raw
    answer(as_json, found, comparison_lines(found, level))


def _are_files(names: list[str], *, is_timed: bool) -> bool:
    """A name such as `web.log` is a file if there is one, unless times are given."""
    if any(name == "-" or "/" in name or "*" in name for name in names):
        return True
    return not is_timed and any(map(os.path.isfile, names))


def _shift(text: str) -> timedelta:
    try:
        return timedelta(seconds=parse_duration(_SHIFTS.get(text, text)))
    except (ValueError, OverflowError):
        message = "--against takes previous, yesterday, last-week, or a duration such as 6h"
        raise CommandError(message, ExitCode.USAGE) from None


def _with_earlier(
    client: "Client", stream: str, start: str | None, end: str, shift: timedelta | None
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The service reads the times, and says which whole steps they stand for."""
    read = client.variance(stream, start=start, end=end)
    assert read.start and read.end  # noqa: PT018
    first, last = read.start.timestamp(), read.end.timestamp()
    back = shift.total_seconds() if shift else last - first
    return (max(first - back, 0), max(last - back, 0)), (first, last)
