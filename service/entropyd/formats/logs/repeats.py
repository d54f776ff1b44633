"""The lines with which a syslog daemon stands in for many that are the same."""

import re

from entropyd.formats.logs.catalogue import SYSLOG_3164

_LOOK_BACK = 100
"""Other hosts' lines may come between a message and the note that it was repeated."""
_MARK = "message repeated "
_QUOTING = re.compile(r": +message repeated ([1-9]\d{0,8}) times: \[ ?(.*)\]\s*$")
_REFERRING = re.compile(r"(?:--- )?last message repeated ([1-9]\d{0,8}) times?(?: ---)?\s*$")


class Repeats:
    def __init__(self) -> None:
        self._recent: list[str] = []

    def restored(self, lines: list[str]) -> tuple[list[str], list[int] | None]:
        """Each line as its program wrote it, and how often, unless that is always once."""
        known = self._recent + lines
        counts = None
        if _MARK in "".join(lines):
            counts = []
            for at in range(len(self._recent), len(known)):
                count = 1
                if _MARK in known[at]:
                    known[at], count = _restored(known[at], known[max(at - _LOOK_BACK, 0) : at])
                counts.append(count)
            lines = known[len(self._recent) :]
        self._recent = known[-_LOOK_BACK:]
        return lines, counts


def _restored(line: str, before: list[str]) -> tuple[str, int]:
    if quoting := _QUOTING.match(line, max(line.rfind(":", 0, line.find(_MARK)), 0)):
        return f"{line[: quoting.start()]}: {quoting[2]}", int(quoting[1])
    note = SYSLOG_3164.match(line)
    if note is None or note["time"] is None or not (said := _REFERRING.search(line)):
        return line, 1
    # With no host, the note's first word passes for one.
    host = note["host"] if note.end("host") < said.start() else None
    for earlier in reversed(before):
        match = SYSLOG_3164.match(earlier)
        if match and match["time"] and host in (None, match["host"]):
            return earlier.replace(match["time"], note["time"], 1), int(said[1])
    return line, 1
