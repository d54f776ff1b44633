"""A stream's settings and the rules between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from entropyd.core.durations import format_duration, parse_duration
from entropyd.core.errors import Code, EntropydError

Given: TypeAlias = Mapping[str, Any]
"""Some settings, in their JSON form."""

MAX_STEP_S = 86_400
MAX_WINDOWS = 8
MAX_STEPS = 100_000  # in a window, and in the history
MAX_LATENESS_S = 3_650 * 86_400
MAX_SYMBOLS = 10**9
MAX_SHARDS = 64
SENSITIVITIES = {"off": 0.0, "low": 0.7, "normal": 1.0, "high": 1.4}
"""What each multiplies change scores by."""
Kind: TypeAlias = Literal["surge", "scatter", "new_symbols", "shift", "volume", "silence"]
KINDS: tuple[Kind, ...] = get_args(Kind)
"""Of changes."""
HISTORIES = ("history", "hourly_history", "daily_history")

_JSON_TYPES: dict[str, tuple[type, ...]] = {
    **dict.fromkeys((*HISTORIES, "max_symbols", "shards"), (int,)),
    **dict.fromkeys(("step", "expire"), (str, type(None))),
    **dict.fromkeys(("windows", "kinds"), (list,)),
    "lateness": (str,),
    **dict.fromkeys(("all_time", "habits"), (bool,)),
    "sensitivity": (str,),
}


@dataclass(frozen=True, slots=True)
class Settings:
    step_s: int | None = 60
    windows_s: tuple[int, ...] = (300,)
    history: int = 1_440
    lateness_s: int = 300
    all_time: bool = True
    max_symbols: int = 10_000_000
    hourly_history: int = 336
    daily_history: int = 400
    sensitivity: str = "normal"
    expire_s: int | None = None
    shards: int = 1
    habits: bool = True
    ignored_kinds: tuple[Kind, ...] = ()
    """Stored in place of `kinds`, so that a kind which a later release adds will count."""

    @property
    def lengths_s(self) -> tuple[int, int, int]:
        """Of a step, an hour and a day, each rounded up to a whole number of the one before."""
        step = self.step_s or 1
        hour = -(-3_600 // step) * step
        return step, hour, -(-86_400 // hour) * hour

    def as_json(self) -> dict[str, Any]:
        return {
            "step": None if self.step_s is None else format_duration(self.step_s),
            "windows": [format_duration(window) for window in self.windows_s],
            "history": self.history,
            "hourly_history": self.hourly_history,
            "daily_history": self.daily_history,
            "lateness": format_duration(self.lateness_s),
            "all_time": self.all_time,
            "max_symbols": self.max_symbols,
            "sensitivity": self.sensitivity,
            "expire": None if self.expire_s is None else format_duration(self.expire_s),
            "shards": self.shards,
            "habits": self.habits,
            "kinds": [kind for kind in KINDS if kind not in self.ignored_kinds],
        }

    def changed(self, given: Given) -> "Settings":
        """Apply settings in their JSON form, leaving the others as they are."""
        for name, value in given.items():
            _require(name in _JSON_TYPES, f"there is no setting named {name[:40]!r}")
            items = value if isinstance(value, list) else ()
            is_typed = type(value) in _JSON_TYPES[name] and all(type(i) is str for i in items)
            _require(is_typed, f"{name} has the wrong type")
        merged = self.as_json() | dict(given)
        step = None if merged["step"] is None else _seconds("step", merged["step"])
        if step is not None:
            _require(1 <= step <= MAX_STEP_S, "step must be from 1s to 1d, or null")
        if "windows" in given:
            windows = {_seconds("windows", window) for window in given["windows"]}
        elif step is None:
            windows = set()
        else:
            # Whoever sets only the step should not be refused over a window they never named.
            windows = {min(-(-window // step), MAX_STEPS) * step for window in self.windows_s}
        for kind in merged["kinds"]:
            _require(kind in KINDS, f"kinds can hold {', '.join(KINDS)}, and not {kind[:40]!r}")
        settings = Settings(
            step_s=step,
            windows_s=tuple(sorted(windows)),
            history=merged["history"],
            lateness_s=_seconds("lateness", merged["lateness"]),
            all_time=merged["all_time"],
            max_symbols=merged["max_symbols"],
            hourly_history=merged["hourly_history"],
            daily_history=merged["daily_history"],
            sensitivity=merged["sensitivity"],
            expire_s=None if merged["expire"] is None else _seconds("expire", merged["expire"]),
            shards=merged["shards"],
            habits=merged["habits"],
            ignored_kinds=tuple(kind for kind in KINDS if kind not in merged["kinds"]),
        )
        settings._validate()
        return settings

    def _validate(self) -> None:
        for name in HISTORIES:
            _require(0 <= getattr(self, name) <= MAX_STEPS, f"{name} must be from 0 to {MAX_STEPS}")
        _require(self.sensitivity in SENSITIVITIES, "sensitivity must be off, low, normal or high")
        _require(self.lateness_s <= MAX_LATENESS_S, "lateness must be at most 3650d")
        _require(
            self.expire_s is None or 1 <= self.expire_s <= MAX_LATENESS_S,
            "expire must be from 1s to 3650d, or null",
        )
        _require(1 <= self.max_symbols <= MAX_SYMBOLS, f"max_symbols must be 1 to {MAX_SYMBOLS}")
        _require(1 <= self.shards <= MAX_SHARDS, f"shards must be from 1 to {MAX_SHARDS}")
        _require(len(self.windows_s) <= MAX_WINDOWS, f"at most {MAX_WINDOWS} windows are allowed")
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
                rest == 0 and 1 <= steps <= MAX_STEPS,
                f"window {format_duration(window)} must be a multiple of the step "
                f"({format_duration(self.step_s)}), from 1 to {MAX_STEPS} steps long",
            )


def _seconds(name: str, text: str) -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise EntropydError(Code.INVALID_SETTINGS, f"{name}: {error}") from None


def _require(holds: bool, detail: str) -> None:
    if not holds:
        raise EntropydError(Code.INVALID_SETTINGS, detail)
