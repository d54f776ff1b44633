"""Options under headings, each of which is also a variable."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any, NamedTuple, get_args

import typer
from typer.core import TyperCommand


class GroupedHelp(TyperCommand):
    """Lists options under their headings, which Typer's plain help ignores."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None) or "Other"
                groups.setdefault(heading, []).append(row)
        for heading, rows in groups.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


def group(heading: str) -> Callable[..., Any]:
    """Return a maker of options under a heading. Each option is also a variable."""

    def option(flag: str, metavar: str | None, text: str, **more: Any) -> Any:
        variable = "ENTROPYD_" + flag.removeprefix("--").replace("-", "_").upper()
        return typer.Option(
            flag,
            metavar=metavar,
            help=text,
            envvar=variable,
            show_envvar=False,
            rich_help_panel=heading,
            **more,
        )

    return option


class FlagGroup(NamedTuple):
    """Options that make one value. A parameter that is annotated with this gets that value."""

    options: dict[str, tuple[Any, Any]]
    """The annotation and the default of each, by name."""
    make: Callable[..., Any]


def _flag_group(annotation: Any) -> FlagGroup | None:
    if isinstance(annotation, type) and is_dataclass(annotation):
        own = inspect.signature(annotation).parameters.values()
        return FlagGroup({each.name: (each.annotation, each.default) for each in own}, annotation)
    return next((each for each in get_args(annotation) if isinstance(each, FlagGroup)), None)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Make options of each parameter that is a dataclass, or is annotated with a FlagGroup.

    Typer finds options in a function's signature, and has no way to share a group of them.
    """
    parameters: list[inspect.Parameter] = []
    groups: dict[str, FlagGroup] = {}
    for parameter in inspect.signature(command).parameters.values():
        if not (flags := _flag_group(parameter.annotation)):
            parameters.append(parameter)
            continue
        groups[parameter.name] = flags
        parameters += (
            parameter.replace(name=name, annotation=annotation, default=default)
            for name, (annotation, default) in flags.options.items()
        )

    def run(**values: Any) -> None:
        for name, flags in groups.items():
            values[name] = flags.make(**{it: values.pop(it) for it in flags.options})
        command(**values)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    )
    return run
