"""Comparisons as lines of text."""

import textwrap

from entropyd.cli.output.views import Json, bounds, interval_title, table

_LEAST_MOVE = 0.001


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
