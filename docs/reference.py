"""Writes docs/reference.md from the code. `make docs` runs it, and a test keeps it current."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, get_args

import typer
from fastapi import FastAPI

from entropyd.api import metrics
from entropyd.api.openapi import describe
from entropyd.api.replies import CATALOGUE
from entropyd.api.routes import ROUTERS
from entropyd.cli import app
from entropyd.cli.flags import FIRST_HEADING, spelled
from entropyd.core.names import NAME_RULE
from entropyd.core.settings import SETTINGS, Settings
from entropyd.estimation.reading import WarningCode
from entropyd.formats.logs.catalogue import IN_ORDER

_ALERTS = Path(__file__).parents[1] / "deploy/prometheus/alerts.yml"
_REPLIES = "Receipt", "Reading", "Change", "Incident", "Cause", "Records", "Comparison"
_OPENING = """# Reference

This page is made from the code. A running service's `/docs` also describes the other
replies, and lets you try each route.

Every flag is also a variable, so `--time-field` is `ENTROPYD_TIME_FIELD`. Commands exit with 0 when
done, 1 on failure, 2 for wrong usage, 3 if the service is away, and 4 for an unsound stream."""


def _line(text: str) -> str:
    """Markdown would take a bare backslash or angle bracket for markup."""
    words = " ".join(text.split())
    return re.sub(r"(`[^`]*`)|([\\<*])", lambda it: it[1] or f"\\{it[2]}", words)


def _item(name: str, text: str) -> str:
    return f"- `{name}` {_line(text)}".rstrip()


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names) + "."


def _section(heading: str, items: Iterable[str], opening: str = "") -> str:
    return "\n\n".join(filter(None, [heading, opening, "\n".join(items)]))


def _options(command: Any) -> list[Any]:
    return [each for each in command.params if each.opts[0].startswith("--")]


def _flag(option: Any) -> str:
    has_default = option.default not in (None, False)
    text = option.help + (f" [default: {option.default}]" if has_default else "")
    name = option.opts[0] if option.is_flag else f"{option.opts[0]} {option.metavar}"
    return _item(name, re.sub(r"\s*\[default: (.*)\]", r" (`\1`)", text))


def _commands() -> Iterator[str]:
    commands: dict[str, Any] = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    yield _section(
        "## Commands",
        (_item(name, it.help.split("\n\n")[0]) for name, it in commands.items()),
        "`entropyd COMMAND --help` adds examples.",
    )
    serving: dict[str, list[str]] = defaultdict(list, {FIRST_HEADING: []})
    for option in _options(commands["serve"]):
        if not option.opts[0].startswith("--default-"):
            serving[option.rich_help_panel].append(_flag(option))
    yield "## Flags of serve\n\nDefaults are in brackets."
    yield from (_section(f"### {heading}", flags) for heading, flags in serving.items())

    users: dict[str, list[str]] = defaultdict(list)
    for name, command in commands.items():
        for option in _options(command) if name not in ("serve", "demo") else ():
            if name != "configure" or option.opts[0][2:].replace("-", "_") not in _settings():
                users[_flag(option)].append(name)
    items = (f"{flag} *{','.join(names)}*" for flag, names in sorted(users.items()))
    yield _section("## Flags of the other commands", items)


def _settings() -> dict[str, str]:
    defaults = Settings().as_json()
    return {
        it.name: f"{it.description} Give {it.type.rule}. (`{spelled(defaults[it.name])}`)"
        for it in SETTINGS.values()
    }


def _routes() -> Iterator[str]:
    routes, parameters = [], defaultdict[str, Counter[str]](Counter)
    service = FastAPI()
    for router in ROUTERS:
        service.include_router(router)
    document = describe(service)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            queries = [it for it in operation.get("parameters", ()) if it["in"] == "query"]
            names = "?" * bool(queries) + "&".join(each["name"] for each in queries)
            summary = operation.get("description", f"{operation['summary']}.").split("\n\n")[0]
            routes.append(_item(f"{method.upper()} {path}{names}", summary))
            for each in queries:
                parameters[each["name"]][each.get("description", "")] += 1
    yield _section("## Routes", routes, f"A stream's name is {NAME_RULE}.")
    meanings = {name: texts.most_common(1)[0][0] for name, texts in sorted(parameters.items())}
    del meanings["limit"]  # Each route has its own.
    yield _section("### Parameters", (_item(*each) for each in meanings.items() if each[1]))
    yield "## Replies"
    for name in _REPLIES:
        fields = document["components"]["schemas"][name]["properties"].items()
        yield _section(f"### {name}", (_item(key, it.get("description", "")) for key, it in fields))


def _layouts() -> Iterator[str]:
    fields: dict[str, dict[str, None]] = defaultdict(dict)
    for layout in IN_ORDER:
        fields[layout.name] |= dict.fromkeys(layout.fields)
    return (f"- {name}: {_names(own)}" for name, own in sorted(fields.items()) if own)


def _metrics() -> Iterator[str]:
    text = metrics.ServiceMetrics().render().decode() + metrics.gauge_headings()
    return (_item(*each) for each in sorted(re.findall(r"^# HELP (\S+) (.*)", text, re.M)))


def reference() -> str:
    errors = (_item(f"{status} {code}", f"{title}.") for code, (status, title) in CATALOGUE.items())
    alerts = re.findall(r"- alert: (\w+)", _ALERTS.read_text())
    sections = [
        _OPENING,
        *_commands(),
        _section(
            "## Settings of a stream",
            (_item(*each) for each in _settings().items()),
            "`PUT /v1/streams/{stream}` and `entropyd configure` set them. For new streams, so do "
            "`serve --default-step` and the like. `step`, `all_time` and `shards` cannot change "
            "once there are events.",
        ),
        *_routes(),
        _section(
            "## Errors",
            errors,
            "Each is an RFC 9457 problem document, whose `detail` has the cause.",
        ),
        _section(
            "## Warnings of a reading",
            [_names(get_args(WarningCode))],
            "Each has a `detail` that says what to do.",
        ),
        _section(
            "## Metrics",
            _metrics(),
            "A stream's have the labels `stream` and, for readings, `window`.",
        ),
        _section("## Fields of each log format", _layouts()),
        _section("## Alert rules", [_names(alerts)]),
    ]
    return "\n\n".join(sections)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(reference() + "\n", "utf-8")
