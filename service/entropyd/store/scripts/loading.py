"""The Lua scripts, each joined with the library files that it includes."""

import re
from importlib.resources import files

from entropyd.store.link import Script

_INCLUDE = re.compile(r"^--#include (\w+)\n", re.MULTILINE)


def _source(path: str) -> str:
    return files("entropyd.store.scripts").joinpath(f"lua/{path}.lua").read_text(encoding="utf-8")


def _expand(source: str, included: set[str]) -> str:
    def include(match: re.Match[str]) -> str:
        if match[1] in included:
            return ""
        included.add(match[1])
        return _expand(_source(f"lib/{match[1]}"), included)

    return _INCLUDE.sub(include, source)


def _load(name: str) -> Script:
    source = _source(name)
    if includes := list(_INCLUDE.finditer(source)):  # Only a stream's scripts have any.
        head, body = source[: includes[-1].end()], source[includes[-1].end() :]
        source = f"{head}return for_each_stream(function()\n{body}end)\n"
    return Script(name, _expand(source, set()))


CACHE = _load("cache")
CHECK_WRITE = _load("check_write")
CONFIGURE = _load("configure")
DELETE = _load("delete")
FILE = _load("file")
FOLLOW = _load("follow")
MAINTAIN = _load("maintain")
PAUSE = _load("pause")
PERIODS = _load("periods")
PUT_SCORES = _load("put_scores")
PUT_SYMBOLS = _load("put_symbols")
READ = _load("read")
REGISTER = _load("register")
REPAIR_STEP = _load("repair_step")
REPAIR_STREAM = _load("repair_stream")
REPORT_INCIDENTS = _load("report_incidents")
RESTORE_STATE = _load("restore_state")
SCAN_WINDOW = _load("scan_window")
TAKE_NOTICES = _load("take_notices")
TOP = _load("top")
WRITE = _load("write")
