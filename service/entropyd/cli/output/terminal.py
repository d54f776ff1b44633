"""Plain output, with users' text made printable."""

import json
import sys
from collections.abc import Iterable

from entropyd.core.text import printable


def say(*lines: str) -> None:
    print(*map(printable, lines), sep="\n", flush=True)


def warn(*lines: str) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def say_json(document: object) -> None:
    print(json.dumps(document), flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def answer(as_json: bool, document: object, lines: Iterable[str]) -> None:
    if as_json:
        say_json(document)
    else:
        say(*lines)
