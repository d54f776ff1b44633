"""What a stream may be called. The client must stand alone, so the service takes this from here."""

import re

MAX_NAME_LENGTH = 200
NAME_PATTERN = re.compile(rf"[A-Za-z0-9][A-Za-z0-9._:@~-]{{0,{MAX_NAME_LENGTH - 1}}}")
NAME_RULE = (
    f"1 to {MAX_NAME_LENGTH} of letters, digits and . _ : @ ~ -, starting with a letter or digit"
)


def is_stream_name(name: object) -> bool:
    return isinstance(name, str) and NAME_PATTERN.fullmatch(name) is not None
