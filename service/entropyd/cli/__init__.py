"""The `entropyd` command. Commands import what is slow inside their functions, to start fast."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from entropyd import __version__
from entropyd.cli import flags
from entropyd.cli.commands import backup, compare, demo, files, manage, send, serve, show
from entropyd.cli.flags import GroupedHelp
from entropyd.cli.terminal import CommandError, ExitCode, say, warn
from entropyd.core.errors import EntropydError, StartupError


class _Commands(TyperGroup):
    """Turns every failure that a user can cause into one line and an exit code."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # Python flushes standard output once more as it exits, and would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(ExitCode.BROKEN_PIPE) from None
        except (CommandError, EntropydError, StartupError, OSError) as error:
            warn(*f"error: {error}".split("\n"))
            code = error.exit_code if isinstance(error, CommandError) else ExitCode.FAILED
            raise typer.Exit(code) from None


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    # Rich's help breaks the examples' lines, and cuts long defaults short.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS: tuple[Callable[..., None], ...] = (  # The most needed come first.
    *(files.report, serve.serve, demo.demo, send.send),
    *(show.show, show.changes, show.records, show.watch, show.history, compare.compare, show.mute),
    *(files.fields, files.estimate, manage.configure, manage.feeds, manage.delete),
    *(backup.backup, backup.restore, backup.export, backup.import_, manage.verify),
)
for _command in _COMMANDS:
    app.command(
        _command.__name__.rstrip("_"),
        cls=GroupedHelp,
        epilog=flags.VARIABLES,
        # The shell may have expanded the glob after --follow into further arguments.
        context_settings={"allow_extra_args": _command is serve.serve},
    )(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"entropyd {__version__}")
        raise typer.Exit


@app.callback()
def _entropyd(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Live entropy, with confidence intervals, for logs and traffic.

    \b
    Examples:
      entropyd report access.log
      entropyd serve --follow access.log
      entropyd send access.log --prefix web --fields client,path,status
      entropyd show web.path

    Exit codes: 0 done, 1 failed, 2 wrong usage, 3 service unavailable, 4 unsound stream.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A symbol that the terminal's encoding lacks is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    # numpy's threads would spin on every core in every worker, and our matrices are small.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="entropyd")
