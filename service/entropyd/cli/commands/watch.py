"""`entropyd watch`"""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

from entropyd.cli.flags import common
from entropyd.cli.output.terminal import say, say_json, warn
from entropyd.cli.remote import connect
from entropyd.core.text import printable

_INCIDENTS, _STREAMS_A_TURN = 5, 500


def watch(
    prefix: common.NamePrefix = None,
    window: Annotated[
        str, common.streams("--window", "DURATION", "Such as 5m, or all for all time.")
    ] = "shortest",
    unit: common.Unit = "nats",
    level: common.Level = 0.95,
    method: common.Method = "robust",
    every: Annotated[
        float, common.output("--every", "SECONDS", "Between refreshes.", min=0.1, max=86_400)
    ] = 2,
    refreshes: Annotated[
        int | None, common.output("--refreshes", "N", "Stop after this many.", min=1)
    ] = None,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
) -> None:
    """Keep a live table of streams on the screen, under the newest incidents, until Ctrl-C.

    It rides out a restart of the service. With --json it prints one line a refresh.

    \b
    Examples:
      entropyd watch
      entropyd watch --prefix web. --window all --unit bits
    """
    from entropyd.cli.output import views
    from entropyd.cli.output.incidents import incident_table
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
                    lines = [*incident_table(incidents), "", *lines]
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
