"""A stream's settings. Their checks, their flags and their OpenAPI all come from `Settings`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from entropyd.core.durations import format_duration, parse_duration
from entropyd.core.errors import Code, EntropydError

Given: TypeAlias = Mapping[str, Any]
"""Some settings, in their JSON form."""

MAX_STEP_S = 86_400
MAX_SHARDS = 64
_MAX_WINDOWS = 8
_MAX_STEPS = 100_000  # in a window, and in the history
_TEN_YEARS_S = 3_650 * 86_400
SENSITIVITIES = {"off": 0.0, "low": 0.7, "normal": 1.0, "high": 1.4}
"""What each multiplies change scores by."""
Kind: TypeAlias = Literal["surge", "scatter", "new_symbols", "shift", "volume", "silence"]
KINDS: tuple[Kind, ...] = get_args(Kind)
"""Of changes."""


class ValueType:
    """How a value is written in JSON and as a flag, and what it may be."""

    metavar = "N"
    rule: str
    schema: dict[str, Any]

    def stored(self, given: Any) -> Any:
        """From JSON. Raises ValueError or TypeError if it breaks the rule."""
        raise NotImplementedError

    def as_json(self, stored: Any) -> Any:
        return stored

    def from_flag(self, text: str) -> Any:
        """To JSON, unchecked."""
        return None if text.lower() in ("none", "null") else text


class _Number(ValueType):
    def __init__(self, least: int, most: int) -> None:
        self._range = range(least, most + 1)
        self.rule = f"a whole number from {least:,} to {most:,}"
        self.schema = {"type": "integer", "minimum": least, "maximum": most}

    def stored(self, given: Any) -> int:
        if type(given) is not int or given not in self._range:
            raise ValueError
        return given

    def from_flag(self, text: str) -> Any:
        return int(text) if text.isdecimal() else text


class _Choice(ValueType):
    def __init__(self, *choices: str | bool) -> None:
        self._by_name = {json.dumps(choice).strip('"'): choice for choice in choices}
        *others, last = self._by_name
        self.metavar, self.rule = "|".join(self._by_name), f"{', '.join(others)} or {last}"
        self.schema = {"enum": list(choices)}

    def stored(self, given: Any) -> Any:
        if not any(type(given) is type(it) and given == it for it in self._by_name.values()):
            raise ValueError
        return given

    def from_flag(self, text: str) -> Any:
        return self._by_name.get(text.lower(), text)


class _Duration(ValueType):
    metavar = "DURATION"

    def __init__(self, least_s: int, most_s: int, *, may_be_null: bool = False) -> None:
        self._seconds, self._may_be_null = _Number(least_s, most_s), may_be_null
        self.rule = f"a duration from {least_s}s to {format_duration(most_s)}"
        self.rule += ", or null" * may_be_null
        self.schema = {"type": ["string", "null"] if may_be_null else "string"}

    def stored(self, given: Any) -> int | None:
        if given is None and self._may_be_null:
            return None
        return self._seconds.stored(parse_duration(given))

    def as_json(self, stored: int | None) -> str | None:
        return None if stored is None else format_duration(stored)


class _List(ValueType):
    metavar = "A,B"

    def __init__(self, item: ValueType, most: int) -> None:
        self._item, self._most = item, most
        self.rule = f"a list of at most {most}, each {item.rule}"
        self.schema = {"type": "array", "items": item.schema}

    def stored(self, given: Any) -> tuple[Any, ...]:
        if type(given) is not list or len(items := set(map(self._item.stored, given))) > self._most:
            raise ValueError
        return tuple(sorted(items))

    def as_json(self, stored: tuple[Any, ...]) -> list[Any]:
        return list(map(self._item.as_json, stored))

    def from_flag(self, text: str) -> Any:
        return [] if text.lower() == "none" else text.replace(",", " ").split() or text


class _Kinds(_List):
    """What is stored is the others, so that a kind which a later release adds will count."""

    def __init__(self) -> None:
        super().__init__(_Choice(*KINDS), len(KINDS))

    def stored(self, given: Any) -> tuple[Kind, ...]:
        return tuple(self.as_json(super().stored(given)))

    def as_json(self, stored: tuple[Any, ...]) -> list[Kind]:
        return [kind for kind in KINDS if kind not in stored]

    def from_flag(self, text: str) -> Any:
        return list(KINDS) if text == "all" else super().from_flag(text)


class Setting(NamedTuple):
    name: str
    type: ValueType
    description: str


def _setting(name: str, default: Any, type: ValueType, description: str) -> Any:
    return field(default=default, metadata={"setting": Setting(name, type, description)})


_KEPT = _Number(0, _MAX_STEPS)
_SWITCH = _Choice(True, False)


@dataclass(frozen=True, slots=True)
class Settings:
    """The fields' names and order are those that are stored."""

    step_s: int | None = _setting(
        "step", 60, _Duration(1, MAX_STEP_S, may_be_null=True), "With none, only all time is kept."
    )
    windows_s: tuple[int, ...] = _setting(
        "windows",
        (300,),
        _List(_Duration(1, _MAX_STEPS * MAX_STEP_S), _MAX_WINDOWS),
        "Those kept running, each a multiple of the step.",
    )
    history: int = _setting("history", 1_440, _KEPT, "Steps kept.")
    lateness_s: int = _setting(
        "lateness", 300, _Duration(0, _TEN_YEARS_S), "How long a step waits for stragglers."
    )
    all_time: bool = _setting("all_time", True, _SWITCH, "Whether to keep all-time counts.")
    max_symbols: int = _setting(
        "max_symbols", 10_000_000, _Number(1, 10**9), "Symbols in one count table."
    )
    hourly_history: int = _setting("hourly_history", 336, _KEPT, "Hours kept.")
    daily_history: int = _setting("daily_history", 400, _KEPT, "Days kept.")
    sensitivity: str = _setting(
        "sensitivity", "normal", _Choice(*SENSITIVITIES), "Of changes. With off, none is found."
    )
    expire_s: int | None = _setting(
        "expire",
        None,
        _Duration(1, _TEN_YEARS_S, may_be_null=True),
        "Delete the stream after this long with no write.",
    )
    shards: int = _setting(
        "shards", 1, _Number(1, MAX_SHARDS), "Parts to spread a new stream over, on a Cluster."
    )
    habits: bool = _setting(
        "habits", True, _SWITCH, "Whether incidents that keep coming are passed over."
    )
    ignored_kinds: tuple[Kind, ...] = _setting(
        "kinds", (), _Kinds(), "Those that count as changes."
    )

    @property
    def lengths_s(self) -> tuple[int, int, int]:
        """Of a step, an hour and a day, each rounded up to a whole number of the one before."""
        step = self.step_s or 1
        hour = -(-3_600 // step) * step
        return step, hour, -(-86_400 // hour) * hour

    def as_json(self) -> dict[str, Any]:
        return {it.name: it.type.as_json(getattr(self, field)) for field, it in SETTINGS.items()}

    def changed(self, given: Given) -> "Settings":
        """Apply settings in their JSON form, leaving the others as they are."""
        settings = replace(self, **dict(_stored(name, value) for name, value in given.items()))
        if "windows" not in given:
            # Whoever sets only the step should not be refused over a window they never named.
            step = settings.step_s
            windows = {min(-(-it // step), _MAX_STEPS) * step for it in self.windows_s if step}
            settings = replace(settings, windows_s=tuple(sorted(windows)))
        settings._check_together()
        return settings

    def _check_together(self) -> None:
        if self.step_s is None:
            _require(not self.windows_s, "windows need a step")
            _require(self.all_time, "with no step and all_time false, nothing would be counted")
            return
        _require(
            self.all_time or bool(self.windows_s) or self.history > 0,
            "with no window, no history and all_time false, nothing would be counted",
        )
        for window in self.windows_s:
            steps, rest = divmod(window, self.step_s)
            _require(
                rest == 0 and steps <= _MAX_STEPS,
                f"window {format_duration(window)} must be a multiple of the step "
                f"({format_duration(self.step_s)}), from 1 to {_MAX_STEPS} steps long",
            )


SETTINGS: dict[str, Setting] = {each.name: each.metadata["setting"] for each in fields(Settings)}
"""By the name of its field."""


def _stored(name: str, given: Any) -> tuple[str, Any]:
    for field_name, setting in SETTINGS.items():
        if setting.name == name:
            try:
                return field_name, setting.type.stored(given)
            except (TypeError, ValueError):
                detail = f"{name} must be {setting.type.rule}, not {json.dumps(given)[:60]}"
                raise EntropydError(Code.INVALID_SETTINGS, detail) from None
    raise EntropydError(Code.INVALID_SETTINGS, f"there is no setting named {name[:40]!r}")


def _require(holds: bool, detail: str) -> None:
    if not holds:
        raise EntropydError(Code.INVALID_SETTINGS, detail)
