"""Dotted names for what lies inside a record."""

from collections.abc import Iterator


def splits(name: str) -> list[tuple[str, str]]:
    """A dotted name as (key, rest), longest key first."""
    return [(name[:at], name[at + 1 :]) for at in reversed(range(len(name))) if name[at] == "."]


def find(record: object, name: str) -> object:
    """A literal key first, then a nested one. A number is a place in an array, from 0."""
    if isinstance(record, list):
        place, _, rest = name.partition(".")
        if not (place.isascii() and place.isdigit() and int(place) < len(record)):
            return None
        return find(record[int(place)], rest) if rest else record[int(place)]
    if not isinstance(record, dict):
        return None
    value = record.get(name)
    at = len(name)
    while value is None and (at := name.rfind(".", 0, at)) >= 0:
        value = find(record.get(name[:at]), name[at + 1 :])
    return value


def field_names(record: object) -> Iterator[str]:
    left = list(record.items())[::-1] if isinstance(record, dict) else []
    while left:
        name, value = left.pop()
        if isinstance(value, list) and value:
            left.append((f"{name}.0", value[0]))
        elif isinstance(value, dict) and value:
            left += ((f"{name}.{key}", inner) for key, inner in reversed(value.items()))
        else:
            yield name
