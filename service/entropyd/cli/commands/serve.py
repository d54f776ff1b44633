"""The options of `entropyd serve`, turned into a Config."""

from dataclasses import replace
from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated, Any

import typer

from entropyd.cli.flags import common, flag_values
from entropyd.cli.flags.access_flags import AccessFlags
from entropyd.cli.flags.follow_flags import FollowFlags
from entropyd.cli.flags.grouping import group, with_flag_groups
from entropyd.cli.flags.settings_flags import default_settings, limit_flags, settings_flags
from entropyd.core.service_config import Config, Limits

_serving = group("Serving")
_storage = group("Storage")
_notifying = group("Notifications")

_PORT = 8000
_CONFIG = Config(redis_url="")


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
    host: Annotated[str, _serving("--host", "ADDRESS", "Address to listen on.")] = "127.0.0.1",
    port: Annotated[str, _serving("--port", "PORT", "0 picks a free one.")] = str(_PORT),
    workers: Annotated[int, _serving("--workers", "N", "Processes that serve.", min=1)] = 1,
    log_level: Annotated[
        LogLevel, _serving("--log-level", "LEVEL", "debug, info, warning or error.")
    ] = LogLevel.INFO,
    access_log: Annotated[bool, _serving("--access-log", None, "Log every request.")] = False,
    data_dir: Annotated[
        Path, _storage("--data-dir", "DIR", "Where the embedded Valkey keeps its data.")
    ] = Path("entropyd-data"),
    fsync: Annotated[
        Fsync, _storage("--fsync", "WHEN", "When it syncs to disk: always, everysec or no.")
    ] = Fsync.ALWAYS,
    max_memory: Annotated[
        str | None,
        _storage(
            "--max-memory", "SIZE", "It refuses writes past this. Default: half of all memory."
        ),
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
    access: AccessFlags,
    notify: Annotated[
        list[str] | None,
        _notifying("--notify", "URL", "Tell this Apprise URL or webhook of incidents. Repeatable."),
    ] = None,
    notify_file: Annotated[
        Path | None, _notifying("--notify-file", "FILE", "Such URLs, one a line.")
    ] = None,
    public_url: Annotated[
        str | None, _notifying("--public-url", "URL", "Where people reach the dashboard.")
    ] = None,
    pseudonym_key: common.PseudonymKey = None,
    pseudonym_key_file: common.PseudonymKeyFile = None,
    defaults: Annotated[dict[str, Any], settings_flags("Settings of new streams", "default-")],
    limits: Annotated[Limits, limit_flags()],
) -> None:
    """Serve the API and the dashboard, and with --follow count logs as they grow.

    Every option is also a variable: --max-body is ENTROPYD_MAX_BODY.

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
    from entropyd.store.scripts.keys import Keys

    if redis_url_file:
        if redis_url is not None:
            raise flag_values.misuse("--redis-url-file", "give it or --redis-url, not both")
        redis_url = flag_values.secret_lines("--redis-url-file", redis_url_file)[0]
    if redis_url == "":
        raise flag_values.misuse("--redis-url", "it is empty; leave it out for the embedded Valkey")
    if wait_replicas and not redis_url:
        raise flag_values.misuse(
            "--wait-replicas", "the embedded Valkey has none; give --redis-url"
        )
    Keys(key_prefix)  # refuses a bad prefix before anything starts
    config = Config(
        redis_url=redis_url or "",
        key_prefix=key_prefix,
        redis_timeout_s=flag_values.seconds("--redis-timeout", redis_timeout, least=0.01),
        wait_replicas=wait_replicas,
        defaults=default_settings(defaults),
        limits=limits,
        access=access.access(),
        pseudonym_key=flag_values.pseudonym_key(pseudonym_key, pseudonym_key_file),
        notify_urls=flag_values.targets(notify, notify_file),
        public_url=flag_values.public_url(public_url) if public_url else "",
    )
    config = replace(config, feeds=logs.feeds(context, config))
    launch = Launch(
        host=host,
        port=flag_values.port_number(port, _PORT),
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
    return 0 if given.lower() == "none" else flag_values.size_bytes("--max-memory", given)
