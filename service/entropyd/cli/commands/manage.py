"""`entropyd configure`, `delete`, `feeds` and `verify`"""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from entropyd.cli import flags
from entropyd.cli.flags import settings_flags, spelled, with_flag_groups
from entropyd.cli.remote import connect
from entropyd.cli.terminal import CommandError, ExitCode, answer, counted, say, say_json, warn

if TYPE_CHECKING:
    from entropyd_client import Client

if TYPE_CHECKING:
    from entropyd_client import Client, Verification


@with_flag_groups
def configure(
    stream: flags.Stream = None,
    prefix: flags.NamePrefix = None,
    *,
    given: Annotated[dict[str, Any], settings_flags("Settings", show_defaults=False)],
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Create a stream, or change the settings of one or of many. With no setting, show them.

    \b
    Examples:
      entropyd configure web.path
      entropyd configure web.path --windows 5m,1h --sensitivity low
      entropyd configure --prefix web.path: --expire 7d
    """
    from entropyd.cli.views import table
    from entropyd_client import AccessDeniedError, RefusedError

    if (stream is None) == (prefix is None):
        raise CommandError("name a STREAM, or many with --prefix", ExitCode.USAGE)
    found, failed = [], {}
    with connect(url, token) as client:
        names = [stream] if prefix is None else [it.stream for it in client.streams(prefix=prefix)]
        for name in map(str, names):
            try:
                found.append(
                    (client.configure(name, **given) if given else client.describe(name)).raw
                )
            except RefusedError as error:
                if prefix is None or isinstance(error, AccessDeniedError):
                    raise
                failed[name] = error.detail  # One that cannot follow must not stop the others.
    if prefix is None:
        rows = [(name, spelled(value)) for name, value in found[0]["settings"].items()]
        answer(as_json, found[0], [str(stream), *(f"  {line}" for line in table(rows, "<<"))])
        return
    rows_of_all = [[each["stream"], *map(spelled, each["settings"].values())] for each in found]
    heads = ["STREAM", *map(str.upper, found[0]["settings"])] if found else []
    lines = table([heads, *rows_of_all], "<" * len(heads)) if found else ["No stream to show."]
    answer(as_json, {"streams": found, "failed": failed}, lines)
    warn(*(f"{name}: {why}" for name, why in failed.items()))
    if failed:
        raise CommandError(f"{counted(len(failed), 'stream')} stayed as before")


def delete(
    streams: Annotated[list[str] | None, typer.Argument(metavar="STREAM", hidden=True)] = None,
    prefix: flags.NamePrefix = None,
    yes: Annotated[bool, flags.streams("--yes", None, "With --prefix, do not ask first.")] = False,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Delete streams, with their counts and history. It cannot be undone.

    \b
    Examples:
      entropyd delete web.path web.client
      entropyd delete --prefix test. --yes
    """
    if bool(streams) == bool(prefix):
        raise CommandError("name each STREAM, or many with --prefix", ExitCode.USAGE)
    with connect(url, token) as client:
        if prefix and not yes:
            if not sys.stdin.isatty():
                raise CommandError(
                    "--prefix takes --yes, where nobody can be asked", ExitCode.USAGE
                )
            doomed = counted(len(client.streams(prefix=prefix)), "stream")
            typer.confirm(f"Delete {doomed}?", abort=True, err=True)
        named = list(dict.fromkeys(streams or ()))
        for name in named if len(named) > 1 else ():
            _require_known(client, name)
        for name in named:
            client.delete(name)
        deleted = client.delete_all(prefix) if prefix else len(named)
    answer(as_json, {"deleted": deleted}, [f"Deleted {counted(deleted, 'stream')}."])


def _require_known(client: "Client", stream: str) -> None:
    """A mistyped name should show before the others are gone."""
    from entropyd_client import RefusedError

    try:
        client.describe(stream)
    except RefusedError as error:
        if error.status != 409:
            raise


def feeds(
    prefix: Annotated[str | None, typer.Argument(metavar="PREFIX", hidden=True)] = None,
    save: Annotated[
        Path | None, flags.streams("--save", "FILE", "Save this definition for PREFIX.")
    ] = None,
    forget: Annotated[
        bool, flags.streams("--delete", None, "Delete the feed of PREFIX. Its streams stay.")
    ] = False,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """List the saved feeds, or show, save or delete that of one PREFIX.

    \b
    Examples:
      entropyd feeds
      entropyd feeds web --save web.json
      entropyd feeds web > web.json
    """
    from entropyd.cli.inputs.feeds import definition_in
    from entropyd.cli.views import table

    if (save and forget) or ((save or forget) and prefix is None):
        raise CommandError("give a PREFIX, and one of --save and --delete", ExitCode.USAGE)
    with connect(url, token) as client:
        if prefix is None:
            found = client.feeds()
            rows = [(it["prefix"], it.get("by") or "", ", ".join(it["streams"])) for it in found]
            lines = table([("PREFIX", "BY", "STREAMS"), *rows], "<<<")
            answer(as_json, {"feeds": found}, lines if found else ["No feed is saved."])
        elif forget:
            client.delete_feed(prefix)
            answer(as_json, {"deleted": prefix}, [f"Deleted the feed {prefix}. Its streams stay."])
        elif save:
            saved = client.save_feed(prefix, definition_in(save))
            answer(as_json, saved, [f"Saved. Post records to {client.url}/v1/ingest/{prefix}"])
        else:
            saved = client.feed(prefix)
            answer(as_json, saved, json.dumps(saved, indent=2).splitlines())


def verify(
    stream: flags.Stream = None,
    repair: Annotated[
        bool, flags.streams("--repair", None, "Rebuild what is wrong from the counts.")
    ] = False,
    prefix: flags.NamePrefix = None,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Recompute summaries from counts, and report any that differ.

    With no STREAM, all are checked. Exits with 4 if one is unsound and was not repaired. Needs an
    admin token, if the service has tokens.

    \b
    Examples:
      entropyd verify
      entropyd verify web.path --repair
    """
    from entropyd_client import UnavailableError, UnknownStreamError, Verification

    results = []
    with connect(url, token) as client:
        names = (
            [each.stream for each in client.streams(prefix=prefix)] if stream is None else [stream]
        )
        for name in names:
            try:
                result = _check(client, name or "", repair)
            except UnknownStreamError:
                if stream is not None:
                    raise
                continue  # It was deleted after the listing.
            except UnavailableError as error:
                if stream is not None:
                    raise
                # One node of a Cluster can be away while the other streams can be checked.
                result = Verification(
                    stream=name or "", ok=False, repaired=False, problems=(str(error),)
                )
            results.append(result)
            if not as_json:
                verdict = "ok" if result.ok else "repaired" if result.repaired else "UNSOUND"
                say(f"{name}: {verdict}", *(f"  {problem}" for problem in result.problems))
    unsound = sum(not (result.ok or result.repaired) for result in results)
    if as_json:
        say_json({"sound": not unsound, "streams": [asdict(result) for result in results]})
    else:
        hint = " Run again with --repair." if unsound and not repair else ""
        say(f"Checked {counted(len(results), 'stream')}; {unsound:,} unsound.{hint}")
    if unsound:
        raise typer.Exit(ExitCode.UNSOUND)


def _check(client: "Client", stream: str, repair: bool) -> "Verification":
    from entropyd_client import RefusedError, Verification

    try:
        return client.verify(stream, repair=repair)
    except RefusedError as error:
        # One stream that cannot be read must not hide the state of the others.
        if error.status != 409:
            raise
        return Verification(stream=stream, ok=False, repaired=False, problems=(error.detail,))
