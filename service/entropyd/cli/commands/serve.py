"""The options of `entropyd serve`, turned into a Config."""

import json
import os
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from entropyd.cli import flags
from entropyd.cli.flags import (
    default_settings,
    group,
    limit_flags,
    settings_flags,
    with_flag_groups,
)
from entropyd.cli.inputs.input_flags import ReadingFlags
from entropyd.cli.terminal import CommandError, ExitCode
from entropyd.core.config import MAX_SAMPLE, Access, Config, Limits

if TYPE_CHECKING:
    from entropyd.cli.serving.following import Following


_SWITCH_WORDS = ("true", "false", "1", "0", "yes", "no", "on", "off", "t", "f", "y", "n")

_first = group(flags.FIRST_HEADING)
_logs = group("Logs")
_access = group("Access")
_serving = group("Serving")
_storage = group("Storage")
_notifying = group("Notifications")

_PORT = 8000
_CONFIG = Config(redis_url="")


@dataclass(frozen=True)
class AccessFlags:
    read_token: Annotated[
        list[str] | None, _access("--read-token", "TOKEN", "Can only read. Repeatable.")
    ] = None
    read_token_file: Annotated[
        Path | None, _access("--read-token-file", "FILE", "Read tokens, one a line.")
    ] = None
    write_token: Annotated[
        list[str] | None, _access("--write-token", "TOKEN", "Can only add events. Repeatable.")
    ] = None
    write_token_file: Annotated[
        Path | None, _access("--write-token-file", "FILE", "Write tokens, one a line.")
    ] = None
    admin_token: Annotated[
        list[str] | None, _first("--admin-token", "TOKEN", "Can do everything. Repeatable.")
    ] = None
    admin_token_file: Annotated[
        Path | None, _access("--admin-token-file", "FILE", "Admin tokens, one a line.")
    ] = None
    no_auth: Annotated[
        bool, _access("--no-auth", None, "Allow listening beyond loopback with no token.")
    ] = False
    cors_origin: Annotated[
        list[str] | None,
        _access("--cors-origin", "ORIGIN", "A site whose pages may call the API. Repeatable."),
    ] = None
    allowed_host: Annotated[
        list[str] | None,
        _access("--allowed-host", "NAME", "A Host name to accept with no tokens. Repeatable."),
    ] = None

    def access(self) -> Access:
        return Access(
            read_tokens=flags.tokens("--read-token", self.read_token, self.read_token_file),
            write_tokens=flags.tokens("--write-token", self.write_token, self.write_token_file),
            admin_tokens=flags.tokens("--admin-token", self.admin_token, self.admin_token_file),
            cors_origins=flags.origins(self.cors_origin),
            allowed_hosts=flags.host_names(self.allowed_host),
        )


