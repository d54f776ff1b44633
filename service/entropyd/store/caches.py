"""Reading what a worker derived from a stream and stored with it. Any of it can be made again."""

from typing import TypeVar

import msgspec

_Value = TypeVar("_Value")


def decode_cached(
    stored: str | bytes | None, decoder: "msgspec.json.Decoder[_Value]"
) -> _Value | None:
    """None if there is none, or if another release stored it in another form."""
    if not stored:
        return None
    try:
        return decoder.decode(stored)
    except msgspec.DecodeError:
        return None
