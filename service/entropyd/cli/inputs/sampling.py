"""Choosing fields from the start of files and pipes, and saying what was chosen."""

import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

from entropyd.cli.inputs import sources
from entropyd.formats import Choice, Options, Sample, choose

SAMPLE_BYTES = 2**18
_SMALLEST_SAMPLE_BYTES = 2**16
_MOST_FILES = 8

Sampler = Callable[[int], Sample]
"""Gives the start of one input, up to about so many bytes."""


def sampler_of(file: str, *, size: int | None = None, live: bool = False) -> Sampler:
    """`size` and `live` are as in `sources.read`."""
    return partial(sources.sample, file, size=size, live=live)


def choice_from(samplers: Sequence[Sampler], options: Options, *, waits: bool = False) -> Choice:
    """From the first few inputs that are not empty. Raises EntropydError for an unreadable one.

    If it `waits`, a slow pipe is sampled until it has something to count.
    """
    most_bytes = max(SAMPLE_BYTES // len(samplers), _SMALLEST_SAMPLE_BYTES)
    limit = options.limits.max_body_bytes
    while True:
        taken = (sampler(most_bytes) for sampler in samplers)
        samples = list(islice((sample for sample in taken if sample.data), _MOST_FILES))
        choice = choose(samples, options)
        is_full = any(len(sample.data) == most_bytes for sample in samples)
        has_ended = all(sample.is_whole for sample in samples)
        if is_full and not choice.records and most_bytes < limit:
            most_bytes = min(16 * most_bytes, limit)  # A JSON document can only be read whole.
        elif choice.fields or is_full or has_ended or not waits:
            return choice


def inputs_label(files: Sequence[str]) -> str:
    first = sources.label(_short(files[0]))
    return f"{first} and {len(files) - 1:,} more" if files[1:] else first


def announcement(files: Sequence[str], chosen: dict[str, str | None]) -> str:
    """The choice as options, which can be copied and changed."""
    words = [word for flag, value in chosen.items() if value for word in (flag, value)]
    return f"Reading {inputs_label(files)} with {shlex.join(words)}"


def how_to_change(file: str) -> str:
    return f"To change that, give those options yourself. {_listing(file)} lists every field."


def no_field_advice(files: Sequence[str]) -> str:
    return (
        f"no field of {inputs_label(files)} is worth watching: each is a time, a size, an "
        f"identifier or a constant, or there is none.\n{_listing(files[0])} shows what it holds. "
        r"Name fields with --fields A,B, or pick some out with --pattern, as in '(?P<client>\S+)'."
    )


def time_advice(file: str) -> str:
    return (
        f"If a field holds the time, name it with --time-field; {_listing(file)} lists them. "
        r"If the lines hold it, pick it out, as in --pattern '(?P<time>\S+)' --time-field time."
    )


def _listing(file: str) -> str:
    name = shlex.quote(_short(file)) if Path(file).is_file() else "FILE"
    return f"`entropyd fields {name}`"


def _short(file: str) -> str:
    """A follower knows files by their whole paths."""
    with suppress(OSError, ValueError):
        return str(Path(file).relative_to(Path.cwd()))
    return file
