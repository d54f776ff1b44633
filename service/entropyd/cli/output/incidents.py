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


def for_scripts(incidents: Sequence[Json]) -> dict[str, list[Json]]:
    """Of incidents with their episodes. Release 1.1 called each episode an incident."""
    episodes = [
        {key: episode[key] for key in ("stream", "start", "end", "score")}
        | {key: episode["peak"][key] for key in ("kind", "description", "symbols")}
        for incident in incidents
        for episode in incident["episodes"]
    ]
    by_feed: list[Json] = [{k: v for k, v in it.items() if k != "episodes"} for it in incidents]
    return {"incidents": sorted(episodes, key=lambda it: it["start"]), "feed_incidents": by_feed}
