"""What a group's reading adds to a stream's, as lines of text."""

from entropyd.cli.output.terminal import counted
from entropyd.cli.output.views import Json, bounds, table

_MOST_MEMBERS = 10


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
    title = f"{counted(len(members), 'stream')} with events, the least like the rest first"
    return ["", title, *(f"  {line}".rstrip() for line in lines)]
