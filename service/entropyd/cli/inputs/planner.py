"""How each input is read: as the flags say, by a feed, or with fields chosen from a sample."""

import os
import re
import shlex
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from entropyd.cli.inputs import sources
from entropyd.cli.inputs.rotation import digest, original_of
from entropyd.cli.inputs.sources import STANDARD_INPUT
from entropyd.cli.terminal import CommandError, ExitCode, warn
from entropyd.core.names import feed_part
from entropyd.core.settings import Given
from entropyd.formats import Choice, Feed, Opening, Options, choose

if TYPE_CHECKING:
    from entropyd.cli.inputs.feeds import SavedFeeds
    from entropyd.cli.inputs.input_flags import ReadingFlags


_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/\d+")
_UNFIT = re.compile(r"[^A-Za-z0-9_@-]+")
_ACCENTS = re.compile("[\u0300-\u036f]")
_LONGEST = 100

SAMPLE_BYTES = 2**18
_SMALLEST_SAMPLE_BYTES = 2**16
_MOST_FILES = 8

Sampler = Callable[[int], Opening]
"""Gives the start of one input, up to about so many bytes."""


def default_prefix(file: str) -> str:
    """Its name up to the first dot, with what a stream's name cannot hold made into dashes.

    >>> [default_prefix(name) for name in ("logs/access.log.2.gz", ".Café shop.csv", "-")]
    ['access', 'Cafe-shop', 'stdin']
    """
    if file == STANDARD_INPUT or _DESCRIPTOR.fullmatch(file):
        return "stdin"
    # A dated copy, such as syslog-20260105, goes with the log beside it.
    if (original := original_of(file)) and os.path.exists(original):  # noqa: PTH110 (never raises)
        file = original
    stem = Path(file).name.lstrip(".").partition(".")[0]
    unaccented = _ACCENTS.sub("", unicodedata.normalize("NFKD", stem))
    prefix = _UNFIT.sub("-", unaccented).lstrip("_@-")[:_LONGEST]
    if prefix and unaccented.isascii():
        return prefix
    # Names in another script would otherwise all give the same prefix.
    return f"{prefix.rstrip('-') or 'log'}-{digest(os.fsencode(stem))[:6]}"


def sampler_of(file: str, *, live: bool = False, is_growing: bool = False) -> Sampler:
    def take(most_bytes: int) -> Opening:
        sample = sources.sample(file, most_bytes, live=live)
        return sample._replace(is_whole=False) if is_growing else sample

    return take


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


# How each input is read: as the flags say, by a feed, or with the fields that are chosen for it.
#
# Inputs with the same prefix are read alike, since they fill the same streams.


_CONVINCING_RECORDS = 200
"""A choice that rests on fewer can still gain fields as a followed log grows."""
UNDECIDED = Options(fields=("no such field",))
"""For an input that has no record yet to choose fields from. It would count nothing."""


@dataclass(frozen=True, kw_only=True)
class InputChoices:
    """What the command was told. Whatever is missing is chosen."""

    reading: "ReadingFlags"
    prefix: str | None = None
    fields: tuple[str, ...] = ()
    by: str | None = None
    feed: Feed | None = None
    names_streams: bool = True
    """If not, the prefix means nothing to the user."""


class Planner:
    """Reads every input with the same options."""

    def __init__(self, options: Options) -> None:
        self._reading = options
        self.prefix: str | None = None
        self.saved_feeds: SavedFeeds | None = None
        self.choices: dict[str, Choice] = {}
        """By prefix. A follower remembers them."""

    def options_for(self, file: str) -> Options:
        """UNDECIDED until its fields are known."""
        return self._reading

    def plan(self, files: Sequence[str], *, live: bool = False) -> None:
        """For inputs that are read once. Raises CommandError if there is nothing to count."""

    def look_at(self, samplers: Mapping[str, Sampler]) -> None:
        """For files that are followed, and so may yet come to hold something to count."""

    def prepare(self, stream: str, key: str, create: Callable[[str, Given], None]) -> None:
        """Give a new stream its feed's settings. `create` does that for a feed in a file."""


