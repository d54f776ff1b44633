"""The flags of a stream's settings and of the service's limits, made from their models."""

from collections.abc import Collection
from dataclasses import fields
from typing import Annotated, Any

from entropyd.cli.flags import flag_values
from entropyd.cli.flags.grouping import FlagGroup, group
from entropyd.core.durations import format_duration
from entropyd.core.errors import EntropydError
from entropyd.core.service_config import MIB, Limits
from entropyd.core.stream_settings import SETTINGS, Settings

_MAX_DEPTH = 500  # well within Python's recursion limit


def spelled(setting: object) -> str:
    """From JSON, as its flag takes it."""
    if setting is None or setting == []:
        return "none"
    return ",".join(setting) if isinstance(setting, list) else str(setting).lower()


def settings_flags(
    heading: str, prefix: str = "", *, only: Collection[str] = (), show_defaults: bool = True
) -> FlagGroup:
    """Their value is the settings that were given, in their JSON form."""
    chosen = {it.name: it for it in SETTINGS.values() if not only or it.name in only}
    flags = {name: f"--{prefix}{name.replace('_', '-')}" for name in chosen}
    defaults = Settings().as_json()

    def given(**texts: str | None) -> dict[str, Any]:
        found = {}
        for name, setting in chosen.items():
            if (text := texts[name]) is not None:
                found[name] = setting.type.from_flag(text)
                try:
                    setting.type.stored(found[name])
                except (TypeError, ValueError):
                    rule = setting.type.rule.replace("null", "none")
                    raise flag_values.misuse(flags[name], f"give {rule}, not {text!r}") from None
        return found

    options = {}
    for name, it in chosen.items():
        default = "all" if name == "kinds" else spelled(defaults[name])
        text = it.description + f"  [default: {default}]" * show_defaults
        option = group(heading)(flags[name], it.type.metavar, text)
        options[name] = Annotated[str | None, option], None
    return FlagGroup(options, given)


def default_settings(given: dict[str, Any]) -> Settings:
    try:
        return Settings().changed(given)
    except EntropydError as error:
        raise flag_values.misuse("the --default options", error.detail) from None


def limit_flags() -> FlagGroup:
    """Their value is the Limits."""
    declared = {each.name: each.metadata["flag"] for each in fields(Limits)}

    def limits(**values: Any) -> Limits:
        for name, (flag, metavar, _, least) in declared.items():
            if metavar == "SIZE":
                values[name] = flag_values.size_bytes(flag, values[name])
            elif metavar == "DURATION":
                values[name] = flag_values.seconds(flag, values[name], least=least)
        if values["max_depth"] > _MAX_DEPTH:
            raise flag_values.misuse("--max-depth", f"it can be at most {_MAX_DEPTH}")
        return Limits(**values)

    options: dict[str, tuple[Any, Any]] = {}
    for name, (flag, metavar, description, least) in declared.items():
        default, option = getattr(Limits(), name), group("Limits")
        if metavar == "N":
            options[name] = Annotated[int, option(flag, metavar, description, min=least)], default
        else:
            text = f"{default // MIB}MiB" if metavar == "SIZE" else format_duration(default)
            options[name] = Annotated[str, option(flag, metavar, description)], text
    return FlagGroup(options, limits)
