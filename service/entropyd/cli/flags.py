"""Declaring options, each of which is also a variable, and reading their values."""

import codecs
import inspect
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, get_args

import typer
from typer.core import TyperCommand

from entropyd.cli.terminal import CommandError, ExitCode, warn
from entropyd.core import config
from entropyd.core.config import MIB, Limits, browser_origin
from entropyd.core.durations import format_duration, parse_duration
from entropyd.core.errors import EntropydError
from entropyd.core.settings import SETTINGS, Settings

if TYPE_CHECKING:
    from entropyd.samples.selection import Filter

DEFAULT_URL = "http://127.0.0.1:8000"
VARIABLES = "Every option is also a variable: --time-field is ENTROPYD_TIME_FIELD."

FIRST_HEADING = "To begin"

_SHORTEST_KEY = 16
_ORIGIN = re.compile(r"\*|https?://[^/\s?#@*]+")
_HOST_NAME = re.compile(r"\*|[a-z0-9_.-]+|\[[0-9a-f:.]+\]")

_MAX_DEPTH = 500  # well within Python's recursion limit


class GroupedHelp(TyperCommand):
    """Lists options under their headings, which Typer's plain help ignores."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {FIRST_HEADING: []}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None) or "Other"
                groups.setdefault(heading, []).append(row)
        for heading, rows in groups.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def group(heading: str) -> Callable[..., Any]:
    """Return a maker of options under a heading. Each option is also a variable."""

    def option(flag: str, metavar: str | None, text: str, **more: Any) -> Any:
        variable = "ENTROPYD_" + flag.removeprefix("--").replace("-", "_").upper()
        return typer.Option(
            flag,
            metavar=metavar,
            help=text,
            envvar=variable,
            show_envvar=False,
            rich_help_panel=heading,
            **more,
        )

    return option


class FlagGroup(NamedTuple):
    """Options that make one value. A parameter that is annotated with this gets that value."""

    options: dict[str, tuple[Any, Any]]
    """The annotation and the default of each, by name."""
    make: Callable[..., Any]


def _flag_group(annotation: Any) -> FlagGroup | None:
    if isinstance(annotation, type) and is_dataclass(annotation):
        own = inspect.signature(annotation).parameters.values()
        return FlagGroup({each.name: (each.annotation, each.default) for each in own}, annotation)
    return next((each for each in get_args(annotation) if isinstance(each, FlagGroup)), None)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Make options of each parameter that is a dataclass, or is annotated with a FlagGroup.

    Typer finds options in a function's signature, and has no way to share a group of them.
    """
    parameters: list[inspect.Parameter] = []
    groups: dict[str, FlagGroup] = {}
    for parameter in inspect.signature(command).parameters.values():
        if not (flags := _flag_group(parameter.annotation)):
            parameters.append(parameter)
            continue
        groups[parameter.name] = flags
        parameters += (
            parameter.replace(name=name, annotation=annotation, default=default)
            for name, (annotation, default) in flags.options.items()
        )

    def run(**values: Any) -> None:
        for name, flags in groups.items():
            values[name] = flags.make(**{it: values.pop(it) for it in flags.options})
        command(**values)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    )
    return run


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
To = Annotated[str | None, times("--to", "TIME", "As --from, or now.")]

Format = Annotated[
    config.Format | None,
    source("--format", "NAME", "Such as json, csv, access or syslog. Overrides detection."),
]
Pattern = Annotated[
    str | None, source("--pattern", "REGEX", "Its named groups are fields: (?P<user>\\w+).")
]
Where = Annotated[
    list[str] | None, source("--where", "FIELD=VALUE", "Only such records. Repeat it for more.")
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


def misuse(flag: str, problem: str) -> CommandError:
    return CommandError(f"{flag}: {problem}", ExitCode.USAGE)


def port_number(text: str, default: int) -> int:
    if text.startswith("tcp://"):
        return default  # Kubernetes sets ENTROPYD_PORT so, when a Service is named entropyd
    if not re.fullmatch(r"[0-9]{1,5}", text) or int(text) > 65_535:
        raise misuse("--port", f"{text!r} is not a number from 0 to 65535")
    return int(text)


def size_bytes(flag: str, text: str) -> int:
    from pydantic import ByteSize, TypeAdapter

    with suppress(ValueError):
        if size := TypeAdapter(ByteSize).validate_python(text):
            return int(size)
    raise misuse(flag, f"{text!r} is not a size above 0; write one such as 500kB, 64MiB or 2GiB")


def seconds(flag: str, text: str, *, least: float) -> float:
    """Read a duration, which here can also be a fraction of a second."""
    try:
        if short := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?)(ms|s|)", text):
            value = float(short[1]) / (1000 if short[2] == "ms" else 1)
        else:
            value = parse_duration(text)
    except ValueError as error:
        raise misuse(flag, str(error)) from None
    if value < least:
        raise misuse(flag, f"it must be at least {least:g}s")
    return value


def listed(values: list[str] | None) -> list[str]:
    return [item for value in values or () for item in re.findall(r"[^,\s]+", value)]


def filters(values: list[str] | None) -> tuple["Filter", ...]:
    from entropyd.samples.selection import Filter

    try:
        return tuple(map(Filter.parse, values or ()))
    except ValueError as error:
        raise misuse("--where", str(error)) from None


