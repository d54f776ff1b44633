"""A feed's definition: checked whole, and turned into options for reading."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from entropyd.core.config import Limits
from entropyd.core.errors import Code, EntropydError
from entropyd.core.settings import Settings
from entropyd.formats import shapes
from entropyd.formats.batch import describe, symbol_text
from entropyd.formats.options import Options
from entropyd.formats.patterns import compiled
from entropyd.formats.shapes import Condition, Plan, Pseudonyms, Shaper, Source
from entropyd.formats.templates import template
from entropyd.formats.text import text_lines

MAX_FEED_BYTES = 2**16

_READING = ("time_field", "timezone", "pattern", "format", "encoding", "date_order")
_KEYS = ("streams", "by", "ignore", "only", "count_field", "settings", "prefix", *_READING)
_SHAPES = ("route", "subnet", "lower", "replace", "pseudonym", "template")
_PLAIN_SHAPES: dict[str, Shaper] = {"route": shapes.route, "lower": str.lower, "template": template}
_KEY = re.compile(r"[A-Za-z0-9_@][A-Za-z0-9._@-]{0,99}")
_MAX_LISTED = 32
_KINDS = {dict: "an object", list: "an array", str: "text", int: "a whole number"}

_T = TypeVar("_T")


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
        lines = text_lines([body], None, MAX_FEED_BYTES, MAX_FEED_BYTES)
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
    given = _object(definition, "the feed", _KEYS)
    builder = _Builder(key, pseudonyms)
    listed = _typed(given.get("streams"), dict, "streams")
    if not 0 < len(listed) <= limits.max_fields:
        raise _wrong("streams", f"it must have 1 to {limits.max_fields} entries")
    shared = _settings(given.get("settings", {}), "settings", {}, defaults)
    streams, settings = {}, {}
    for name, entry in listed.items():
        if not _KEY.fullmatch(name):
            raise _wrong("streams", f"{describe(name)} must be letters, digits and . _ @ -")
        place = f"streams.{name}"
        stream = _object(entry, place, ("fields", "shape", "settings"))
        streams[name] = builder.sources(stream.get("fields", [name]), stream.get("shape"), place)
        settings[name] = _settings(
            stream.get("settings", {}), f"{place}.settings", shared, defaults
        )
    by = builder.source(given["by"], None, "by") if "by" in given else None
    texts = {name: _typed(given[name], str, name) for name in _READING if name in given}
    count_field = _field(given["count_field"], "count_field") if "count_field" in given else None
    ignore, only = (_conditions(given.get(name, []), name) for name in ("ignore", "only"))
    builder.check_privacy()
    fields = tuple(dict.fromkeys(each.field for sources in streams.values() for each in sources))
    plan = Plan(streams, by, ignore, only, count_field, key if key and builder.private else b"")
    with _blaming("streams"):
        options = Options(fields, prefix, by and by.field, plan=plan, limits=limits)
    for name, text in texts.items():
        with _blaming(name):
            options = replace(options, **{name: text})  # type: ignore[arg-type]
    return Feed(
        {"prefix": prefix} | {k: v for k, v in given.items() if k != "prefix"}, options, settings
    )


class _Builder:
    def __init__(self, key: bytes | None, pseudonyms: Pseudonyms | None) -> None:
        self._key = key
        self._pseudonyms = pseudonyms
        self._revealed: dict[str, str] = {}
        self.private: set[str] = set()

    def sources(self, fields: Any, shape: Any, place: str) -> tuple[Source, ...]:
        listed = _list([fields] if isinstance(fields, str) else fields, f"{place}.fields")
        if not listed:
            raise _wrong(f"{place}.fields", "it must name a field")
        return tuple(
            self.source(each, shape, f"{place}.fields[{at}]", f"{place}.shape")
            for at, each in enumerate(listed)
        )

    def source(self, given: Any, shape: Any, place: str, shape_place: str = "") -> Source:
        """A field is its name, or an object that gives it a shape of its own."""
        if isinstance(given, dict):
            own = _object(given, place, ("field", "shape"))
            given = own.get("field")
            if "shape" in own:
                shape, shape_place = own["shape"], f"{place}.shape"
        field = _field(given, place)
        listed = [] if shape is None else shape if isinstance(shape, list) else [shape]
        named = [self._shaper(each, shape_place) for each in _list(listed, shape_place)]
        names, shapers = [name for name, _ in named], [shaper for _, shaper in named]
        foresee = None
        if "pseudonym" in names:
            self.private.add(field)
            if self._pseudonyms:
                foresee = shapes.fetching(self._pseudonyms, shapers[: names.index("pseudonym")])
        elif set(names) <= {"lower"}:
            self._revealed.setdefault(field, place)
        return Source(field, shapes.chained(shapers), foresee)

    def check_privacy(self) -> None:
        for field in sorted(self.private.intersection(self._revealed)):
            raise _wrong(
                self._revealed[field],
                f"it would store {describe(field)} as it is, though another place makes a "
                'pseudonym of it. Write {"field": ..., "shape": "pseudonym"} here too',
            )

    def _shaper(self, given: Any, place: str) -> tuple[str, Shaper]:
        name = given
        settings: dict[str, Any] = {}
        if isinstance(given, dict) and len(given) == 1:
            [(name, settings)] = given.items()
        if name not in _SHAPES:
            raise _wrong(place, f"it must be one of {', '.join(_SHAPES)}, not {describe(name)}")
        place = f"{place}.{name}"
        takes = {"subnet": ("ipv4", "ipv6"), "replace": ("pattern", "with")}.get(name, ())
        settings = _object(settings, place, takes)
        if name == "subnet":
            lengths = []
            for kind, usual, most in ("ipv4", 24, 32), ("ipv6", 48, 128):
                lengths.append(_typed(settings.get(kind, usual), int, f"{place}.{kind}"))
                if not 0 <= lengths[-1] <= most:
                    raise _wrong(f"{place}.{kind}", f"it must be from 0 to {most}")
            return name, shapes.subnet(*lengths)
        if name == "replace":
            texts = [_typed(settings.get(part), str, f"{place}.{part}") for part in takes]
            with _blaming(place):
                return name, shapes.replace(*texts)
        if name in _PLAIN_SHAPES:
            return name, _PLAIN_SHAPES[name]
        if self._key is None:
            raise EntropydError(
                Code.INVALID_FEED, f"{place}: it needs a key; give one with --pseudonym-key-file"
            )
        return name, self._pseudonyms.of if self._pseudonyms else shapes.pseudonym(self._key)


def _conditions(given: Any, place: str) -> tuple[Condition, ...]:
    found = []
    for at, entry in enumerate(_list(given, place)):
        here = f"{place}[{at}]"
        condition = _object(entry, here, ("field", "matches", "equals"))
        field = _field(condition.get("field"), f"{here}.field")
        if ("matches" in condition) == ("equals" in condition):
            raise _wrong(here, "it must have either matches or equals")
        if "matches" in condition:
            pattern = _typed(condition["matches"], str, f"{here}.matches")
            with _blaming(f"{here}.matches"):
                found.append(Condition(field, compiled(pattern).is_in))
            continue
        values = condition["equals"]
        texts = set(map(symbol_text, values if isinstance(values, list) else [values]))
        if None in texts:
            raise _wrong(f"{here}.equals", "it must be text, a number, a boolean or a list of them")
        found.append(Condition(field, texts.__contains__))
    return tuple(found)


def _settings(given: Any, place: str, shared: dict[str, Any], defaults: Settings) -> dict[str, Any]:
    merged: dict[str, Any] = shared | _typed(given, dict, place)
    with _blaming(place):
        defaults.changed(merged)
    return merged


def _field(given: Any, place: str) -> str:
    name = _typed(given, str, place)
    with _blaming(place):
        Options((name,))
    return name


def _object(given: Any, place: str, keys: tuple[str, ...]) -> dict[str, Any]:
    for key in _typed(given, dict, place):
        if key not in keys:
            known = f"its keys are {', '.join(keys)}" if keys else "it takes none"
            raise _wrong(place, f"{describe(key)} is unknown; {known}")
    return {key: value for key, value in given.items() if value is not None}


def _list(given: Any, place: str) -> list[Any]:
    if len(listed := _typed(given, list, place)) > _MAX_LISTED:
        raise _wrong(place, f"it may have at most {_MAX_LISTED} entries")
    return listed


def _typed(given: Any, kind: type[_T], place: str) -> _T:
    if type(given) is not kind:
        found = "is missing" if given is None else f"is {describe(given)}"
        raise _wrong(place, f"it must be {_KINDS[kind]}, and {found}")
    return given


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except (EntropydError, ValueError) as error:
        raise _wrong(place, str(error)) from None


def _wrong(place: str, why: str) -> EntropydError:
    return EntropydError(Code.INVALID_FEED, f"{place}: {why}")
