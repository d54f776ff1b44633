"""Users' regular expressions. RE2 runs them, so none can take more than linear time."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from entropyd.core.errors import excerpt

MAX_PATTERN_CHARS = 2_000

_MAX_PROGRAM = 5_000
"""RE2's instructions. Its time for each character grows with them."""
_MAX_MEMORY_BYTES = 2 * 2**20
"""For one pattern: its instructions, and the states that RE2 remembers while it matches."""
_PATTERNS_KEPT = 32
_TOO_LARGE = "it is too large once its repeats are written out; use + or * in place of a large {n}"
_REFERENCE = re.compile(r"\\(?:(\d)|g<(\w+)>|\\)")
_NOT_LINEAR = re.compile(r"\(\?<?[=!]|\(\?P=|\\[1-9]|\(\?>")
_UNICODE_CLASS = re.compile(r"\\[pP](?:\{\^?\w+\}|[A-Z])")


class Pattern:
    """It works on bytes: RE2's wrapper would refuse text that holds an invalid byte."""

    def __init__(self, source: str) -> None:
        """Raises ValueError, with the cause."""
        if len(source) > MAX_PATTERN_CHARS:
            raise ValueError(f"it is longer than {MAX_PATTERN_CHARS:,} characters")
        self._regexp = _compile(source)
        if self._regexp.programsize > _MAX_PROGRAM:
            # A class such as \p{L} has over 1,000 instructions, but a character passes through
            # only a few of them. So it is measured as if it were a small class.
            with_small_classes = _compile(_UNICODE_CLASS.sub(r"\\w", source))
            if with_small_classes.programsize > _MAX_PROGRAM:
                raise ValueError(_TOO_LARGE)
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

        def replaced(text: str) -> str:
            data = _encoded(text)
            pieces, copied_to = [], 0
            for match in self._matches(data):
                pieces += [data[copied_to : match.start()], replacement(match)]
                copied_to = match.end()
            return _text(b"".join([*pieces, data[copied_to:]]))

        return replaced

    def _matches(self, data: bytes) -> Iterator[Any]:
        """RE2's wrapper gives some empty matches twice, and some in the middle of a character."""
        previous_span = None
        for match in self._regexp.finditer(data):
            start, end = span = match.span()
            splits_a_character = start == end and _is_inside_a_character(data, start)
            if span != previous_span and not splits_a_character:
                yield match
            previous_span = span


compiled = lru_cache(maxsize=_PATTERNS_KEPT)(Pattern)


def _compile(source: str) -> Any:
    import re2  # Few requests need it, and it would slow the start of every command.

    options = re2.Options()
    options.log_errors = False
    options.max_mem = _MAX_MEMORY_BYTES
    try:
        return re2.compile(_encoded(source), options)
    except re2.error as error:
        [said] = error.args
        cause = excerpt(said.decode(errors="replace") if isinstance(said, bytes) else said, 120)
        if cause.startswith("pattern too large"):
            cause = _TOO_LARGE
        elif _NOT_LINEAR.search(source):
            cause += ". Patterns run in linear time, so they have no lookaround or backreference"
        raise ValueError(cause) from None
    finally:
        re2.purge()  # Its own cache would keep 128 patterns, even those that are refused here.


def _is_inside_a_character(data: bytes, at: int) -> bool:
    """In UTF-8, every byte of a character but the first is in this range."""
    return at < len(data) and 0x80 <= data[at] <= 0xBF


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _text(found: bytes | str) -> str:
    if isinstance(found, str):
        return found
    try:
        return found.decode(errors="surrogatepass")
    except UnicodeDecodeError:  # `\C` can part the bytes of a character.
        return found.decode(errors="surrogateescape")
