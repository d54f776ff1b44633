"""Stream names, and those that a feed builds from fields and values."""

import re
from datetime import UTC, datetime
from urllib.parse import unquote

from entropyd.core.errors import Code, EntropydError
from entropyd.core.tallies import digest, stored_form
from entropyd_client._encoding import MAX_NAME_LENGTH, NAME_PATTERN, NAME_RULE, is_stream_name

__all__ = [
    "NAME_PATTERN",
    "NAME_RULE",
    "checked_name",
    "feed_part",
    "feed_stream_name",
    "field_part",
    "group_of",
    "incident_id",
    "is_group",
    "is_stream_name",
    "is_under",
    "may_have",
    "parts_of_id",
    "without_prefix",
]

_ID_TIME = "%Y%m%dT%H%M%SZ"
_NEEDS_ESCAPE = re.compile(r"[^A-Za-z0-9._:@-]+")


def checked_name(name: str) -> str:
    if not is_stream_name(name):
        raise EntropydError(
            Code.INVALID_STREAM_NAME, f"a stream name is {NAME_RULE}, not {name[:80]!r}"
        )
    return name


def feed_stream_name(prefix: str, field: str, group: str | None) -> str:
    name = f"{prefix}.{_escape(field)}"
    if group is not None:
        name += f":{_escape(group)}"
    if len(name) <= MAX_NAME_LENGTH:
        return name
    suffix = f"~~{digest(name)}"  # escaping never yields "~~", so no short name looks like this
    return name[: MAX_NAME_LENGTH - len(suffix)] + suffix


def feed_part(name: str) -> str:
    """`web` of `web.path:eu`."""
    return name.partition(":")[0].partition(".")[0]


def field_part(name: str) -> str | None:
    """`path` of `web.path:eu`, as the log spells it."""
    return without_prefix(name.partition(":")[0]) or None


def may_have(feed: str, prefix: str) -> bool:
    """Whether a feed's streams can start with a prefix."""
    return feed.startswith(prefix) or feed == feed_part(prefix)


def group_of(name: str) -> str | None:
    """`web.path:*` of `web.path:eu`."""
    stem, has_member, _ = name.partition(":")
    return f"{stem}:*" if has_member else None


def is_group(name: str) -> bool:
    """No stream's name has a star."""
    return name.endswith("*")


def without_prefix(name: str) -> str:
    """`path:eu` of `web.path:eu`, as the log spells it."""
    return unquote(name.partition(".")[2].replace("~", "%"))


def is_under(name: str, prefix: str) -> bool:
    """`web` covers `web.path`, but not `webshop.path`. `web-` covers `web-1.path`."""
    if not name.startswith(prefix):
        return False
    return not prefix[-1].isalnum() or name[len(prefix) :][:1] in ("", ".", ":")


def _escape(text: str) -> str:
    return _NEEDS_ESCAPE.sub(lambda run: "~" + run[0].encode().hex("~").upper(), stored_form(text))


def incident_id(feed: str, start: int) -> str:
    return f"{feed}-{datetime.fromtimestamp(start, UTC):{_ID_TIME}}"


def parts_of_id(incident: str) -> tuple[str, int] | None:
    """Its feed and its time, unless it is no id."""
    feed, _, start = incident.rpartition("-")
    try:
        second = int(datetime.strptime(start, _ID_TIME).replace(tzinfo=UTC).timestamp())
    except ValueError:
        return None
    return (feed, second) if is_stream_name(feed) and second > 0 else None
