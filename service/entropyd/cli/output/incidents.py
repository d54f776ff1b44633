"""Incidents, as the API gives them, as lines of text."""

from collections.abc import Sequence
from datetime import datetime

from entropyd.cli.output.terminal import counted
from entropyd.cli.output.views import Json, table
from entropyd.core.durations import rough_duration

BRIEF = 8
"""Incidents that are shown beside something else."""


def length_of(incident: Json) -> str:
    if incident["end"] is None:
        return "ongoing"
    length = datetime.fromisoformat(incident["end"]) - datetime.fromisoformat(incident["start"])
    return rough_duration(int(length.total_seconds()))


def incident_table(incidents: Sequence[Json]) -> list[str]:
    rows = [
        (
            each["start"],
            length_of(each),
            f"{each['feed']} (muted)" if each["muted"] and not each["end"] else each["feed"],
            f"{each['score']:+.1f}",
            each["description"],
        )
        for each in incidents
    ]
    return table([("INCIDENT", "FOR", "FEED", "SCORE", "WHAT HAPPENED"), *rows], "<><><")


def incident_brief(incidents: Sequence[Json]) -> list[str]:
    """The newest, to follow other lines. Nothing if there is none."""
    lines = ["", *incident_table(incidents[-BRIEF:])] if incidents else []
    if (more := len(incidents) - BRIEF) > 0:
        lines.append(f"`entropyd changes` also lists {counted(more, 'earlier incident')}.")
    return lines