@dataclass(frozen=True)
class LogFlags:
    follow: Annotated[
        list[str] | None,
        _first("--follow", "FILE", "Count this log, or glob, as it grows and rotates. Repeatable."),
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
        Path | None, _logs("--position-file", "FILE", "Take over the positions of release 1.2.0.")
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
        from entropyd.cli.inputs.feeds import listed_fields
        from entropyd.cli.inputs.planner import InputChoices
        from entropyd.cli.serving.following import Following

        choices = InputChoices(
            reading=self,
            prefix=self.prefix or None,
            fields=listed_fields(self.fields),
        )
        files = [os.path.expanduser(file) for file in (*files, *context.args)]  # noqa: PTH111
        following = Following(files, choices, self.skip_existing, self.position_file)
        following.check()
        return following

    def feeds(self, context: typer.Context, config: Config) -> tuple[tuple[str, bytes], ...]:
        """Each is checked as the service would check it."""
        given = self.feed or []
        if not _was_typed(context, "feed"):
            given = [each for each in given if "=" in each]
        found: dict[str, bytes] = {}
        for each in given:
            from entropyd.cli.inputs import feeds

            name, _, file = each.partition("=")
            if not (name and file):
                raise flags.misuse("--feed", "write it as NAME=FILE, as in web=web.json")
            if name in found:
                raise flags.misuse("--feed", f"{name} is given twice")
            path = Path(file).expanduser()
            definition = feeds.definition_in(path)
            feeds.feed_from(path, definition, name, config.pseudonym_key, config)
            found[name] = json.dumps(definition, separators=(",", ":"), ensure_ascii=False).encode()
        return tuple(found.items())

    def _refuse_unused(self, context: typer.Context) -> None:
        if context.args:
            message = f"to follow a log, write --follow {context.args[0]}"
            raise CommandError(message, ExitCode.USAGE)
        for name in vars(self):
            if name != "feed" and _was_typed(context, name):
                raise flags.misuse(f"--{name.replace('_', '-')}", "it goes with --follow")


def _was_typed(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


class Fsync(StrEnum):
    ALWAYS = auto()
    EVERYSEC = auto()
    NO = auto()


class LogLevel(StrEnum):
    DEBUG = auto()
    INFO = auto()
    WARNING = auto()
    ERROR = auto()


@with_flag_groups
def serve(
    context: typer.Context,
    *,
    logs: FollowFlags,
    host: Annotated[str, _first("--host", "ADDRESS", "Address to listen on.")] = "127.0.0.1",
    port: Annotated[str, _first("--port", "PORT", "0 picks a free one.")] = str(_PORT),
    workers: Annotated[int, _serving("--workers", "N", "Processes that serve.", min=1)] = 1,
    log_level: Annotated[
        LogLevel, _serving("--log-level", "LEVEL", "debug, info, warning or error.")
    ] = LogLevel.INFO,
    access_log: Annotated[bool, _serving("--access-log", None, "Log every request.")] = False,
    data_dir: Annotated[
        Path, _first("--data-dir", "DIR", "Where the embedded Valkey keeps its data.")
    ] = Path("entropyd-data"),
    fsync: Annotated[
        Fsync,
        _storage("--fsync", "WHEN", "When the embedded Valkey syncs: always, everysec or no."),
    ] = Fsync.ALWAYS,
    max_memory: Annotated[
        str | None,
        _storage("--max-memory", "SIZE", "Of the embedded Valkey. Default: half of all memory."),
    ] = None,
    redis_url: Annotated[
        str | None,
        _storage(
            "--redis-url",
            "URL",
            "Use this Redis instead: redis://, rediss://, unix://, redis+cluster://h1,h2 or "
            "redis+sentinel://h1,h2/service.",
        ),
    ] = None,
    redis_url_file: Annotated[
        Path | None, _storage("--redis-url-file", "FILE", "Read that URL from a file.")
    ] = None,
    redis_timeout: Annotated[
        str, _storage("--redis-timeout", "DURATION", "Answer 503 if Redis takes longer.")
    ] = f"{_CONFIG.redis_timeout_s:g}s",
    wait_replicas: Annotated[
        int, _storage("--wait-replicas", "N", "Replicas that must confirm each write.", min=0)
    ] = _CONFIG.wait_replicas,
    key_prefix: Annotated[
        str, _storage("--key-prefix", "TEXT", "Start of every Redis key.")
    ] = _CONFIG.key_prefix,
    sample: Annotated[
        int,
        _storage("--sample", "N", "Records to keep of each step of a feed.", min=0, max=MAX_SAMPLE),
    ] = _CONFIG.sample,
    access: AccessFlags,
    notify: Annotated[
        list[str] | None,
        _first(
            "--notify", "URL", "Tell this Apprise URL or webhook of major incidents. Repeatable."
        ),
    ] = None,
    notify_file: Annotated[
        Path | None, _notifying("--notify-file", "FILE", "URLs for --notify, one a line.")
    ] = None,
    notify_minor: Annotated[
        bool, _notifying("--notify-minor", None, "Tell of minor incidents too.")
    ] = False,
    public_url: Annotated[
        str | None, _notifying("--public-url", "URL", "Where people reach the dashboard.")
    ] = None,
    pseudonym_key: flags.PseudonymKey = None,
    pseudonym_key_file: flags.PseudonymKeyFile = None,
    defaults: Annotated[dict[str, Any], settings_flags("Settings of new streams", "default-")],
    limits: Annotated[Limits, limit_flags()],
) -> None:
    """Serve the API and the dashboard, and with --follow count logs as they grow.

    \b
    Examples:
      entropyd serve
      entropyd serve --follow access.log
      entropyd serve --follow "logs/*.log" --prefix web --feed web=web.json
      entropyd serve --host 0.0.0.0 --workers 4 --admin-token-file /run/secrets/admin
      entropyd serve --redis-url redis+cluster://redis-a:6379,redis-b:6379
      entropyd serve --default-step 10s --default-windows 1m,15m --max-body 16MiB
    """
    from entropyd.cli.serving.running import Launch, run_service
    from entropyd.store.layout import Keys

    if redis_url_file:
        if redis_url is not None:
            raise flags.misuse("--redis-url-file", "give it or --redis-url, not both")
        redis_url = flags.secret_lines("--redis-url-file", redis_url_file)[0]
    if redis_url == "":
        raise flags.misuse("--redis-url", "it is empty; leave it out for the embedded Valkey")
    if wait_replicas and not redis_url:
        raise flags.misuse("--wait-replicas", "the embedded Valkey has none; give --redis-url")
    Keys(key_prefix)  # refuses a bad prefix before anything starts
    config = Config(
        redis_url=redis_url or "",
        key_prefix=key_prefix,
        redis_timeout_s=flags.seconds("--redis-timeout", redis_timeout, least=0.01),
        wait_replicas=wait_replicas,
        defaults=default_settings(defaults),
        limits=limits,
        access=access.access(),
        pseudonym_key=flags.pseudonym_key(pseudonym_key, pseudonym_key_file),
        notify_urls=flags.targets(notify, notify_file),
        notify_minor=notify_minor,
        sample=sample,
        public_url=flags.public_url(public_url) if public_url else "",
    )
    config = replace(config, feeds=logs.feeds(context, config))
    launch = Launch(
        host=host,
        port=flags.port_number(port, _PORT),
        workers=workers,
        no_auth=access.no_auth,
        data_dir=data_dir,
        fsync=fsync.value,
        max_memory_bytes=_memory_limit(max_memory),
        log_level=log_level.name,
        access_log=access_log,
        following=logs.following(context),
    )
    run_service(launch, config)


def _memory_limit(given: str | None) -> int | None:
    if not given:
        return None
    return 0 if given.lower() == "none" else flags.size_bytes("--max-memory", given)
