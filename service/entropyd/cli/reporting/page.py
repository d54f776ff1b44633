"""The report as one page. It loads nothing and runs nothing."""

import html
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.resources import files

from entropyd.analysis.incident_documents import direction
from entropyd.cli.loading.spool import time_text
from entropyd.cli.output.incidents import length_of
from entropyd.cli.output.terminal import counted
from entropyd.cli.output.views import Json, bounds, interval_title
from entropyd.cli.reporting.chart import Chart, second
from entropyd.core.durations import parse_duration
from entropyd.core.text import printable
from entropyd.estimation.blocks.periods import main_stretch

_HOW_TO_READ = (
    "Entropy measures how varied a field's values are. It falls when a few values take over, as in "
    "a flood, and rises when many new ones appear, as in a scan. The line is each step's entropy. "
    "The band is the usual range: where earlier steps of about that size lay. A few ordinary steps "
    "fall just outside it, and a shaded step is part of an incident. An interval is another "
    "thing: it shows where the entropy of the traffic behind one step probably lies, allowing for "
    "bursts and for values that were not seen, so it is wide where a step is small."
)


def all_routine(streams: Sequence[Json]) -> list[Json]:
    found = ({"stream": stream["stream"]} | it for stream in streams for it in stream["routine"])
    return sorted(found, key=lambda each: each["start"])


def no_incident(streams: Sequence[Json]) -> str:
    if all_routine(streams):
        return "No incidents, apart from routine ones."
    if any(stream["scored_steps"] for stream in streams):
        return "No incidents: every scored step is in line with the steps before it."
    return "No step was scored. Finding incidents takes a few dozen steps with events."


def page(
    title: str, about: Sequence[str], step: str, streams: Sequence[Json], incidents: Sequence[Json]
) -> str:
    events: Counter[int] = Counter()
    for point in (point for stream in streams for point in stream["points"]):
        events[second(point["start"])] += point["n"]
    records = {at: -(-n // len(streams)) for at, n in events.items()}
    start, end = main_stretch(records, parse_duration(step))
    notes = [
        *about,
        f"The charts run from {time_text(start)} to {time_text(end)}, in {step} steps.",
    ]
    if outside := sum(not start <= at < end for at in events):
        notes.append(f"They leave out {counted(outside, 'step')} far from that time.")
    ids = {it["stream"]: at for at, it in enumerate(streams)}
    told = "".join(_incident(incident, ids) for incident in incidents)
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{_text(title)} · entropyd</title>
<style>{style}</style>
<h1>{_text(title)}</h1>
<p class="muted">{_text(" ".join(notes))} Times are UTC.</p>
<section><h2>{counted(len(incidents), "incident") if incidents else "Incidents"}</h2>
{f"<ol>{told}</ol>" if told else f"<p>{no_incident(streams)}</p>"}
{_routine(all_routine(streams))}</section>
<p><label><input type="checkbox" id="intervals"> Draw intervals, and not the usual range</label></p>
{"".join(_section(stream, ids[stream["stream"]], start, end) for stream in streams)}
<p class="muted">{_HOW_TO_READ}</p>
</html>
"""


def _text(text: str) -> str:
    return html.escape(printable(text))


def _incident(incident: Json, ids: Mapping[str, int]) -> str:
    links = ", ".join(f'<a href="#s{ids[name]}">{_text(name)}</a>' for name in incident["streams"])
    when = f"At {incident['start']}, for {length_of(incident)}, in"
    return (
        f'<li class="{direction(incident["score"])}"><b>{_text(incident["description"])}</b><br>'
        f'<span class="muted">{when}</span> {links}</li>'
    )


def _routine(routine: Sequence[Json]) -> str:
    items = "".join(
        f'<li><b>{_text(each["stream"])}</b> <span class="muted">at {each["start"]}, for '
        f"{length_of(each)}</span><br>{_text(each['description'])} "
        f'<span class="muted">{each["explanation"]}</span></li>'
        for each in routine
    )
    summary = f"<summary>{len(routine):,} passed over as routine</summary>"
    return f"<details>{summary}<ol>{items}</ol></details>" if routine else ""


def _section(stream: Json, number: int, start: int, end: int) -> str:
    interval, unit = stream["interval"], stream["unit"]
    top = "".join(
        f"<tr><td>{each['count']:,}<td>{each['share']:.1%}<td><bdi>{_text(each['symbol'])}</bdi>"
        for each in stream["top"]
    )
    chart = Chart(stream["points"], start, end).svg(stream["episodes"], unit)
    warnings = "".join(f'<p class="muted">{_text(it["detail"])}</p>' for it in stream["warnings"])
    return f"""<section id="s{number}"><h2>{_text(stream["stream"])}</h2>
<p><b>{stream["entropy"]:.3f} {unit}</b> in all, which is as varied as
{stream["effective_symbols"]:,.1f} equally common values.
The {interval_title(interval["level"])} is {bounds(interval)}.
There are {counted(stream["n"], "event")} and {counted(stream["distinct"], "different value")}.</p>
{warnings}
<div class="chart">{chart}</div>
<details><summary>Most frequent values</summary><table>{top}</table></details></section>
"""
