"""A feed's definition: checked whole, and turned into options for reading."""

import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from entropyd.core.config import Limits
from entropyd.core.errors import Code, EntropydError
from entropyd.core.settings import Settings
from entropyd.formats import shapes
from entropyd.formats.batch import describe
from entropyd.formats.options import Options
from entropyd.formats.patterns import compiled
from entropyd.formats.shapes import Condition, Plan, Pseudonyms, Shaper, Source
from entropyd.formats.text import text_lines

if TYPE_CHECKING:
    from entropyd.formats.feed_definition import Filter, Shape, ShapedField

MAX_FEED_BYTES = 2**16

_READING = ("time_field", "timezone", "pattern", "format", "encoding", "date_order")
_KEY = re.compile(r"[A-Za-z0-9_@][A-Za-z0-9._@-]{0,99}")


@dataclass(frozen=True)
class Feed:
    definition: Mapping[str, Any]
    options: Options
    settings: Mapping[str, Mapping[str, Any]]
    """For new streams, by key, in their JSON form."""

    def pseudonyms_of(self, texts: Iterable[str]) -> list[str]:
        """Raises EntropydError for a feed that makes none."""
        plan = self.options.outputs
        if not plan.secret:
            raise EntropydError(Code.INVALID_PARAMETER, "this feed makes no pseudonyms")
        return list(map(shapes.pseudonym(plan.secret), texts))


def parse_feed(body: bytes) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [name for name, _ in pairs]
        if len(set(names)) < len(names):
            raise ValueError(f"{describe(max(names, key=names.count))} stands twice in one object")
        return dict(pairs)

    try:
        lines = text_lines(io.BytesIO(body), None, MAX_FEED_BYTES, MAX_FEED_BYTES)
        given = json.loads("\n".join(lines), object_pairs_hook=unique)
        json.dumps(given, ensure_ascii=False, allow_nan=False).encode()  # It must be storable.
        return given
    except (ValueError, RecursionError) as error:
        raise EntropydError(Code.INVALID_FEED, f"the feed is not JSON: {error}") from None


def feed_of(
    definition: Any,
    prefix: str,
    *,
    key: bytes | None,
    limits: Limits,
    defaults: Settings,
    pseudonyms: Pseudonyms | None = None,
) -> Feed:
    """Raises EntropydError, naming the place of the first mistake.

    `key` is for pseudonyms. With `pseudonyms`, they come from there, and any key will do.
    """
    from entropyd.formats.feed_definition import ShapedField, checked

    given, builder = checked(definition), _Builder(key, pseudonyms)
    if not 0 < len(given.streams) <= limits.max_fields:
        raise _wrong("streams", f"it must have 1 to {limits.max_fields} entries")
    with _blaming("settings"):
        defaults.changed(given.settings)
    streams, settings = {}, {}
    for name, stream in given.streams.items():
        if not _KEY.fullmatch(name):
            raise _wrong("streams", f"{describe(name)} must be letters, digits and . _ @ -")
        place, fields = f"streams.{name}", stream.fields or [ShapedField(field=name)]
        sources = (builder.source(each, stream.shape, place) for each in fields)
        streams[name] = tuple(each._replace(missing=stream.missing) for each in sources)
        settings[name] = given.settings | stream.settings
        with _blaming(f"{place}.settings"):
            defaults.changed(settings[name])
    by = builder.source(given.by, [], "by") if given.by else None
    builder.check_privacy()
    ignore, only = (tuple(map(_condition, filters)) for filters in (given.ignore, given.only))
    secret = key if key and builder.private else b""
    plan = Plan(streams, by, ignore, only, given.count_field, secret, given.sample)
    names = tuple(dict.fromkeys(each.field for sources in streams.values() for each in sources))
    with _blaming("streams"):
        options = Options(names, prefix, by and by.field, plan=plan, limits=limits)
    for name in _READING:
        with _blaming(name):
            options = replace(options, **{name: getattr(given, name)})
    kept = {name: it for name, it in definition.items() if name != "prefix" and it is not None}
    return Feed({"prefix": prefix} | kept, options, settings)


class _Builder:
    def __init__(self, key: bytes | None, pseudonyms: Pseudonyms | None) -> None:
        self._key = key
        self._pseudonyms = pseudonyms
        self._revealed: dict[str, str] = {}
        self.private: set[str] = set()

    def source(self, given: "ShapedField", shared: "list[Shape]", place: str) -> Source:
        listed = shared if given.shape is None else given.shape
        with _blaming(f"{place}.shape"):
            names, shapers = [shape.name for shape in listed], list(map(self._shaper, listed))
        foresee = None
        if "pseudonym" in names:
            self.private.add(given.field)
            if self._pseudonyms:
                foresee = shapes.fetching(self._pseudonyms, shapers[: names.index("pseudonym")])
        elif set(names) <= {"lower"}:
            self._revealed.setdefault(given.field.removesuffix(":lower"), place)
        return Source(given.field, shapes.chained(shapers), foresee)

    def check_privacy(self) -> None:
        for field in sorted(self.private.intersection(self._revealed)):
            raise _wrong(
                self._revealed[field],
                f"it would store {describe(field)} as it is, though another place makes a "
                'pseudonym of it. Write {"field": ..., "shape": "pseudonym"} here too',
            )

    def _shaper(self, shape: "Shape") -> Shaper:
        if shape.subnet:
            return shapes.subnet(shape.subnet.ipv4, shape.subnet.ipv6)
        if shape.replace:
            return shapes.replace(shape.replace.pattern, shape.replace.replacement)
        if shape.name in shapes.NAMED:
            return shapes.NAMED[shape.name]
        if self._key is None:
            raise ValueError("a pseudonym needs a key; give one with --pseudonym-key-file")
        return self._pseudonyms.of if self._pseudonyms else shapes.pseudonym(self._key)


def _condition(given: "Filter") -> Condition:
    if given.matches is not None:
        return Condition(given.field, compiled(given.matches).is_in)
    return Condition(given.field, set(given.equals or ()).__contains__)


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except (EntropydError, ValueError) as error:
        raise _wrong(place, str(error)) from None


def _wrong(place: str, why: str) -> EntropydError:
    return EntropydError(Code.INVALID_FEED, f"{place}: {why}")
