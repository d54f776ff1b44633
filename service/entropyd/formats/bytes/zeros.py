"""The zeros that rotation by copy and truncate leaves in a file, and that a crash can."""

import re

_HOLE = 8
"""This many inside a line stand for what was lost, so what follows them is another line."""

_AT_LINE_START = re.compile(r"(?<=[\r\n])\0++")
_INSIDE = re.compile(rf"\0{{{_HOLE},}}+")


class Zeros:
    def __init__(self) -> None:
        self._before = "\n"
        self._held = ""

    def dropped(self, text: str, *, final: bool) -> str:
        text, self._held = self._held + text, ""
        if "\0" in text:
            if not final:
                solid = text.rstrip("\0")
                text, self._held = solid, text[len(solid) :][:_HOLE]
            text = _INSIDE.sub("\n", _AT_LINE_START.sub("", self._before + text)[1:])
        self._before = text[-1:] or self._before
        return text
