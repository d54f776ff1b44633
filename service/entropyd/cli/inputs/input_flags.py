"""The options that say how to read a log, which every command that counts one shares."""

import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from entropyd.cli import flags

if TYPE_CHECKING:
    from entropyd.formats import Feed, Options


@dataclass(frozen=True)
class ReadingFlags:
    time_field: Annotated[
        str | None,
        flags.source("--time-field", "NAME", "The field with each event's time, or none."),
    ] = None
    format: flags.Format = None
    pattern: flags.Pattern = None
    encoding: flags.Encoding = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        flags.source("--date-order", "ORDER", "For dates such as 01/02/26: dmy, mdy or ymd."),
    ] = None
    timezone: Annotated[
        str | None,
        flags.source("--timezone", "NAME", "For times with no offset. Else this machine's."),
    ] = None

    def options(self, feed: "Feed | None", **more: Any) -> "Options":
        """A feed's options, if there is one, with these flags and `more` in their place."""
        from entropyd.cli.inputs.feeds import checked_options

        return checked_options(
            feed.options if feed else None,
            time_field=self.time_field,
            format=self.format,
            pattern=self.pattern,
            encoding=self.encoding,
            date_order=self.date_order,
            timezone=self.timezone,
            **more,
        )


@dataclass(frozen=True)
class InputFlags(ReadingFlags):
    feed: Annotated[
        Path | None, flags.streams("--feed", "FILE", "Count as this definition of a feed says.")
    ] = None
    strict: Annotated[
        bool, flags.source("--strict", None, "Count nothing if any record would be skipped.")
    ] = False
    where: flags.Where = None
    pseudonym_key: flags.PseudonymKey = None
    pseudonym_key_file: flags.PseudonymKeyFile = None

    def options(self, feed: "Feed | None", **more: Any) -> "Options":
        return super().options(feed, where=flags.filters(self.where) or None, **more)

    def key(self) -> bytes | None:
        """The one for a feed's pseudonyms."""
        return flags.pseudonym_key(self.pseudonym_key, self.pseudonym_key_file)

    def key_or_random(self) -> bytes:
        """For commands that store nothing, where any pseudonyms give the same figures."""
        return self.key() or secrets.token_bytes()