def origins(values: list[str] | None) -> tuple[str, ...]:
    found = tuple(map(browser_origin, listed(values)))
    for origin in found:
        if not _ORIGIN.fullmatch(origin):
            raise misuse("--cors-origin", f"{origin!r} is not like https://grafana.example.com")
    return found


def host_names(values: list[str] | None) -> tuple[str, ...]:
    found = tuple(item.lower() for item in listed(values))
    for name in found:
        if not _HOST_NAME.fullmatch(name):
            raise misuse("--allowed-host", f"{name!r} is not a bare name, with no scheme or port")
    return found


def tokens(flag: str, values: list[str] | None, file: Path | None) -> tuple[str, ...]:
    found = [value.strip() for value in values or ()]
    found += secret_lines(f"{flag}-file", file) if file else ()
    if not all(re.fullmatch(r"[!-~]+", token) for token in found):
        raise misuse(flag, "a token is one or more visible ASCII characters, with no spaces")
    return tuple(found)


def targets(values: list[str] | None, file: Path | None) -> tuple[str, ...]:
    found = [value.strip() for value in values or ()]
    found += secret_lines("--notify-file", file) if file else ()
    if found:
        from entropyd.incidents.delivery import open_targets

        for target in open_targets(found):  # refuses a bad one before anything starts
            if not target.takes_ends:
                warn(
                    f"Warning: entropyd cannot close alerts at target {target.label}. Each "
                    "incident opens one, which you must close yourself."
                )
    return tuple(found)


def pseudonym_key(key: str | None, file: Path | None) -> bytes | None:
    if file and key is not None:
        raise misuse("--pseudonym-key-file", "give it or --pseudonym-key, not both")
    key = secret_lines("--pseudonym-key-file", file)[0] if file else key
    if key is not None and len(key) < _SHORTEST_KEY:
        raise misuse("--pseudonym-key", f"it must have at least {_SHORTEST_KEY} characters")
    return None if key is None else key.encode(errors="surrogateescape")


def public_url(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s/?#@]+[^\s?#]*", text):
        raise misuse("--public-url", "write it as in https://ops.example.com/entropyd")
    return text.rstrip("/")


def secret_lines(flag: str, file: Path) -> list[str]:
    try:
        content = file.read_bytes()
    except OSError as error:
        # Not the path: it may be the secret itself, given to the wrong option.
        raise misuse(flag, f"the file cannot be read: {error.strerror}") from None
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    if lines := [line.strip() for line in text.splitlines() if line.strip()]:
        return lines
    raise misuse(flag, f"{file} is empty")


def spelled(setting: object) -> str:
    """From JSON, as its flag takes it."""
    if setting is None or setting == []:
        return "none"
    return ",".join(setting) if isinstance(setting, list) else str(setting).lower()


def settings_flags(
    heading: str, prefix: str = "", *, only: Collection[str] = (), show_defaults: bool = True
) -> FlagGroup:
    """Their value is the settings that were given, in their JSON form."""
    chosen = {it.name: it for it in SETTINGS.values() if not only or it.name in only}
    flags = {name: f"--{prefix}{name.replace('_', '-')}" for name in chosen}
    defaults = Settings().as_json()

    def given(**texts: str | None) -> dict[str, Any]:
        found = {}
        for name, setting in chosen.items():
            if (text := texts[name]) is not None:
                found[name] = setting.type.from_flag(text)
                try:
                    setting.type.stored(found[name])
                except (TypeError, ValueError):
                    rule = setting.type.rule.replace("null", "none")
                    raise misuse(flags[name], f"give {rule}, not {text!r}") from None
        return found

    options = {}
    for name, it in chosen.items():
        default = "all" if name == "kinds" else spelled(defaults[name])
        text = it.description + f"  [default: {default}]" * show_defaults
        option = group(heading)(flags[name], it.type.metavar, text)
        options[name] = Annotated[str | None, option], None
    return FlagGroup(options, given)


def default_settings(given: dict[str, Any]) -> Settings:
    try:
        return Settings().changed(given)
    except EntropydError as error:
        raise misuse("the --default options", error.detail) from None


def limit_flags() -> FlagGroup:
    """Their value is the Limits."""
    declared = {each.name: each.metadata["flag"] for each in fields(Limits)}

    def limits(**values: Any) -> Limits:
        for name, (flag, metavar, _, least) in declared.items():
            if metavar == "SIZE":
                values[name] = size_bytes(flag, values[name])
            elif metavar == "DURATION":
                values[name] = seconds(flag, values[name], least=least)
        if values["max_depth"] > _MAX_DEPTH:
            raise misuse("--max-depth", f"it can be at most {_MAX_DEPTH}")
        return Limits(**values)

    options: dict[str, tuple[Any, Any]] = {}
    for name, (flag, metavar, description, least) in declared.items():
        default, option = getattr(Limits(), name), group("Limits")
        if metavar == "N":
            options[name] = Annotated[int, option(flag, metavar, description, min=least)], default
        else:
            text = f"{default // MIB}MiB" if metavar == "SIZE" else format_duration(default)
            options[name] = Annotated[str, option(flag, metavar, description)], text
    return FlagGroup(options, limits)
