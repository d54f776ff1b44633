"""`entropyd backup` and `entropyd restore`"""

from contextlib import closing
from typing import Annotated, Any

import typer

from entropyd.cli.exits import CommandError
from entropyd.cli.flags import common
from entropyd.cli.output.terminal import counted, say, say_json, warn
from entropyd.cli.remote import connect

_File = Annotated[str, typer.Argument(metavar="FILE", hidden=True)]
_RETRIES = 6


def backup(
    file: _File,
    prefix: common.NamePrefix = None,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
) -> None:
    """Save every stream and feed of a running service to one file.

    Each stream is saved as it is at one moment, and its writes wait meanwhile. A FILE of - is
    standard output. Needs an admin token, if the service has tokens.

    \b
    Examples:
      entropyd backup entropyd.zip
      entropyd backup web.zip --prefix web
    """
    from entropyd.cli.archives import BackupWriter, replacing
    from entropyd_client import RefusedError, UnknownStreamError

    saved, failed = [], {}
    with connect(url, token, retries=_RETRIES) as client:
        feeds = _feeds_under(prefix, client.feeds())
        names = [each.stream or "" for each in client.streams(prefix=prefix)]
        with replacing(file) as output, closing(BackupWriter(output)) as writer:
            for name in names:
                try:
                    writer.add(client, name)
                    saved.append(name)
                except UnknownStreamError:
                    continue  # It was deleted after the listing.
                except RefusedError as error:
                    if error.status != 409:
                        raise
                    failed[name] = error.detail  # One damaged stream must not cost the others.
            writer.finish(feeds)
    _conclude(
        "Saved", saved, [each["prefix"] for each in feeds], failed, as_json, quiet=file == "-"
    )


def restore(
    file: _File,
    prefix: common.NamePrefix = None,
    replace: Annotated[
        bool, common.streams("--replace", None, "Replace the streams and feeds that exist.")
    ] = False,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
) -> None:
    """Load a backup into a running service, whatever its store.

    A stream that already has events, or a feed that differs, is left alone and reported, unless
    --replace is given. A FILE of - is standard input.

    \b
    Examples:
      entropyd restore entropyd.zip
      entropyd restore entropyd.zip --prefix web.path --replace
    """
    from entropyd.cli.archives import opened_backup
    from entropyd_client import AccessDeniedError, RefusedError

    streams, feeds, failed = [], [], {}
    with opened_backup(file) as saved, connect(url, token, retries=_RETRIES) as client:
        existing = {each["prefix"]: each for each in client.feeds()}
        # Streams go first: once a feed is there, its senders would make them anew.
        for name in (each for each in saved.streams if each.startswith(prefix or "")):
            try:
                if replace:
                    client.delete(name, missing_ok=True)
                client.import_stream(name, saved.export_of(name))
                streams.append(name)
            except AccessDeniedError:
                raise
            except RefusedError as error:
                is_taken = error.code == "stream_exists"
                failed[name] = "it has events; --replace deletes them" if is_taken else error.detail
        for feed in _feeds_under(prefix, saved.feeds):
            name = feed["prefix"]
            try:
                if replace or existing.get(name, feed) == feed:
                    feeds.append(client.save_feed(name, feed)["prefix"])
                else:
                    failed[f"feed {name}"] = "another is saved; --replace overwrites it"
            except RefusedError as error:
                failed[f"feed {name}"] = error.detail
    _conclude("Restored", streams, feeds, failed, as_json, quiet=False)


def _feeds_under(prefix: str | None, feeds: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Those whose streams all have names that start with the prefix."""
    return [feed for feed in feeds if f"{feed['prefix']}.".startswith(prefix or "")]


def _conclude(
    verb: str,
    streams: list[str],
    feeds: list[str],
    failed: dict[str, str],
    as_json: bool,
    *,
    quiet: bool,
) -> None:
    """`quiet` keeps standard output for the backup itself."""
    if as_json and not quiet:
        say_json({"streams": streams, "feeds": feeds, "failed": failed})
    else:
        (warn if quiet else say)(
            f"{verb} {counted(len(streams), 'stream')} and {counted(len(feeds), 'feed')}."
        )
    warn(*(f"{name}: {why}" for name, why in failed.items()))
    if failed:
        raise CommandError(f"{len(failed):,} could not be {verb.lower()}")
