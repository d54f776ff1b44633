"""`entropyd export`, `import`, `backup` and `restore`"""

import sys
import time
from collections.abc import Iterable
from contextlib import closing
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from entropyd.cli import flags
from entropyd.cli.remote import connect
from entropyd.cli.terminal import CommandError, ExitCode, answer, counted, say, say_json, warn
from entropyd.core.errors import Code

if TYPE_CHECKING:
    from entropyd.cli.archives import BackupWriter
    from entropyd_client import Client, Reading


_File = Annotated[str, typer.Argument(metavar="FILE", hidden=True)]
_RETRIES = 6
_HAS_EVENTS = "it has events; --replace deletes them, and --add-prefix keeps both"


def export(
    stream: flags.NamedStream,
    output: Annotated[
        str, flags.output("--output", "FILE", "Where to write it. A .gz file is compressed.")
    ] = "-",
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Write out one stream, with its settings and history.

    It goes to standard output, as JSON lines, unless --output is given.

    \b
    Examples:
      entropyd export web.path --output web.path.jsonl.gz
      entropyd export web.path | entropyd import web.path --url http://other:8000
    """
    import gzip
    from contextlib import nullcontext

    from entropyd.cli.archives import download, replacing

    with (
        connect(url, token) as client,
        replacing(output) as file,
        gzip.GzipFile("", "wb", 6, file) if output.endswith(".gz") else nullcontext(file) as sink,
    ):
        download(client, stream, sink)
    if output != "-":
        document = {"stream": stream, "output": output, "bytes": Path(output).stat().st_size}
        answer(as_json, document, [f"Wrote {stream} to {output}."])


def import_(
    stream: flags.NamedStream,
    file: Annotated[str | None, typer.Argument(metavar="FILE", hidden=True)] = None,
    shards: Annotated[
        int | None, flags.streams("--shards", "N", "Spread it over this many parts instead.")
    ] = None,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Make a new stream from an export.

    The FILE may be compressed; with none, or with -, standard input is read.

    \b
    Examples:
      entropyd import web.path web.path.jsonl.gz
      entropyd export big | entropyd import bigger --shards 6
    """
    if file is None and sys.stdin.isatty():
        raise CommandError("name a file, or pipe an export in", ExitCode.USAGE)
    from entropyd.cli.archives import rereadable, upload

    with rereadable(file or "-") as exported, connect(url, token) as client:
        made = upload(client, stream, exported, shards)
    answer(as_json, made.raw, [f"Imported {stream}."])


def backup(
    file: _File,
    prefix: flags.NamePrefix = None,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Save every stream, feed and sample of a running service to one file.

    Each stream is saved as it is at one moment, and its writes wait meanwhile. A FILE of - is
    standard output. Needs an admin token, if the service has tokens.

    If a stream cannot be read, or the service has lost most of the events that FILE holds, FILE
    is left as it is, and what could be saved goes to NAME.incomplete.zip.

    \b
    Examples:
      entropyd backup entropyd.zip
      entropyd backup web.zip --prefix web
    """
    from entropyd.cli import archives

    earlier = archives.extents_in(file, prefix or "")
    failed: dict[str, str] = {}
    shortfall = None
    with connect(url, token, retries=_RETRIES) as client:
        feeds = _feeds_under(prefix, client.feeds())
        listed = client.streams(prefix=prefix)
        with (
            archives.replacing(file, is_complete=lambda: shortfall is None) as output,
            closing(archives.BackupWriter(output)) as writer,
        ):
            for stream in listed:
                if problem := _save(stream, client, writer):
                    failed[stream.stream or ""] = problem
            for feed in _whole_feeds(writer.streams, prefix, failed):
                writer.add_sample(client, feed)
            writer.finish(feeds, missing=failed)
            if failed:
                unread = counted(len(failed), "stream")
                shortfall = f"the backup is incomplete: {unread} could not be saved"
            elif archives.is_mostly_lost(earlier, writer.streams, time.time()):
                shortfall = (
                    f"the service no longer has most of the events in {file}. Restore that "
                    "backup, or move it away if they were deleted on purpose"
                )
    prefixes = [feed["prefix"] for feed in feeds]
    _summarise("Saved", list(writer.streams), prefixes, failed, as_json, quiet=file == "-")
    if shortfall is not None:
        if (written_to := archives.incomplete_name(file)) != file:
            shortfall += f"\n{file} was left alone. The rest is in {written_to}."
        raise CommandError(shortfall)


def _save(stream: "Reading", client: "Client", writer: "BackupWriter") -> str | None:
    """Return the problem, if it is this stream's own. That must not cost the others."""
    from entropyd_client import RefusedError, UnexpectedReplyError, UnknownStreamError

    for warning in stream.warnings:
        if warning.code == Code.STORE_UNAVAILABLE:
            return warning.detail  # Its Cluster node is away. Retries for each would take hours.
    try:
        writer.add(client, stream.stream or "")
    except UnknownStreamError:
        pass  # It was deleted after the listing.
    except UnexpectedReplyError as error:
        return str(error)
    except RefusedError as error:
        if error.status != HTTPStatus.CONFLICT:
            raise
        return error.detail
    return None


def restore(
    file: _File,
    prefix: flags.NamePrefix = None,
    replace: Annotated[
        bool, flags.streams("--replace", None, "Replace the streams and feeds that exist.")
    ] = False,
    add_prefix: Annotated[
        str | None,
        flags.streams("--add-prefix", "TEXT", "Put this in front of each stream's name."),
    ] = None,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
) -> None:
    """Load a backup into a running service, whatever its store.

    A stream that already has events, or a feed that differs, is left alone and reported, unless
    --replace is given. The streams that an incomplete backup lacks are reported too. A FILE of -
    is standard input.

    To keep both the backup and the events that have come since, give --add-prefix. Feeds keep
    their names.

    \b
    Examples:
      entropyd restore entropyd.zip
      entropyd restore entropyd.zip --prefix web.path --replace
      entropyd restore entropyd.zip --add-prefix old-
    """
    from entropyd.cli.archives import opened_backup, upload
    from entropyd.core.names import NAME_RULE, feed_part, is_stream_name
    from entropyd_client import AccessDeniedError, InvalidArgumentError, RefusedError

    if add_prefix is not None and not is_stream_name(add_prefix):
        raise CommandError(f"--add-prefix must be {NAME_RULE}", ExitCode.USAGE)
    streams, feeds, failed = [], [], {}
    with opened_backup(file) as saved, connect(url, token, retries=_RETRIES) as client:
        if saved.missing:
            warn(f"This backup is incomplete: it lacks {counted(len(saved.missing), 'stream')}.")
        for name, why in saved.missing.items():
            if name.startswith(prefix or ""):
                failed[name] = f"it could not be saved in this backup: {why}"
        existing = {each["prefix"]: each for each in client.feeds()}
        # Streams go first: once a feed is there, its senders would make them anew.
        for saved_name in (each for each in saved.streams if each.startswith(prefix or "")):
            name = (add_prefix or "") + saved_name
            try:
                if replace:
                    client.delete(name, missing_ok=True)
                with saved.export_of(saved_name) as export:
                    upload(client, name, export)
                streams.append(name)
            except AccessDeniedError:
                raise
            except InvalidArgumentError as error:
                failed[name] = str(error)  # The added prefix made its name too long.
            except RefusedError as error:
                failed[name] = _HAS_EVENTS if error.code == "stream_exists" else error.detail
        added = add_prefix or ""
        left_out = [name.removeprefix(added) for name in failed]
        for name in _whole_feeds(saved.streams, prefix, left_out):
            if feed_part(added + name) == added + name:  # Or its fields have other names.
                saved.restore_sample(client, name, added + name)
        for feed in _feeds_under(prefix, saved.feeds):
            name = feed["prefix"]
            try:
                if replace or existing.get(name, feed) == feed:
                    feeds.append(client.save_feed(name, feed)["prefix"])
                else:
                    failed[f"feed {name}"] = "another is saved; --replace overwrites it"
            except RefusedError as error:
                failed[f"feed {name}"] = error.detail
    _summarise("Restored", streams, feeds, failed, as_json, quiet=False)
    if failed:
        raise CommandError(f"{len(failed):,} could not be restored")


def _whole_feeds(streams: Iterable[str], prefix: str | None, failed: Iterable[str]) -> list[str]:
    """A sample holds values of all its feed's streams, so it goes only with all of them."""
    from entropyd.core.names import feed_part

    feeds = set(map(feed_part, streams)).difference(map(feed_part, failed))
    return sorted(feed for feed in feeds if f"{feed}.".startswith(prefix or ""))


def _feeds_under(prefix: str | None, feeds: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Those whose streams all have names that start with the prefix."""
    return [feed for feed in feeds if f"{feed['prefix']}.".startswith(prefix or "")]


def _summarise(
    verb: str,
    streams: list[str],
    feeds: list[str],
    failed: dict[str, str],
    as_json: bool,
    *,
    quiet: bool,
) -> None:
    """`quiet` keeps standard output for the backup itself."""
    summary = f"{verb} {counted(len(streams), 'stream')} and {counted(len(feeds), 'feed')}."
    if quiet:
        warn(summary)
    elif as_json:
        say_json({"streams": streams, "feeds": feeds, "failed": failed})
    else:
        say(summary)
    warn(*(f"{name}: {why}" for name, why in failed.items()))
