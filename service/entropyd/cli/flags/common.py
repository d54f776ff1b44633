"""Options that several commands share."""

from typing import Annotated, Literal

import typer

from entropyd.cli.flags.grouping import group

DEFAULT_URL = "http://127.0.0.1:8000"
VARIABLES = "Every option is also a variable: --json is ENTROPYD_JSON, --url is ENTROPYD_URL."

streams = group("Streams")
source = group("Input")
output = group("Output")
service = group("Service")


def _level(level: float) -> float:
    if not 0 < level < 1:
        raise typer.BadParameter("give a number between 0 and 1, such as 0.95")
    return level


Files = Annotated[list[str] | None, typer.Argument(metavar="FILE", hidden=True)]
Stream = Annotated[str | None, typer.Argument(metavar="STREAM", hidden=True)]
NamePrefix = Annotated[str | None, streams("--prefix", "TEXT", "Only names that start with this.")]

Format = Annotated[
    Literal["json", "text", "csv", "tsv", "logfmt", "access"] | None,
    source("--format", "NAME", "json, text, csv, tsv, logfmt or access. Overrides detection."),
]
Encoding = Annotated[
    str | None, source("--encoding", "NAME", "Such as windows-1251. Overrides detection.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None, source("--date-order", "dmy|mdy", "For dates such as 01/02/2026.")
]
Strict = Annotated[bool, source("--strict", None, "Count nothing if any record would be skipped.")]

Unit = Annotated[Literal["nats", "bits"], output("--unit", "nats|bits", "The unit of entropy.")]
Level = Annotated[float, output("--level", "LEVEL", "The interval's confidence.", callback=_level)]
Method = Annotated[
    Literal["adjusted", "wald", "robust"] | None,
    output("--method", "NAME", "The interval: robust, adjusted (the default of --json) or wald."),
]
TopCount = Annotated[int, output("--top", "N", "List this many frequent symbols.", min=0, max=100)]
AsJson = Annotated[bool, output("--json", None, "Print JSON, for scripts.")]

Url = Annotated[str, service("--url", "URL", "The service's address.")]
Token = Annotated[str | None, service("--token", "TOKEN", "Needed if the service has tokens.")]


def default_method(as_json: bool) -> Literal["adjusted", "robust"]:
    """People get the interval that holds on real traffic, and scripts the one they always got."""
    return "adjusted" if as_json else "robust"
