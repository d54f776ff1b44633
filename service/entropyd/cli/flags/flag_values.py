"""Reading the values of `serve`'s options."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.output.terminal import warn
from entropyd.core.durations import parse_duration
from entropyd.core.service_config import browser_origin

_SHORTEST_KEY = 16
_ORIGIN = re.compile(r"\*|https?://[^/\s?#@*]+")
_HOST_NAME = re.compile(r"\*|[a-z0-9_.-]+|\[[0-9a-f:.]+\]")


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
        from entropyd.services.delivery import open_targets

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
