"""What a comparison's figures come to, for programs and in words. It reads the API's JSON."""

from datetime import datetime
from typing import Literal, TypeAlias

from entropyd.incidents.wording import PLAIN
from entropyd.readings.documents import Json

Shares: TypeAlias = Literal[
    "different", "no_clear_difference", "too_few_steps", "too_few_repeats", "no_events"
]
Size: TypeAlias = Literal["slight", "moderate", "large"]
Direction: TypeAlias = Literal["higher", "lower", "unclear"]

_MODERATE, _LARGE = 0.005, 0.1
"""The divergence that a new symbol gives with about 1% and 18% of the events."""

_SIMILAR_LENGTHS = 2
"""A shorter period has fewer bursts, so it reads lower even at an equal number of events."""

_TITLES_OF_SIZES: dict[Size, str] = {
    "slight": "Slightly different.",
    "moderate": "Different.",
    "large": "Very different.",
}
_WORDS: dict[Shares, tuple[str, str]] = {
    "no_clear_difference": (
        "No clear difference.",
        "B's values do not differ from A's by more than ordinary bursts explain.",
    ),
    "too_few_steps": (
        "Too short to tell.",
        "A side has too few steps to say whether the values differ. Try longer periods.",
    ),
    "too_few_repeats": (
        "Cannot be told.",
        "Hardly any value recurs, so one source would look the same as two. "
        "Try longer periods, or a coarser field.",
    ),
}
_TITLES_BY_HISTORY: dict[Direction, str] = {
    "higher": "B is more varied.",
    "lower": "B is less varied.",
    "unclear": "The entropy is as usual.",
}
_OVERLAP = "A and B overlap, so they share events, and any difference is understated."
_MEANINGS: dict[Direction, str] = {
    "higher": "so its traffic is more varied",
    "lower": "so its traffic is less varied",
    "unclear": "which may be chance",
}


def verdict_of(comparison: Json) -> Json:
    shares, size = _shares(comparison), _size(comparison)
    found: Json = {"shares": shares, "size": size}
    if shares == "no_events":
        why = f"There is nothing to compare, since {_empty_sides(comparison)} no events."
        return found | {"entropy": "unclear", "title": "No events.", "description": why}
    if size:
        title, of_shares = _TITLES_OF_SIZES[size], _how_they_differ(comparison)
    else:
        title, of_shares = _WORDS[shares]
    # With too few steps an interval takes events to be independent, and is too narrow.
    direction, of_entropy = _entropy(comparison, can_tell=shares != "too_few_steps")
    if direction == "unclear" and (judged := _by_history(comparison)):
        direction, of_entropy = judged
        if shares == "too_few_steps":
            title, of_shares = _TITLES_BY_HISTORY[direction], _largest_move(comparison)
    if shares == "no_clear_difference" and direction != "unclear":
        title = "Only the entropy clearly differs."
    sentences = [_OVERLAP * comparison.get("overlap", False), of_shares, of_entropy]
    description = " ".join(filter(None, sentences))
    return found | {"entropy": direction, "title": title, "description": description}


def _by_history(comparison: Json) -> tuple[Direction, str] | None:
    """A period of a few steps has a wide interval, but earlier steps show what is ordinary."""
    sides, difference = comparison.get("history") or {}, comparison["difference"]["estimate"]
    direction: Direction = "higher" if difference > 0 else "lower"
    opening = f"B's entropy is {abs(difference):.2f} {comparison['a']['unit']} {direction}"
    telling = dict(
        zip("ba", ("above", "below") if difference > 0 else ("below", "above"), strict=True)
    )
    is_alike = all(sides.values()) and len({each["side"] for each in sides.values()}) == 1
    for name, side in telling.items():
        if (own := sides.get(name)) and own["side"] == side and not is_alike:
            usual = "{entropy:.2f}, against a usual {lower:.2f} to {upper:.2f}".format_map(own)
            where = (
                f"{name.upper()} lies {side} its usual range: its busiest such step read {usual}"
            )
            return direction, f"{opening}. {where}."
    if is_alike and sides["a"]["side"] == "within" and _shares(comparison) == "too_few_steps":
        return "unclear", f"{opening}, and both lie within the usual range of their steps."
    return None


def _shares(comparison: Json) -> Shares:
    if comparison["difference"] is None:
        return "no_events"
    if comparison["different"] is not None:
        return "different" if comparison["different"] else "no_clear_difference"
    if comparison.get("recurring") is not None and comparison["divergence"] is None:
        return "too_few_repeats"
    return "too_few_steps"


def _size(comparison: Json) -> Size | None:
    if not comparison["different"]:
        return None
    if comparison["divergence"] >= _LARGE:
        return "large"
    return "moderate" if comparison["divergence"] >= _MODERATE else "slight"


def _empty_sides(comparison: Json) -> str:
    if comparison["a"]["n"]:
        return "B has"
    return "A has" if comparison["b"]["n"] else "A and B have"


def _how_they_differ(comparison: Json) -> str:
    words = "B's values differ from A's by more than ordinary bursts explain."
    return f"{words} {_largest_move(comparison)}".strip()


def _largest_move(comparison: Json) -> str:
    if not comparison["symbols"]:
        return ""
    most = comparison["symbols"][0]
    before, after = _told_apart(most["share_a"], most["share_b"])
    return f"The largest move is that of {PLAIN.quoted(most['symbol'])}, {before} to {after}."


def _told_apart(one: float, other: float) -> tuple[str, str]:
    """As percentages, with as many decimals as show that they differ."""
    decimals = next((at for at in range(1, 6) if f"{one:.{at}%}" != f"{other:.{at}%}"), 6)
    return f"{one:.{decimals}%}", f"{other:.{decimals}%}"


def _entropy(comparison: Json, *, can_tell: bool) -> tuple[Direction, str]:
    """It goes by equal n, unless the lengths are unlike or the plain difference says otherwise."""
    plain, at_n = comparison["difference"], comparison.get("difference_at_n")
    has_like_lengths = _are_like_lengths(comparison["a"], comparison["b"])
    if at_n and has_like_lengths and _direction(plain) in ("unclear", _direction(at_n)):
        difference, subject = at_n, f"At {at_n['n']:,} events each, B's entropy"
    else:
        difference, subject = plain, "B's entropy"
    direction = _direction(difference) if can_tell else "unclear"
    size, unit = f"{abs(difference['estimate']):.2f}", comparison["a"]["unit"]
    if size == "0.00":
        return "unclear", f"{subject} is about the same."
    way = "higher" if difference["estimate"] > 0 else "lower"
    meaning = _MEANINGS[direction]
    if direction == "unclear" and not has_like_lengths:
        meaning += ", or come of the periods' different lengths"
    return direction, f"{subject} is {size} {unit} {way}, {meaning}."


def _direction(difference: Json) -> Direction:
    if difference["lower"] is not None and difference["lower"] > 0:
        return "higher"
    if difference["upper"] is not None and difference["upper"] < 0:
        return "lower"
    return "unclear"


def _are_like_lengths(*sides: Json) -> bool:
    """Files with no times are taken to be."""
    if not all(side["start"] for side in sides):
        return True
    lengths = [
        datetime.fromisoformat(side["end"]) - datetime.fromisoformat(side["start"])
        for side in sides
    ]
    return max(lengths) <= _SIMILAR_LENGTHS * min(lengths)
