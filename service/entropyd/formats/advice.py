"""What to try when an input gave nothing."""

from collections.abc import Sequence
from difflib import get_close_matches


def advice(format: str, missing: Sequence[str], available: Sequence[str]) -> str:
    """A sentence or two, for fields that no record had."""
    by_case = {name.lower(): name for name in available}
    near = [
        by_case[it] for name in missing for it in get_close_matches(name.lower(), by_case, 1, 0.75)
    ]
    if near:
        return f"The input was read as {format}. Did you mean {', '.join(near)}?"
    return (
        f"The input was read as {format}. If that is wrong, name its format, or give a pattern "
        r"such as (?P<client>\S+)."
    )
