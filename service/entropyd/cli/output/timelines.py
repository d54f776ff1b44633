"""Comparisons as lines of text."""

import textwrap
from dataclasses import asdict

from entropyd.cli.output.views import Json, bounds, interval_title, table

_LEAST_MOVE = 0.001
_SHARES = {
    "different": "B's symbols differ from A's by more than ordinary bursts explain.",
    "no_clear_difference": (
        "B's symbols do not differ from A's by more than ordinary bursts explain."
    ),
    "too_few_steps": (
        "There are too few steps to say whether the symbols differ. Try longer periods."
    ),
}
_ENTROPY = {
    "higher": "so its traffic is more varied",
    "lower": "so its traffic is less varied",
    "unclear": "which may be chance",
}


def span(reading: Json) -> str:
    return f"{reading['start']} to {reading['end']}" if reading["start"] else "no events"


def verdict(comparison: Json) -> str:
    found = comparison.get("verdict") or _verdict_for_release_1_1(comparison)
    if found["shares"] == "no_events":
        return "There is nothing to compare, since a side has no events."
    size, unit = comparison["difference"]["estimate"], comparison["a"]["unit"]
    moved = f"Its entropy is {abs(size):.2f} {unit} {'higher' if size > 0 else 'lower'}"
    return f"{_SHARES[found['shares']]} {moved}, {_ENTROPY[found['entropy']]}."


def _verdict_for_release_1_1(comparison: Json) -> Json:
    """Its service gives none."""
    from entropyd.estimation import Difference
    from entropyd.estimation.blocks.verdict import verdict_of

    difference = Difference(**comparison["difference"]) if comparison["difference"] else None
    return asdict(verdict_of(difference, comparison["different"]))


def comparison_lines(comparison: Json, level: float) -> list[str]:
    sides = {name.upper(): comparison[name] for name in "ab"}
    rows = [
        (
            name,
            side["stream"],
            span(side),
            f"{side['n']:,}",
            "-" if side["entropy"] is None else f"{side['entropy']:.4f}",
            bounds(side["interval"]),
        )
        for name, side in sides.items()
    ]
    heads = (
        "",
        "STREAM",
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
