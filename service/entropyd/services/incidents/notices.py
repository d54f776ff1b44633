"""The words for an incident's beginning and end."""

import time
from urllib.parse import quote

import msgspec

from entropyd.analysis import incident_documents
from entropyd.analysis.incident_documents import Json
from entropyd.analysis.incident_wording import description
from entropyd.analysis.incidents import Incident, findings_of
from entropyd.core.durations import rough_duration, timestamp
from entropyd.core.text import excerpt
from entropyd.estimation.changes import Kind
from entropyd.services.delivery import Notice, as_text

_SYMBOL_CHARS = 80
_KINDS: dict[Kind, str] = {
    "surge": "a surge",
    "scatter": "a scatter",
    "new_symbols": "new symbols",
    "shift": "a shift",
    "volume": "a change in volume",
    "silence": "a silence",
}


def beginning(incident: Incident, since: int) -> str:
    """`since` is later than its start if it has been told of, and has become far worse."""
    findings = findings_of([each for each in incident.episodes if each.start >= since])
    title = _KINDS[findings[0].kind]
    when = f"It began at {clock_time(since)}."
    if since > incident.start:
        title = f"now also {title}"
        when += f" The incident has gone on since {clock_time(incident.start)}."
    text = f"{description(findings, _quoted, as_text)}\n{when}"
    return _notice(incident_documents.incident(incident), title, text, incident.start)


def end(incident: Incident) -> str:
    length = rough_duration(incident.end - incident.start)
    start, until = clock_time(incident.start), clock_time(incident.end)
    title, outcome = "the incident has ended", f"It lasted {length}, from {start} to {until}."
    if incident.is_new_usual:
        title = "the incident is closed as the new usual"
        outcome = f"It began at {start}, and had not stopped after {length}."
    peak = description(findings_of(incident.episodes), _quoted, as_text)
    document = incident_documents.incident(incident)
    return _notice(document, title, f"{outcome}\n{peak}", incident.start)


def end_of_vanished(as_told: Json, start: int, last_seen: int) -> str:
    text = (
        f"It began at {clock_time(start)}. Its streams have since been deleted, or late events or "
        "new settings have taken its changes away."
    )
    return _notice(as_told | {"end": timestamp(last_seen)}, "the incident has ended", text, start)


def clock_time(second: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(second))


def _notice(document: Json, title: str, text: str, start: int) -> str:
    notice = Notice(
        title=f"{as_text(document['feed'])}: {title}",
        text=text,
        is_end=document["end"] is not None,
        start=start,
        key=document["id"],
        page=f"#stream={quote(document['leading_stream'], safe='')}&at={document['peak_at']}",
        incident=document,
    )
    return msgspec.json.encode(notice).decode()


def _quoted(symbol: str) -> str:
    return f'"{as_text(excerpt(symbol, _SYMBOL_CHARS))}"'
