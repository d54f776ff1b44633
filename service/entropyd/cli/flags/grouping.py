"""Options under headings, each of which is also a variable."""

from collections.abc import Callable
from typing import Any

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
