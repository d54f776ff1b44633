"""`entropyd mute`"""

from typing import Annotated

import typer

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.flags import common
from entropyd.cli.output.terminal import answer
from entropyd.cli.remote import connect


def mute(
    prefix: Annotated[str | None, typer.Argument(metavar="PREFIX", hidden=True)] = None,
    length: Annotated[str | None, common.times("--for", "DURATION", "Such as 30m or 2d.")] = None,
    forget: Annotated[bool, common.streams("--delete", None, "End the mute of PREFIX.")] = False,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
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
    from entropyd.cli.output.views import table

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
