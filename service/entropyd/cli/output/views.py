"""Readings as lines of text. They take the API's JSON, which `estimate` also makes."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from rich.cells import cell_len

from entropyd.core.text import printable

Json: TypeAlias = Mapping[str, Any]

NO_STREAMS = "No streams to show. `entropyd send` loads a log."
_BARS = "▁▂▃▄▅▆▇█"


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
