"""The report as one page, with its charts as SVG. It loads nothing and runs nothing."""

import html
import math
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from itertools import pairwise
from operator import itemgetter
from statistics import median

from entropyd.cli.terminal import counted
from entropyd.cli.views import Json, bounds, interval_title, length_of, value_text, worth_showing
from entropyd.core.durations import format_duration, timestamp
from entropyd.core.errors import printable
from entropyd.estimation.history import main_stretch
from entropyd.incidents.documents import direction

_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM, _BARS_TOP, _BARS_BOTTOM = 1000, 44, 990, 22, 200, 222, 252
_TICK_STEPS = (1, 5, 15, 60, 300, 900, 1_800, *(3_600 * n for n in (1, 3, 6, 12, 24, 48, 168, 720)))
_MOST_TICKS, _MOST_MARKS = 9, 500
_NEAR_CHANGES = 3
_ENOUGH_STEPS = 36
_SYMBOLS_A_FIELD = 5

_HOW_TO_READ = (
    "Entropy measures how varied a field's values are. It falls when a few values take over, as in "
    "a flood, and rises when many new ones appear, as in a scan. The line is each step's entropy. "
    "The band is the usual range: where earlier steps of about that size lay. A few ordinary steps "
    "fall just outside it, and a shaded step is part of an incident. An interval is another "
    "thing: it shows where the entropy of the traffic behind one step probably lies, allowing for "
    "bursts and for values that were not seen, so it is wide where a step is small."
)


def second(text: str) -> int:
    return int(datetime.fromisoformat(text).timestamp())


