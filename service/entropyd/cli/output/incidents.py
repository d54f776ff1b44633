"""Changes as incidents, and those as lines of text."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from entropyd.cli.output.terminal import counted
from entropyd.cli.output.views import Json, table
from entropyd.core.durations import format_duration

BRIEF = 8
"""Incidents that are shown beside something else."""


class Incident(NamedTuple):
    stream: str
    start: str
    end: str
    peak: Json
    """Its strongest change."""

    @property
    def length(self) -> str:
        length = datetime.fromisoformat(self.end) - datetime.fromisoformat(self.start)
        return format_duration(int(length.total_seconds()))

    def as_json(self) -> Json:
        told = {name: self.peak[name] for name in ("kind", "score", "description", "symbols")}
        return {"stream": self.stream, "start": self.start, "end": self.end} | told


def incidents_in(changes: Iterable[Json], stream: str = "") -> list[Incident]:
    """Both are oldest first. `stream` is for changes that do not name theirs."""
    found: dict[tuple[str, str], Incident] = {}
    for change in changes:
        name = change.get("stream", stream)
        key, alone = (name, change["incident_start"]), Incident(name, change["start"], "", change)
        known = found.get(key, alone)
        peak = max(known.peak, change, key=lambda each: abs(each["score"]))
        found[key] = known._replace(end=change["end"], peak=peak)
    return list(found.values())


def incident_table(incidents: Sequence[Incident]) -> list[str]:
    rows = [
        (
            each.start,
            each.length,
            each.stream,
            f"{each.peak['score']:+.1f}",
            each.peak["description"],
        )
        for each in incidents
    ]
    return table([("INCIDENT", "FOR", "STREAM", "SCORE", "WHAT HAPPENED"), *rows], "<><><")


def incident_brief(incidents: Sequence[Incident]) -> list[str]:
    """The newest, to follow other lines. Nothing if there is none."""
    lines = ["", *incident_table(incidents[-BRIEF:])] if incidents else []
    if (more := len(incidents) - BRIEF) > 0:
        lines.append(f"`entropyd changes` also lists {counted(more, 'earlier incident')}.")
    return lines
