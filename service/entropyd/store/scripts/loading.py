"""The Lua scripts, each joined with the library files that it includes."""

import re
from importlib.resources import files

from entropyd.store.link import Script

_INCLUDE = re.compile(r"^--#include (\w+)\n", re.MULTILINE)


def _expand(path: str, included: set[str]) -> str:
    def include(match: re.Match[str]) -> str:
        if match[1] in included:
            return ""
        included.add(match[1])
        return _expand(f"lib/{match[1]}", included)

    source = files("entropyd.store.scripts").joinpath(f"lua/{path}.lua").read_text(encoding="utf-8")
    return _INCLUDE.sub(include, source)


def _load(name: str) -> Script:
    return Script(name, _expand(name, set()))


APPLY = _load("apply")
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
TAKE_NOTICES = _load("take_notices")
TOP = _load("top")
WRITE = _load("write")
