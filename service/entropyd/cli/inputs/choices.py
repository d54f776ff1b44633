"""From a command's flags to options for reading."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.inputs import sources
from entropyd.core.errors import EntropydError
from entropyd.core.service_config import Limits
from entropyd.core.stream_settings import Settings
from entropyd.formats import Feed, Options, feed_of, parse_feed, survey


def checked_options(base: Options | None = None, **choices: Any) -> Options:
    """Those that were given replace the base's."""
    given = {name: value for name, value in choices.items() if value is not None}
    try:
        return replace(base or Options(), clock=time.time, **given)
    except EntropydError as error:
        raise CommandError(error.detail, ExitCode.USAGE) from error


def listed_fields(fields: str | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, map(str.strip, (fields or "").split(",")))))


def message_fields(file: str, options: Options) -> tuple[str, ...]:
    """`template` and `level`, as far as most records at the start of a file have them."""
    if sources.sizes_of([file]) is None:
        return ()  # A pipe cannot be read twice.
    with sources.blaming(file), closing(sources.plain_bytes(file)) as pieces:
        found = survey(next(filter(None, pieces), b""), options)
    usual = {name for name, values in found.fields.items() if 2 * values.total() > found.records}
    return tuple(name for name in ("template", "level") if name in usual)


def definition_in(file: Path) -> Any:
    with _blaming(file):
        return parse_feed(file.read_bytes())


def feed_in(file: Path, prefix: str | None, key: bytes | None, otherwise: str = "") -> Feed:
    """Its prefix is the one given, or else its own."""
    definition = definition_in(file)
    own = definition.get("prefix") if isinstance(definition, dict) else None
    if not (prefix := prefix or (own if isinstance(own, str) else otherwise)):
        raise CommandError("--feed takes --prefix NAME, for its streams", ExitCode.USAGE)
    checked_options(fields=("any",), prefix=prefix)
    with _blaming(file):
        return feed_of(definition, prefix, key=key, limits=Limits(), defaults=Settings())


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CommandError(f"{file}: {error.strerror}", ExitCode.USAGE) from error
    except EntropydError as error:
        raise CommandError(f"{file}: {error.detail}", ExitCode.USAGE) from error
