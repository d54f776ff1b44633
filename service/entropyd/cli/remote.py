"""The service as commands see it: a client whose failures are messages and exit codes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from entropyd.cli.terminal import CommandError, ExitCode

if TYPE_CHECKING:
    from entropyd_client import Client

_MOST_INCIDENTS = 10_000


@contextmanager
def connect(url: str, token: str | None, *, retries: int = 2) -> Iterator["Client"]:
    import entropyd_client as client

    try:
        with client.Client(url, token=token, retries=retries) as connected:
            yield connected
    except client.UnavailableError as error:
        hint = "" if error.in_doubt else "\nStart it with `entropyd serve`, or name it with --url."
        raise CommandError(f"{error}{hint}", ExitCode.UNAVAILABLE) from error
    except client.AccessDeniedError as error:
        raise CommandError(f"{error}\nGive a token with --token or ENTROPYD_TOKEN.") from error
    except client.InvalidArgumentError as error:
        raise CommandError(str(error), ExitCode.USAGE) from error
    except client.EntropydError as error:
        raise CommandError(str(error)) from error


def incidents_of(
    client: "Client", stream: str | None, prefix: str | None, start: str | None, end: str | None
) -> list[Mapping[str, Any]]:
    """Those that one stream has a part in, or else any stream with the prefix."""
    found = client.incidents(prefix=stream or prefix, start=start, end=end, limit=_MOST_INCIDENTS)
    return [each.raw for each in found.incidents if stream is None or stream in each.streams]


def group_named(client: "Client", name: str) -> str | None:
    """`web.path:*` is a group, and so is `web.path` if no stream has that very name."""
    from entropyd_client import UnknownStreamError

    if name.endswith(":*"):
        return name.removesuffix(":*")
    try:
        client.describe(name)
    except UnknownStreamError:
        if not client.streams(prefix=f"{name}:", limit=1):
            raise
        return name
    return None
