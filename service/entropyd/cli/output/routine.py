"""Incidents that were passed over as routine, as lines of text."""

from collections.abc import Sequence

from entropyd.cli.output.incidents import length_of
from entropyd.cli.output.terminal import counted
from entropyd.cli.output.views import Json, table

_SHOWN = 10


def routine_table(routine: Sequence[Json], stream: str = "") -> list[str]:
    """The newest, to follow other lines. `stream` is for those that do not name theirs."""
    if not routine:
        return []
    rows = [
        (
            each["start"],
            length_of(each),
            each.get("stream", stream),
            f"{each['score']:+.1f}",
            f"{each['description']} {each['explanation']}",
        )
        for each in routine[-_SHOWN:]
    ]
    heads = "PASSED OVER", "FOR", "STREAM", "SCORE", "WHAT HAPPENED, AND WHY IT IS ROUTINE"
    lines = ["", *table([heads, *rows], "<><><")]
    if (more := len(routine) - _SHOWN) > 0:
        lines.append(f"--json also lists {counted(more, 'earlier routine incident')}.")
    return lines
