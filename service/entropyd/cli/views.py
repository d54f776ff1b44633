"""The API's JSON as lines of text."""

import textwrap
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

from rich.cells import cell_len

from entropyd.cli.terminal import counted
from entropyd.core.durations import rough_duration
from entropyd.core.errors import printable

Json: TypeAlias = Mapping[str, Any]

NO_STREAMS = "No streams to show. `entropyd send` loads a log."
_BARS = "▁▂▃▄▅▆▇█"

_MOST_MEMBERS = 10


_BAR_CELLS = 20


_LEAST_MOVE = 0.001

_MAJOR_IN_BRIEF, _MINOR_SHOWN = 8, 3
_SYMBOLS_A_FIELD = 5
_NO_SAMPLE = "Senders that post only counts leave none, and samples last as long as steps do."


def table(rows: Sequence[Sequence[str]], alignments: str) -> list[str]:
    """Columns are "<" or ">". Nothing is cut to fit, so that names can be copied and piped."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(_padded, row, widths, alignments)).rstrip() for row in cells]


def _padded(cell: str, width: int, alignment: str) -> str:
    gap = " " * (width - cell_len(cell))
    return cell + gap if alignment == "<" else gap + cell


def bounds(interval: Json | None) -> str:
    if interval is None:
        return "-"
    if interval["upper"] is None:
        return f"{interval['lower']:.4f} or more"
    return f"{interval['lower']:.4f} to {interval['upper']:.4f}"


def _with_bounds(at_n: Json | None) -> str:
    return f"{at_n['estimate']:.4f} ({bounds(at_n)})" if at_n else "-"


def _count(top_symbol: Json) -> str:
    return f"{top_symbol['count']:,}{'' if top_symbol.get('exact', True) else '+'}"


def interval_title(level: float) -> str:
    return f"{level * 100:.10g}% interval"


def reading_lines(title: str, reading: Json, top: Sequence[Json]) -> list[str]:
    rows = [("events", f"{reading['n']:,}"), ("distinct", f"{reading['distinct']:,}")]
    if interval := reading["interval"]:
        rows += [
            ("entropy", f"{reading['entropy']:.4f} {reading['unit']}"),
            (interval_title(interval["level"]), f"{bounds(interval)} ({interval['method']})"),
            ("standard error", f"{reading['standard_error']:.4f}"),
            ("sigma2", f"{reading['sigma2']:.4f}"),
            ("corrected", f"{reading['corrected']:.4f}"),
            ("plug-in", f"{reading['plugin']:.4f}"),
            ("effective symbols", f"{reading['effective_symbols']:,.1f}"),
            ("unseen mass", f"{reading['unseen_mass']:.2%}"),
        ]
    if at_n := reading.get("at_n"):
        rows.append((f"at {at_n['n']:,} events", _with_bounds(at_n)))
    elif "at_n" in reading:
        rows.append(("at equal n", "too few events"))
    if sketch_error := reading["sketch_error"]:
        rows.append(("sketch error", f"{sketch_error:.4f}"))
    if updated := reading.get("updated_at"):
        rows.append(("last write", updated))
    lines = [title, *(f"  {line}" for line in table(rows, "<<"))]
    if top:
        counts = [(_count(each), f"{each['share']:.1%}", each["symbol"]) for each in top]
        lines += [
            "",
            *(f"  {row}" for row in table([("COUNT", "SHARE", "SYMBOL"), *counts], ">><")),
        ]
    if reading["warnings"]:
        lines.append("")
    for warning in reading["warnings"]:
        lines += textwrap.wrap("{code}: {detail}".format_map(warning), 80, subsequent_indent="  ")
    return lines


def listing_lines(readings: Sequence[Json], unit: str, level: float) -> list[str]:
    if not readings:
        return [NO_STREAMS]
    with_trend = any(reading.get("trend") for reading in readings)
    heads = ["STREAM", "WINDOW", "EVENTS", "DISTINCT", unit.upper(), interval_title(level).upper()]
    at_n = next((reading["at_n"] for reading in readings if reading.get("at_n")), None)
    if at_n:
        heads.append(f"AT {at_n['n']:,} EVENTS")
    rows = [[*heads, *["TREND"] * with_trend, "NOTES"]]
    for reading in readings:
        trend = reading.get("trend") or {"entropy": [], "change": None}
        notes = [warning["code"] for warning in reading["warnings"]]
        if change := trend["change"]:
            notes.insert(0, f"{change['direction']} at {change['start']}")
        rows.append(
            [
                reading["stream"],
                reading["window"] or ("range" if reading.get("start") else "all"),
                f"{reading['n']:,}",
                f"{reading['distinct']:,}",
                "-" if reading["entropy"] is None else f"{reading['entropy']:.4f}",
                bounds(reading["interval"]),
                *([_with_bounds(reading.get("at_n"))] if at_n else []),
                *[_sparkline(trend["entropy"])] * with_trend,
                ", ".join(notes),
            ]
        )
    return table(rows, "<<>>><<<<")


def _sparkline(values: Sequence[float]) -> str:
    # From zero, so that a steady stream's noise does not look like a swing.
    highest = max(values, default=0) or 1
    return "".join(_BARS[round(value / highest * (len(_BARS) - 1))] for value in values[-15:])


def member_lines(reading: Json) -> list[str]:
    members, between, unit = reading["members"], reading["between"], reading["unit"]
    if not members:
        return []
    parts = [
        ("within a stream", f"{reading['within']:.4f} {unit}"),
        ("between streams", f"{between['estimate']:.4f} {unit} ({bounds(between)})"),
    ]
    rows = [("STREAM", "EVENTS", unit.upper(), "DIVERGENCE")] + [
        (each["stream"], f"{each['n']:,}", f"{each['entropy']:.4f}", f"{each['divergence']:.3f}")
        for each in members[:_MOST_MEMBERS]
    ]
    lines = [*table(parts, "<<"), "", *table(rows, "<>>>")]
    if len(members) > _MOST_MEMBERS:
        lines.append(f"and {len(members) - _MOST_MEMBERS:,} more")
    if silent := reading["silent"]:
        lines += [
            "",
            f"No events in {counted(len(silent), 'stream')}: {', '.join(silent[:_MOST_MEMBERS])}",
        ]
    title = f"{counted(len(members), 'stream')} with events, the least like the rest first"
    return ["", title, *(f"  {line}".rstrip() for line in lines)]


class _Drawn(NamedTuple):
    value: float | None
    band: Json | None


def history_lines(
    history: Json, changes: Sequence[Json], level: float, at_n: int | None, *, with_interval: bool
) -> list[str]:
    points = history["points"]
    if not points:
        return [
            "No step has events in that time." if history["step"] else "The stream has no step."
        ]
    drawn = [_drawn(point, at_n, with_interval) for point in points]
    highest = max(each.value or 0 for each in drawn) or 1
    unit = history["unit"].upper() + (f" AT N={at_n}" if at_n else "")
    band_title = interval_title(level).upper() if with_interval else "USUAL RANGE"
    rows = [("START", "EVENTS", "DISTINCT", unit, band_title, "", "", "CHANGE")]
    for point, each in zip(points, drawn, strict=True):
        kinds = (c["kind"] for c in changes if point["start"] <= c["start"] < point["end"])
        rows.append(
            (
                point["start"],
                f"{point['n']:,}",
                f"{point['distinct']:,}",
                "-" if each.value is None else f"{each.value:.4f}",
                bounds(each.band),
                "" if with_interval else _side(each),
                "█" * round((each.value or 0) / highest * _BAR_CELLS),
                ", ".join(dict.fromkeys(kinds)),
            )
        )
    return table(rows, "<>>><<<<")


def _drawn(point: Json, at_n: int | None, with_interval: bool) -> _Drawn:
    if at_n is None:
        return _Drawn(point["entropy"], point["interval"] if with_interval else point["usual"])
    if point["at_n"] is None:
        return _Drawn(None, None)
    return _Drawn(point["at_n"]["estimate"], point["at_n" if with_interval else "usual_at_n"])


def _side(drawn: _Drawn) -> str:
    """As the figures are printed, so that rounding noise is not pointed out."""
    if drawn.value is None or drawn.band is None:
        return ""
    if round(drawn.value, 4) < round(drawn.band["lower"], 4):
        return "below"
    return "above" if round(drawn.value, 4) > round(drawn.band["upper"], 4) else ""


def span(reading: Json) -> str:
    return f"{reading['start']} to {reading['end']}" if reading["start"] else "no events"


def verdict(comparison: Json) -> str:
    return "{title} {description}".format_map(comparison["verdict"])


def comparison_lines(comparison: Json, level: float) -> list[str]:
    sides = {name.upper(): comparison[name] for name in "ab"}
    rows = [
        (
            name,
            side.get("file") or side["stream"],
            "-" if side["n"] and not side["start"] else span(side),
            f"{side['n']:,}",
            "-" if side["entropy"] is None else f"{side['entropy']:.4f}",
            bounds(side["interval"]),
        )
        for name, side in sides.items()
    ]
    heads = (
        "",
        "FILE" if "file" in sides["A"] else "STREAM",
        "TIME",
        "EVENTS",
        sides["A"]["unit"].upper(),
        interval_title(level).upper(),
    )
    lines = [*table([heads, *rows], "<<<>><"), "", *textwrap.wrap(verdict(comparison), 80)]
    moved = [
        (f"{each['share_a']:.1%}", f"{each['share_b']:.1%}", each["symbol"])
        for each in comparison["symbols"]
        if abs(each["share_a"] - each["share_b"]) >= _LEAST_MOVE
    ]
    return [*lines, "", *table([("IN A", "IN B", "SYMBOL"), *moved], ">><")] if moved else lines


def length_of(incident: Json) -> str:
    if incident["end"] is None:
        return "ongoing"
    length = datetime.fromisoformat(incident["end"]) - datetime.fromisoformat(incident["start"])
    return rough_duration(int(length.total_seconds()))


def worth_showing(incidents: Sequence[Json], most_major: int | None = None) -> list[Json]:
    """The newest major ones, oldest first, and then the largest few minor ones."""
    major = [each for each in incidents if each["severity"] == "major"]
    minor = [each for each in incidents if each["severity"] != "major"]
    largest = sorted(minor, key=lambda each: (each["end"] is not None, -abs(each["score"])))
    return major[-(most_major or len(major)) :] + largest[:_MINOR_SHOWN]


def incident_table(shown: Sequence[Json], of: int, more: str) -> list[str]:
    """`more` is what lists all `of` them."""
    rows = [
        (
            each["start"],
            length_of(each),
            f"{each['feed']} (muted)" if each["muted"] and not each["end"] else each["feed"],
            each["severity"],
            f"{each['score']:+.1f}",
            each["description"],
        )
        for each in shown
    ]
    heads = "INCIDENT", "FOR", "FEED", "SEVERITY", "SCORE", "WHAT HAPPENED"
    rest = [f"{more} lists {counted(of - len(shown), 'more incident')}."] if of > len(shown) else []
    return table([heads, *rows], "<><<><") + rest


def incident_brief(incidents: Sequence[Json]) -> list[str]:
    """To follow other lines. Nothing if there is none."""
    shown = worth_showing(incidents, _MAJOR_IN_BRIEF)
    return ["", *incident_table(shown, len(incidents), "`entropyd changes --all`")] if shown else []


def record_lines(found: Json) -> list[str]:
    if not found["all_sampled"]:
        return [f"{found['feed']} has no sample of that time. {_NO_SAMPLE}"]
    lines = [
        f"{found['sampled']:,} of {counted(found['all_sampled'], 'sampled record')} match, and "
        f"stand for about {counted(found['events'], 'event')}, from {span(found)}."
    ]
    if not found["sampled"]:
        return lines
    shares = [
        (field if not at else "", f"{each['share']:.1%}", each["symbol"])
        for field, symbols in found["fields"].items()
        for at, each in enumerate(symbols[:_SYMBOLS_A_FIELD])
    ]
    lines += ["", *table([("FIELD", "SHARE", "VALUE"), *shares], "<><")]
    rows = [
        [it["time"], *(value_text(it["values"].get(name)) for name in found["fields"])]
        for it in found["records"]
    ]
    heads = ["TIME", *map(str.upper, found["fields"])]
    return [*lines, "", *table([heads, *rows], "<" * len(heads))] if rows else lines


def value_text(value: str | Sequence[str] | None) -> str:
    return value if isinstance(value, str) else ", ".join(value or "-")
