"""Users' text in messages. Logs are written by strangers, so none of it may steer a terminal."""


def printable(text: str) -> str:
    r"""Spell out control characters and invisible marks, as in `\x1b`."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def excerpt(text: str, limit: int = 40) -> str:
    """The printable start of a text."""
    shown = printable(text[: limit + 1])
    return shown if len(shown) <= limit else shown[:limit] + "…"
