"""`entropyd export` and `entropyd import`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.flags import common
from entropyd.cli.output.terminal import answer
from entropyd.cli.remote import connect


def export(
    stream: common.NamedStream,
    output: Annotated[
        str, common.output("--output", "FILE", "Where to write it. A .gz file is compressed.")
    ] = "-",
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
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

    from entropyd.cli.archives import replacing
    from entropyd.cli.exports import download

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
    stream: common.NamedStream,
    file: Annotated[str | None, typer.Argument(metavar="FILE", hidden=True)] = None,
    shards: Annotated[
        int | None, common.streams("--shards", "N", "Spread it over this many parts instead.")
    ] = None,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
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
    from entropyd.cli.exports import rereadable, upload

    with rereadable(file or "-") as exported, connect(url, token) as client:
        made = upload(client, stream, exported, shards)
    answer(as_json, made.raw, [f"Imported {stream}."])
