"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from entropyd.cli.flags.grouping import group
from entropyd.core import format_names

DEFAULT_URL = "http://127.0.0.1:8000"
VARIABLES = "Every option is also a variable: --json is ENTROPYD_JSON, --url is ENTROPYD_URL."

streams = group("Streams")
source = group("Input")
output = group("Output")
service = group("Service")
times = group("Time")
secrets = group("Pseudonyms")


def _level(level: float) -> float:
    if not 0 < level < 1:
        raise typer.BadParameter("give a number between 0 and 1, such as 0.95")
    return level


Files = Annotated[list[str] | None, typer.Argument(metavar="FILE", hidden=True)]
Field = Annotated[
    list[str] | None, source("--field", "NAME", "Count this field. Repeat it for the joint value.")
]
Stream = Annotated[str | None, typer.Argument(metavar="STREAM", hidden=True)]
NamePrefix = Annotated[str | None, streams("--prefix", "TEXT", "Only names that start with this.")]
NamedStream = Annotated[str, typer.Argument(metavar="STREAM", hidden=True)]
From = Annotated[
    str | None, times("--from", "TIME", "Such as 2026-01-05T10:00:00Z, or -1h for an age.")
]
To = Annotated[str | None, times("--to", "TIME", "The same, or now.")]

Format = Annotated[
    format_names.Format | None,
    source("--format", "NAME", "Such as json, csv, access or syslog. Overrides detection."),
]
Pattern = Annotated[
    str | None, source("--pattern", "REGEX", "Its named groups are fields: (?P<user>\\w+).")
]
PseudonymKey = Annotated[
    str | None,
    secrets("--pseudonym-key", "KEY", "The secret that a feed's pseudonyms are made with."),
]
PseudonymKeyFile = Annotated[
    Path | None, secrets("--pseudonym-key-file", "FILE", "Read that key from a file.")
]
Encoding = Annotated[
    str | None, source("--encoding", "NAME", "Such as windows-1251. Overrides detection.")
]

Unit = Annotated[Literal["nats", "bits"], output("--unit", "nats|bits", "The unit of entropy.")]
Level = Annotated[float, output("--level", "LEVEL", "The interval's confidence.", callback=_level)]
Method = Annotated[
    Literal["robust", "adjusted", "wald"],
    output("--method", "NAME", "The interval: robust, adjusted or wald."),
]
AtN = Annotated[
    int | None,
    output("--at-n", "N", "The entropy at N events, which volume does not move.", min=1),
]
TopCount = Annotated[int, output("--top", "N", "List this many frequent symbols.", min=0, max=100)]
AsJson = Annotated[bool, output("--json", None, "Print JSON, for scripts.")]

Url = Annotated[str, service("--url", "URL", "The service's address.")]
Token = Annotated[str | None, service("--token", "TOKEN", "Needed if the service has tokens.")]
