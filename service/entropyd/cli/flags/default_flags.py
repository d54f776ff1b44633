"""The options of `serve` that give new streams their settings."""

from dataclasses import dataclass
from typing import Annotated, Any

from entropyd.cli.flags import flag_values
from entropyd.cli.flags.grouping import group
from entropyd.core.errors import EntropydError
from entropyd.core.stream_settings import Settings

_defaults = group("Settings of new streams")

_SETTINGS = Settings().as_json()


@dataclass(frozen=True)
class DefaultFlags:
    default_step: Annotated[
        str, _defaults("--default-step", "DURATION", "none keeps all-time counts only.")
    ] = _SETTINGS["step"]
    default_windows: Annotated[
        str | None,
        _defaults(
            "--default-windows",
            "LIST",
            f"As in 5m,1h, or none. Without it, {_SETTINGS['windows'][0]} in whole steps.",
        ),
    ] = None
    default_history: Annotated[int, _defaults("--default-history", "N", "Steps kept.")] = _SETTINGS[
        "history"
    ]
    default_hourly_history: Annotated[
        int, _defaults("--default-hourly-history", "N", "Hours kept.")
    ] = _SETTINGS["hourly_history"]
    default_daily_history: Annotated[
        int, _defaults("--default-daily-history", "N", "Days kept.")
    ] = _SETTINGS["daily_history"]
    default_lateness: Annotated[
        str, _defaults("--default-lateness", "DURATION", "How long a step waits for stragglers.")
    ] = _SETTINGS["lateness"]
    default_all_time: Annotated[
        str, _defaults("--default-all-time", "BOOL", "false keeps no all-time counts.")
    ] = str(_SETTINGS["all_time"]).lower()
    default_max_symbols: Annotated[
        int, _defaults("--default-max-symbols", "N", "Symbols in one count table.")
    ] = _SETTINGS["max_symbols"]
    default_sensitivity: Annotated[
        str, _defaults("--default-sensitivity", "LEVEL", "Of changes: off, low, normal or high.")
    ] = _SETTINGS["sensitivity"]
    default_habits: Annotated[
        str, _defaults("--default-habits", "BOOL", "false passes over no recurring incident.")
    ] = str(_SETTINGS["habits"]).lower()
    default_kinds: Annotated[
        str, _defaults("--default-kinds", "A,B", "The kinds that count as changes, or all or none.")
    ] = "all"
    default_expire: Annotated[
        str | None, _defaults("--default-expire", "DURATION", "Delete a stream that is this idle.")
    ] = None
    default_shards: Annotated[
        int, _defaults("--default-shards", "N", "Parts to spread a stream over, on a Cluster.")
    ] = _SETTINGS["shards"]

    def settings(self) -> Settings:
        given: dict[str, Any] = {
            "step": None if self.default_step.lower() in ("none", "null") else self.default_step,
            "all_time": flag_values.boolean("--default-all-time", self.default_all_time),
            "history": self.default_history,
            "hourly_history": self.default_hourly_history,
            "daily_history": self.default_daily_history,
            "lateness": self.default_lateness,
            "max_symbols": self.default_max_symbols,
            "sensitivity": self.default_sensitivity,
            "habits": flag_values.boolean("--default-habits", self.default_habits),
            "kinds": flag_values.kinds(self.default_kinds),
            "shards": self.default_shards,
            "expire": None if self.default_expire == "none" else self.default_expire,
        }
        if (windows := self.default_windows) is not None:
            given["windows"] = [] if windows.lower() == "none" else flag_values.listed([windows])
        try:
            return Settings().changed(given)
        except EntropydError as error:
            raise flag_values.misuse("the --default options", error.detail) from None