class Chart:
    def __init__(self, points: Sequence[Json], start: int, end: int) -> None:
        self._points = [point for point in points if start <= second(point["start"]) < end]
        self._start, self._end = start, end
        values = [point["entropy"] for point in self._points] or [0]
        # An interval can be so wide that it would flatten all the rest, so those may overflow.
        usual = [point["usual"] for point in self._points if point["usual"]]
        values += [each[end] for each in usual for end in ("lower", "upper")]
        low, high = min(values) - 0.05, max(values) + 0.05
        power = 10 ** math.floor(math.log10((high - low) / 4))
        self._rule = next(power * n for n in (1, 2, 5, 10) if power * n >= (high - low) / 5)
        self._low = max(math.floor(low / self._rule), 0) * self._rule
        self._high = math.ceil(high / self._rule) * self._rule

    def svg(self, episodes: Sequence[Json], unit: str) -> str:
        parts = [*self._axes(unit), *map(self._shade, episodes), *self._bars(), *self._entropy()]
        label = f"Entropy over time, from {self._low:g} to {self._high:g} {unit}"
        opening = f'<svg viewBox="0 0 {_WIDTH} 280" role="img" aria-label="{label}">'
        return "".join([opening, *parts, "</svg>"])

    def _x(self, time: float) -> float:
        share = min(max((time - self._start) / (self._end - self._start), 0), 1)
        return round(_LEFT + share * (_RIGHT - _LEFT), 1)

    def _middle(self, point: Json) -> float:
        return self._x((second(point["start"]) + second(point["end"])) / 2)

    def _y(self, value: float) -> float:
        share: float = min(max((value - self._low) / (self._high - self._low), 0), 1)
        return round(_BOTTOM - share * (_BOTTOM - _TOP), 1)

    def _axes(self, unit: str) -> list[str]:
        parts = [f'<text x="{_LEFT}" y="12">entropy, {unit}</text>']
        for at in range(round((self._high - self._low) / self._rule) + 1):
            y = self._y(value := self._low + at * self._rule)
            parts.append(f'<path class="grid" d="M{_LEFT},{y}H{_RIGHT}"/>')
            parts.append(f'<text x="{_LEFT - 8}" y="{y + 4}" text-anchor="end">{value:.3g}</text>')
        rough = (self._end - self._start) / _MOST_TICKS
        step = next((s for s in _TICK_STEPS if s >= rough), math.ceil(rough / 86_400) * 86_400)
        for time in range(self._start + -self._start % step, self._end, step):
            spelling = "%d %b" if time % 86_400 == 0 else "%H:%M:%S" if step < 60 else "%H:%M"
            x, text = self._x(time), datetime.fromtimestamp(time, UTC).strftime(spelling)
            parts.append(f'<path class="grid" d="M{x},{_BARS_BOTTOM}v5"/>')
            x = min(x, _RIGHT - 16)
            spare = ' class="spare"' * (time // step % 2)
            parts.append(f'<text x="{x}" y="274" text-anchor="middle"{spare}>{text}</text>')
        return parts

    def _shade(self, episode: Json) -> str:
        left, right = self._x(second(episode["start"])), self._x(second(episode["end"]))
        width = max(right - left, 7)
        x = (left + right - width) / 2
        return (
            f'<rect class="shade {episode["direction"]}" x="{x:.1f}" '
            f'y="{_TOP}" width="{width:.1f}" height="{_BARS_BOTTOM - _TOP}"/>'
        )

    def _bars(self) -> list[str]:
        most, bars = max((point["n"] for point in self._points), default=1), []
        for point in self._points:
            left, right = self._x(second(point["start"])), self._x(second(point["end"]))
            height = max(point["n"] / most * (_BARS_BOTTOM - _BARS_TOP), 1)
            width = max((right - left) * 0.85, 1.5)
            bars.append(f"M{left},{_BARS_BOTTOM}v-{height:.1f}h{width:.1f}V{_BARS_BOTTOM}Z")
        caption = f'<text x="{_LEFT}" y="{_BARS_TOP - 4}">events in a point, up to {most:,}</text>'
        return [caption, f'<path class="bars" d="{"".join(bars)}"/>']

    def _entropy(self) -> list[str]:
        parts: list[str] = []
        for band in "usual", "interval":
            for run in _unbroken([point for point in self._points if point[band]]):
                tops = self._corners(run, [_upper(point[band]) for point in run])
                feet = self._corners(run, [point[band]["lower"] for point in run])
                parts.append(f'<path class="band {band}" d="M{"L".join(tops + feet[::-1])}Z"/>')
        for run in _unbroken(self._points):
            corners = self._corners(run, [point["entropy"] for point in run])
            parts.append(f'<path class="line" d="M{"L".join(corners)}"/>')
        for point in self._points if len(self._points) <= _MOST_MARKS else ():
            told = f"{point['start']}: {point['entropy']:.3f} from {point['n']:,} events"
            if point["usual"]:
                told += f", usually {bounds(point['usual'])}"
            parts.append(
                f'<circle cx="{self._middle(point)}" cy="{self._y(point["entropy"])}" r="2">'
                f"<title>{told}; interval {bounds(point['interval'])}</title></circle>"
            )
        return parts

    def _corners(self, run: Sequence[Json], values: Sequence[float]) -> list[str]:
        """A point on its own becomes a short level line."""
        xs, ys = list(map(self._middle, run)), list(map(self._y, values))
        if len(run) == 1:
            xs, ys = [xs[0] - 2, xs[0] + 2], ys * 2
        return [f"{x},{y}" for x, y in zip(xs, ys, strict=True)]


def _upper(band: Json) -> float:
    return math.inf if band["upper"] is None else float(band["upper"])


def _unbroken(points: Sequence[Json]) -> list[list[Json]]:
    """Runs that no unusually long gap breaks."""
    starts = [second(point["start"]) for point in points]
    gaps = [later - earlier for earlier, later in pairwise(starts)]
    usual, runs = median(gaps or [0]), [[point] for point in points[:1]]
    for point, gap in zip(points[1:], gaps, strict=True):
        if gap > 2 * usual:
            runs.append([])
        runs[-1].append(point)
    return runs


def verdict(streams: Sequence[Json], incidents: Sequence[Json]) -> str:
    """Empty if there is a major incident, which speaks for itself."""
    if any(each["severity"] == "major" for each in incidents):
        return ""
    scored = max(stream["scored_steps"] for stream in streams)
    words = "No major incident." if incidents else "No incidents."
    if scored < _ENOUGH_STEPS:
        words = (
            f"There is too little history to find incidents: {counted(scored, 'step')} could be "
            "scored, and it takes a few dozen."
        )
    return words + " These are the largest changes." * bool(incidents)


def near_changes(streams: Sequence[Json], incidents: Sequence[Json]) -> list[str]:
    """Lines for a log with no major incident."""
    near = sorted((it for each in streams for it in each["near_changes"]), key=itemgetter("score"))
    if not (near and verdict(streams, incidents)):
        return []
    lines = [
        f"{it['start']}  {it['score']:+.1f}  {it['description']}" for it in near[:_NEAR_CHANGES]
    ]
    return ["These steps came nearest to being changes:", *lines]


def page(
    title: str,
    about: Sequence[str],
    point_s: int,
    streams: Sequence[Json],
    incidents: Sequence[Json],
) -> str:
    events: Counter[int] = Counter()
    for point in (point for stream in streams for point in stream["points"]):
        events[second(point["start"])] += point["n"]
    records = {at: -(-n // len(streams)) for at, n in events.items()}
    start, end = main_stretch(records, point_s)
    notes = [
        *about,
        f"The charts run from {timestamp(start)} to {timestamp(end)}, "
        f"in points of {format_duration(point_s)}.",
    ]
    if outside := sum(not start <= at < end for at in events):
        notes.append(f"They leave out {counted(outside, 'point')} far from that time.")
    ids = {it["stream"]: at for at, it in enumerate(streams)}
    shown = worth_showing(incidents)
    told = "".join(_incident(incident, ids) for incident in shown)
    rest = "".join(_incident(incident, ids) for incident in incidents if incident not in shown)
    if rest:
        more = counted(len(incidents) - len(shown), "more minor incident")
        rest = f"<details><summary>{more}</summary><ol>{rest}</ol></details>"
    major = len([each for each in incidents if each["severity"] == "major"])
    near = "<br>".join(map(_text, near_changes(streams, incidents)))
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
<section><h2>{counted(major, "major incident") if major else "Incidents"}</h2>
<p>{verdict(streams, incidents)}</p><ol>{told}</ol>{rest}<p>{near}</p></section>
<p><label><input type="checkbox" id="intervals"> Draw intervals, and not the usual range</label></p>
{"".join(_section(stream, ids[stream["stream"]], start, end) for stream in streams)}
<p class="muted">{_HOW_TO_READ}</p>
</html>
"""


def _text(text: str) -> str:
    return html.escape(printable(text))


def _incident(incident: Json, ids: Mapping[str, int]) -> str:
    links = ", ".join(f'<a href="#s{ids[name]}">{_text(name)}</a>' for name in incident["streams"])
    severity = incident["severity"]
    when = f"{severity.capitalize()}, at {incident['start']}, for {length_of(incident)}, in"
    records = "".join(_records(cause) for cause in incident["causes"] if "records" in cause)
    return (
        f'<li class="{direction(incident["score"])} {severity}">'
        f"<b>{_text(incident['description'])}</b>"
        f'<br><span class="muted">{when}</span> {links}{records}</li>'
    )


def _records(cause: Json) -> str:
    found = cause["records"]
    fields = "".join(
        f"<table><caption>{_text(field)}</caption>"
        + "".join(
            f"<tr><td>{each['share']:.0%}<td><bdi>{_text(each['symbol'])}</bdi>"
            for each in symbols[:_SYMBOLS_A_FIELD]
        )
        + "</table>"
        for field, symbols in found["fields"].items()
    )
    rows = "".join(
        f"<tr><td>{record['time']}"
        + "".join(
            f"<td><bdi>{_text(value_text(record['values'].get(it)))}</bdi>"
            for it in found["fields"]
        )
        for record in found["records"]
    )
    heads = "".join(f"<th>{_text(name)}" for name in ("time", *found["fields"]))
    flags = shlex.join(word for each in cause["where"] for word in ("--where", each))
    return f"""<details><summary>The records with {_text(" and ".join(cause["where"]))}</summary>
<p class="muted">This is a sample of {counted(found["sampled"], "record")}, which stand for about
{counted(found["events"], "event")}. For exact figures, run the report again with
<code>{_text(flags)}</code></p>
<div class="fields">{fields}</div>
<div class="records"><table><tr>{heads}{rows}</table></div></details>"""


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
