"""An HTTP request in a line of any layout."""

import re

from entropyd.formats.addresses import first_address
from entropyd.formats.batch import OWN_TIME
from entropyd.formats.times import IN_A_LINE

REQUEST_FIELDS = frozenset(("method", "target", "path", "status", "client", "time", OWN_TIME))
METHODS = "GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT|TRACE|PROPFIND"

_URL_START = r"(?:/|https?://)"
REQUEST = (
    # A scheme and a host may come before a quoted target.
    rf'(?<![\w/.=-])(?P<_method>{METHODS})"?+[ \t|,;]++(?:(?:[\w.:-]++ ){{1,2}}(?="{_URL_START}))?+'
    rf'"?+(?P<_target>{_URL_START}[^\s"|]*+)'
)
STATUS = r"(?<![\w.:/#+-])(?<!\d,)[1-5]\d\d(?![\w./:]|-\d| (?:[mnµ]?s|bytes|B)\b)"

_REQUEST = re.compile(REQUEST)
_STATUS = re.compile(STATUS)
_STATUS_NEXT = re.compile(rf"(?: HTTP/[\d.]++)?+\W*+(?:status\W++)?+({STATUS})")
_TIME = re.compile(rf"(?<![\w.:/-])(?:{IN_A_LINE})(?!\d)")
_URL = re.compile(r"(?:[a-zA-Z]++://(?:[^/?@]*+@)?+(\[[^\]/]*+\]|[^/?:]*+)[^/?]*+)?+([^?]*+)")
_SEARCHED_CHARS = 500


def url_parts(target: str) -> tuple[str | None, str]:
    """Its host, if it has one, and its path."""
    match = _URL.match(target)
    return (match[1], match[2] or "/") if match else (None, target)


def request_in(line: str, start: int = 0) -> dict[str, object]:
    """The fields of its first request, if it has any. A status before `start` is none of it.

    >>> request_in('Started GET "/a?x=1" for 192.0.2.1')
    {'method': 'GET', 'target': '/a?x=1', 'path': '/a', 'client': '192.0.2.1'}
    """
    request = _REQUEST.search(line)
    if request is None:
        return {}
    before, after = line[: request.start()], line[request.end() :][:_SEARCHED_CHARS]
    if not after and line.count('"') % 2:
        return {}  # It is cut short.
    target = request["_target"] if after[:1] == '"' else request["_target"].rstrip(",;:")
    time = _TIME.search(before[:_SEARCHED_CHARS]) or _TIME.search(after)
    rest = f"{before[start:]} {after}"
    status = _STATUS_NEXT.match(after) or _STATUS.search(
        rest.replace(time[0], "") if time else rest
    )
    found = {
        "method": request["_method"],
        "target": target,
        "path": url_parts(target)[1],
        "status": status and status[0][-3:],
        "client": first_address(f"{before} {after}"),
        "time": time and time[0],
        OWN_TIME: time and time[0],
    }
    return {name: value for name, value in found.items() if value}
