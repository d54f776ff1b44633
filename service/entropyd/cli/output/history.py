"""A history as lines of text."""

from collections.abc import Sequence
from typing import NamedTuple

from entropyd.cli.output.views import Json, bounds, interval_title, table

_BAR_CELLS = 20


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
    """A service older than 1.2 gives no usual range."""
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
