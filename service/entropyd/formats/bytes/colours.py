"""The codes with which a program colours its output for a terminal."""

import re

# rsyslog writes the escape character as #033. grep and others also erase to the line's end, by K.
_CODE = re.compile(r"(?:\x1b|#033)\[[0-9;:]*+[mK]")


def has_colours(text: str) -> bool:
    # One character is found many times quicker than several.
    return "\x1b" in text or ("#" in text and "#033[" in text)


def without_colours(text: str) -> str:
    return _CODE.sub("", text) if has_colours(text) else text
