"""A reader that finds the field with the time, where none is named and the format has none."""

from contextlib import suppress
from dataclasses import replace

from entropyd.core.errors import EntropydError
from entropyd.formats.choosing.choice import time_field_in
from entropyd.formats.choosing.kinds import is_usual_time_name
from entropyd.formats.counting.value_text import describe
from entropyd.formats.detection import Detected
from entropyd.formats.read_options import NO_TIME, Options
from entropyd.formats.reader import Parser, Reader
from entropyd.formats.survey import survey

_WITHOUT_OWN_TIME = "json", "csv", "tsv", "spaces", "logfmt", "cef", "pattern"
_SAMPLE_CHARS, _SAMPLE_RECORDS = 1_024, 3
"""Every request is sampled, so the sample is small, and grows only if it has too few records."""


class LogReader(Reader):
    def _start(self, detected: Detected) -> Parser:
        options = self._options
        may_have_one = detected.format in _WITHOUT_OWN_TIME and not detected.is_reply
        if not options.fields or options.time_name or not may_have_one:
            return super()._start(detected)
        header = f"{self._table.header_line}\n" if self._table else ""
        with suppress(EntropydError):  # Reading the whole will say what is wrong.
            self._options = replace(options, found_time=_time_field(header + self.head, options))
        parser, found = super()._start(detected), self._options.found_time
        is_used = options.time_field != NO_TIME and not options.in_order
        if found and is_used and not is_usual_time_name(found) and not options.outputs.secret:
            assert self._collector is not None
            self._collector.note(
                f"Records count at the time in {describe(found)}. If that is not when they "
                f"happened, set time_field to another field, or to {NO_TIME}."
            )
        return parser


def _time_field(head: str, options: Options) -> str | None:
    reading = Options(
        format=options.format, pattern=options.pattern, encoding="utf-8", limits=options.limits
    )
    chars = _SAMPLE_CHARS
    while True:
        is_whole = chars >= len(head)
        text = head if is_whole else head[: head.rfind("\n", 0, chars) + 1 or chars]
        found = survey(text.encode(errors="replace"), reading)
        records = max((values.total() for values in found.fields.values()), default=0)
        if is_whole or (found.format != "text" and records >= _SAMPLE_RECORDS):
            return time_field_in(found)
        chars *= 4
