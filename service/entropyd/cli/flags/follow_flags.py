"""The options of `serve` that say which logs it follows, and which feeds it keeps saved."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.flags import flag_values
from entropyd.cli.flags.grouping import group
from entropyd.cli.flags.input_flags import ReadingFlags
from entropyd.core.service_config import Config

if TYPE_CHECKING:
    from entropyd.cli.serving.following import Following

_logs = group("Logs")

_SWITCH_WORDS = ("true", "false", "1", "0", "yes", "no", "on", "off", "t", "f", "y", "n")


@dataclass(frozen=True)
class LogFlags:
    follow: Annotated[
        list[str] | None,
        _logs("--follow", "FILE", "Count this log, or glob, as it grows and rotates. Repeatable."),
    ] = None
    prefix: Annotated[
        str | None, _logs("--prefix", "NAME", "Count into NAME.FIELD. Else each file's name.")
    ] = None
    fields: Annotated[
        str | None, _logs("--fields", "A,B", "The fields. Else a saved feed's, or chosen.")
    ] = None
    feed: Annotated[
        list[str] | None,
        _logs("--feed", "NAME=FILE", "Keep this definition saved as a feed. Repeatable."),
    ] = None
    skip_existing: Annotated[
        bool, _logs("--skip-existing", None, "At the first start, count only new lines.")
    ] = False
    position_file: Annotated[
        Path | None, _logs("--position-file", "FILE", "Where the place in the logs is saved.")
    ] = None


@dataclass(frozen=True)
class FollowFlags(ReadingFlags, LogFlags):
    """`send` reads ENTROPYD_FOLLOW and ENTROPYD_FEED too. Values meant for it are passed over."""

    def following(self, context: typer.Context) -> "Following | None":
        files = self.follow or []
        if not _was_typed(context, "follow"):
            files = [file for file in files if file.lower() not in _SWITCH_WORDS]
        if not files:
            self._refuse_unused(context)
            return None
        from entropyd.cli.inputs.choices import listed_fields
        from entropyd.cli.inputs.planner import Wishes
        from entropyd.cli.serving.following import Following

        wishes = Wishes(
            reading=self,
            prefix=self.prefix or None,
            fields=listed_fields(self.fields),
        )
        files = [os.path.expanduser(file) for file in (*files, *context.args)]  # noqa: PTH111
        following = Following(files, wishes, self.skip_existing, self.position_file)
        following.check()
        return following

    def feeds(self, context: typer.Context, config: Config) -> tuple[tuple[str, bytes], ...]:
        """Each is checked as the service would check it."""
        given = self.feed or []
        if not _was_typed(context, "feed"):
            given = [each for each in given if "=" in each]
        found: dict[str, bytes] = {}
        for each in given:
            from entropyd.cli.inputs import choices

            name, _, file = each.partition("=")
            if not (name and file):
                raise flag_values.misuse("--feed", "write it as NAME=FILE, as in web=web.json")
            if name in found:
                raise flag_values.misuse("--feed", f"{name} is given twice")
            path = Path(file).expanduser()
            definition = choices.definition_in(path)
            choices.feed_from(path, definition, name, config.pseudonym_key, config)
            found[name] = json.dumps(definition, separators=(",", ":"), ensure_ascii=False).encode()
        return tuple(found.items())

    def _refuse_unused(self, context: typer.Context) -> None:
        if context.args:
            message = f"to follow a log, write --follow {context.args[0]}"
            raise CommandError(message, ExitCode.USAGE)
        for name in vars(self):
            if name != "feed" and _was_typed(context, name):
                raise flag_values.misuse(f"--{name.replace('_', '-')}", "it goes with --follow")


def _was_typed(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"