class PrefixPlanner(Planner):
    """Counts each field into a stream of its own, and chooses what the user has left open."""

    def __init__(self, given: InputChoices) -> None:
        super().__init__(given.reading.options(None, fields=given.fields or None))
        self._given, self.prefix = given, given.prefix
        self._prefixes: dict[str, str] = {}
        self._options: dict[str, Options] = {}
        self._said: set[str] = set()
        self._has_advised = False
        # A wrong flag should show before anything is read.
        self._with(given.prefix or "any", given.feed, Choice(fields=("any",)))

    def options_for(self, file: str) -> Options:
        prefix = self._prefix_of(file)
        if prefix not in self._options and (options := self._decided(file, prefix)):
            self._options[prefix] = options
        return self._options.get(prefix, UNDECIDED)

    def prepare(self, stream: str, key: str, create: Callable[[str, Given], None]) -> None:
        if self._given.feed:
            create(stream, self._given.feed.settings[key])
        elif self.saved_feeds:
            self.saved_feeds.create(self._given.prefix or feed_part(stream), stream, key)

    def plan(self, files: Sequence[str], *, live: bool = False) -> None:
        for prefix, group in self._to_choose_for(files).items():
            samplers = [sampler_of(file, live=live) for file in group]
            with sources.blaming(inputs_label(group)):
                choice = choice_from(samplers, self._reading, waits=live)
            if choice.fields:
                self._adopt(prefix, group, choice)
            if choice.records and not choice.fields:
                raise CommandError(no_field_advice(group), ExitCode.USAGE)
            if not choice.records and self._given.names_streams:
                self._say(f"There is no record in {inputs_label(group)}.")

    def look_at(self, samplers: Mapping[str, Sampler]) -> None:
        for prefix, group in self._to_choose_for(samplers).items():
            choice = choice_from([samplers[file] for file in group], self._reading)
            if choice.fields:
                self._adopt(prefix, group, choice)
            elif choice.records > 1 and prefix not in self.choices:  # One may be a header.
                self._say(f"So far, {no_field_advice(group)}")

    def _prefix_of(self, file: str) -> str:
        if file not in self._prefixes:
            self._prefixes[file] = self._given.prefix or default_prefix(file)
        return self._prefixes[file]

    def _to_choose_for(self, files: Iterable[str]) -> dict[str, list[str]]:
        groups = defaultdict(list)
        for file in files:
            prefix = self._prefix_of(file)
            records = self.choices.get(prefix, Choice()).records
            if self._needs_choice(prefix) and records < _CONVINCING_RECORDS:
                groups[prefix].append(file)
        return groups

    def _needs_choice(self, prefix: str) -> bool:
        return not (self._given.fields or self._feed(prefix))

    def _feed(self, prefix: str) -> Feed | None:
        given = self._given
        if given.feed or given.fields or self.saved_feeds is None:
            return given.feed
        saved = self.saved_feeds.named(prefix)
        if saved and given.by:
            message = f"--by goes with --fields; the feed that is saved as {prefix} has its own"
            raise CommandError(message, ExitCode.USAGE)
        return saved

    def _adopt(self, prefix: str, files: Sequence[str], choice: Choice) -> None:
        known = self.choices.get(prefix, Choice())
        self.choices[prefix] = choice = known.extended(choice)
        if (choice.fields, choice.time_field) != (known.fields, known.time_field):
            self._options[prefix] = self._with(prefix, None, choice)
            self._announce(files, prefix, choice)

    def _decided(self, file: str, prefix: str) -> Options | None:
        """Without a look at the file."""
        given = self._given
        if feed := self._feed(prefix):
            if not given.feed:
                label = inputs_label([file])
                self._say(f"Reading {label} with the feed that is saved as {prefix}.")
            return self._with(prefix, feed, Choice())
        if not self._needs_choice(prefix):
            return self._with(prefix, None, Choice())
        if earlier := self.choices.get(prefix):
            self._announce([file], prefix, earlier)
            return self._with(prefix, None, earlier)
        return None

    def _with(self, prefix: str, feed: Feed | None, choice: Choice) -> Options:
        given = self._given
        fields = None if feed else self._fields(choice)
        return given.reading.options(
            feed,
            fields=fields,
            prefix=prefix,
            by=given.by,
            are_chosen=not (feed or given.fields),
            found_time=None if given.reading.time_field else choice.time_field,
        )

    def _fields(self, choice: Choice) -> tuple[str, ...]:
        others = tuple(name for name in choice.fields if name != self._given.by)
        return self._given.fields or others or choice.fields

    def _announce(self, files: Sequence[str], prefix: str, choice: Choice) -> None:
        given = self._given
        time_field = given.reading.time_field or choice.time_field
        chosen = {
            "--prefix": prefix if given.names_streams else None,
            "--fields": ",".join(self._fields(choice)),
            "--time-field": time_field,
        }
        self._say(announcement(files, chosen))
        if not self._has_advised:
            self._has_advised = True
            self._say(how_to_change(files[0]))
        if choice.has_ids_in_paths:
            self._say("Many paths hold ids. With path:route in --fields, /users/7 is /users/:id.")
        if given.names_streams and not (choice.has_times or time_field):
            self._say(
                f"No time was found in {inputs_label(files)}, so its events count as they "
                f"arrive.\n{time_advice(files[0])}"
            )

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            warn(*text.rstrip().split("\n"))
