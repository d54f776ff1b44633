"""Users' regular expressions. RE2 runs them, so none can take more than linear time."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

from entropyd.core.text import excerpt

MAX_PATTERN_CHARS = 2_000

_MAX_PROGRAM = 5_000
"""RE2's instructions. Its time for each character grows with them."""
_REFERENCE = re.compile(r"\\(?:(\d)|g<(\w+)>|\\)")
_NOT_LINEAR = re.compile(r"\(\?<?[=!]|\(\?P=|\\[1-9]|\(\?>")


class Pattern:
    """It works on bytes: RE2's wrapper would refuse text that holds an invalid byte."""

    def __init__(self, source: str) -> None:
        """Raises ValueError, with the cause."""
        import re2  # Few requests need it, and it would slow the start of every command.

        if len(source) > MAX_PATTERN_CHARS:
            raise ValueError(f"it is longer than {MAX_PATTERN_CHARS:,} characters")
        options = re2.Options()
        options.log_errors = False
        try:
            self._regexp: Any = re2.compile(_encoded(source), options)
        except re2.error as error:
            [said] = error.args
            cause = excerpt(said.decode(errors="replace") if isinstance(said, bytes) else said, 120)
            if _NOT_LINEAR.search(source):
                cause += (
                    ". Patterns run in linear time, so they have no lookaround or backreference"
                )
            raise ValueError(cause) from None
        if self._regexp.programsize > _MAX_PROGRAM:
            raise ValueError("it is too large once its repeats are written out")
        groups = {_text(name): number for name, number in self._regexp.groupindex.items()}
        self.names: dict[str, int] = dict(sorted(groups.items(), key=lambda pair: pair[1]))

    def is_in(self, text: str) -> bool:
        return self._regexp.search(_encoded(text)) is not None

    def groups(self, lines: Iterable[str], names: Sequence[str]) -> list[list[str | None] | None]:
        numbers = [self.names[name] for name in names]
        return [
            match and [None if (it := match[n]) is None else _text(it) for n in numbers]
            for match in map(self._regexp.search, map(_encoded, lines))
        ]

    def replacer(self, template: str) -> Callable[[str], str]:
        r"""In the template, `\1` and `\g<name>` stand for groups. Raises ValueError for others."""
        for number, name in _REFERENCE.findall(template):
            if (name and name not in self.names) or int(number or 0) > self._regexp.groups:
                raise ValueError(f"the pattern has no group {name or number}")

        def replacement(match: Any) -> bytes:
            def group(reference: re.Match[str]) -> str:
                number, name = reference.groups()
                if not (number or name):
                    return "\\"
                return _text(match[self.names[name] if name else int(number)] or b"")

            return _encoded(_REFERENCE.sub(group, template))

        return lambda text: _text(self._regexp.sub(replacement, _encoded(text)))


compiled = lru_cache(maxsize=64)(Pattern)


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _text(found: bytes | str) -> str:
    if isinstance(found, str):
        return found
    try:
        return found.decode(errors="surrogatepass")
    except UnicodeDecodeError:  # `\C`, or an empty match, can part the bytes of a character.
        return found.decode(errors="surrogateescape")
