"""From a command's flags to options for reading."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.inputs.local_zone import LocalZone
from entropyd.core.errors import EntropydError
from entropyd.core.service_config import Config
from entropyd.formats import Feed, Options, feed_of, parse_feed

_USUAL_CONFIG = Config(redis_url="")


def checked_options(base: Options | None = None, **choices: Any) -> Options:
    """Those that were given replace the base's."""
    given = {name: value for name, value in choices.items() if value is not None}
    try:
        return replace(base or Options(), clock=time.time, local_zone=LocalZone(), **given)
    except EntropydError as error:
        raise CommandError(error.detail, ExitCode.USAGE) from error


def listed_fields(fields: str | None) -> tuple[str, ...]:
    listed = tuple(dict.fromkeys(filter(None, map(str.strip, (fields or "").split(",")))))
    if fields and not listed:
        raise CommandError("--fields: name a field, or leave it out", ExitCode.USAGE)
    return listed


def definition_in(file: Path) -> Any:
    with _blaming(file):
        return parse_feed(file.read_bytes())


def feed_in(file: Path, prefix: str | None, key: bytes | None) -> Feed:
    """Its prefix is the one given, or else its own."""
    definition = definition_in(file)
    return feed_from(file, definition, prefix or own_prefix(definition) or "feed", key)


def own_prefix(definition: Any) -> str | None:
    own = definition.get("prefix") if isinstance(definition, dict) else None
    return own if isinstance(own, str) and own else None


def feed_from(
    file: Path, definition: Any, prefix: str, key: bytes | None, config: Config = _USUAL_CONFIG
) -> Feed:
    checked_options(fields=("any",), prefix=prefix)
    with _blaming(file):
        return feed_of(definition, prefix, key=key, limits=config.limits, defaults=config.defaults)


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CommandError(f"{file}: {error.strerror}", ExitCode.USAGE) from error
    except EntropydError as error:
        raise CommandError(f"{file}: {error.detail}", ExitCode.USAGE) from error
