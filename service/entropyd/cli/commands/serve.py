"""The options of `entropyd serve`, turned into a Config."""

from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated, Any

from entropyd.cli.flags import common, flag_values
from entropyd.cli.flags.grouping import group
from entropyd.core.durations import format_duration
from entropyd.core.errors import EntropydError
from entropyd.core.service_config import MIB, Access, Config, Limits
from entropyd.core.stream_settings import Settings

_serving = group("Serving")
_storage = group("Storage")
_access = group("Access")
_notifying = group("Notifications")
_defaults = group("Settings of new streams")
_limits = group("Limits")

_PORT = 8000
_CONFIG = Config(redis_url="")
_LIMITS = _CONFIG.limits
_SETTINGS = _CONFIG.defaults.as_json()
_MAX_DEPTH = 500  # well within Python's recursion limit


class Fsync(StrEnum):
    ALWAYS = auto()
    EVERYSEC = auto()
    NO = auto()


class LogLevel(StrEnum):
    DEBUG = auto()
    INFO = auto()
    WARNING = auto()
    ERROR = auto()


def serve(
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
    read_token: Annotated[
        list[str] | None, _access("--read-token", "TOKEN", "Can only read. Repeatable.")
    ] = None,
    read_token_file: Annotated[
        Path | None, _access("--read-token-file", "FILE", "Read tokens, one a line.")
    ] = None,
    write_token: Annotated[
        list[str] | None, _access("--write-token", "TOKEN", "Can only add events. Repeatable.")
    ] = None,
    write_token_file: Annotated[
        Path | None, _access("--write-token-file", "FILE", "Write tokens, one a line.")
    ] = None,
    admin_token: Annotated[
        list[str] | None, _access("--admin-token", "TOKEN", "Can do everything. Repeatable.")
    ] = None,
    admin_token_file: Annotated[
        Path | None, _access("--admin-token-file", "FILE", "Admin tokens, one a line.")
    ] = None,
    no_auth: Annotated[
        bool, _access("--no-auth", None, "Allow listening beyond loopback with no token.")
    ] = False,
    cors_origin: Annotated[
        list[str] | None,
        _access("--cors-origin", "ORIGIN", "A site whose pages may call the API. Repeatable."),
    ] = None,
    allowed_host: Annotated[
        list[str] | None,
        _access("--allowed-host", "NAME", "A Host name to accept with no tokens. Repeatable."),
    ] = None,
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
    default_step: Annotated[
        str, _defaults("--default-step", "DURATION", "none keeps all-time counts only.")
    ] = _SETTINGS["step"],
    default_windows: Annotated[
        str | None,
        _defaults(
            "--default-windows",
            "LIST",
            f"As in 5m,1h, or none. Without it, {_SETTINGS['windows'][0]} in whole steps.",
        ),
    ] = None,
    default_history: Annotated[int, _defaults("--default-history", "N", "Steps kept.")] = _SETTINGS[
        "history"
    ],
    default_hourly_history: Annotated[
        int, _defaults("--default-hourly-history", "N", "Hours kept.")
    ] = _SETTINGS["hourly_history"],
    default_daily_history: Annotated[
        int, _defaults("--default-daily-history", "N", "Days kept.")
    ] = _SETTINGS["daily_history"],
    default_lateness: Annotated[
        str, _defaults("--default-lateness", "DURATION", "How long a step waits for stragglers.")
    ] = _SETTINGS["lateness"],
    default_all_time: Annotated[
        str, _defaults("--default-all-time", "BOOL", "false keeps no all-time counts.")
    ] = str(_SETTINGS["all_time"]).lower(),
    default_max_symbols: Annotated[
        int, _defaults("--default-max-symbols", "N", "Symbols in one count table.")
    ] = _SETTINGS["max_symbols"],
    default_sensitivity: Annotated[
        str, _defaults("--default-sensitivity", "LEVEL", "Of changes: off, low, normal or high.")
    ] = _SETTINGS["sensitivity"],
    default_habits: Annotated[
        str, _defaults("--default-habits", "BOOL", "false passes over no recurring incident.")
    ] = str(_SETTINGS["habits"]).lower(),
    default_kinds: Annotated[
        str, _defaults("--default-kinds", "A,B", "The kinds that count as changes, or all or none.")
    ] = "all",
    default_expire: Annotated[
        str | None, _defaults("--default-expire", "DURATION", "Delete a stream that is this idle.")
    ] = None,
    default_shards: Annotated[
        int, _defaults("--default-shards", "N", "Parts to spread a stream over, on a Cluster.")
    ] = _SETTINGS["shards"],
    max_body: Annotated[
        str, _limits("--max-body", "SIZE", "A body, before and after decompression.")
    ] = f"{_LIMITS.max_body_bytes // MIB}MiB",
    max_line: Annotated[
        str, _limits("--max-line", "SIZE", "One line of a body.")
    ] = f"{_LIMITS.max_line_bytes // MIB}MiB",
    max_depth: Annotated[
        int, _limits("--max-depth", "N", "JSON nesting.", min=2, max=_MAX_DEPTH)
    ] = _LIMITS.max_depth,
    max_fields: Annotated[
        int, _limits("--max-fields", "N", "Fields named in one request.", min=1)
    ] = _LIMITS.max_fields,
    max_streams: Annotated[
        int, _limits("--max-streams", "N", "Streams in all.", min=1)
    ] = _LIMITS.max_streams,
    max_requests_in_flight: Annotated[
        int, _limits("--max-requests-in-flight", "N", "In each worker.", min=1)
    ] = _LIMITS.max_requests_in_flight,
    max_bytes_in_flight: Annotated[
        str, _limits("--max-bytes-in-flight", "SIZE", "Bodies held by each worker.")
    ] = f"{_LIMITS.max_bytes_in_flight // MIB}MiB",
    upload_timeout: Annotated[
        str, _limits("--upload-timeout", "DURATION", "Time for a body to arrive.")
    ] = f"{_LIMITS.upload_timeout_s:g}s",
    max_future: Annotated[
        str, _limits("--max-future", "DURATION", "How far ahead an event's time may be.")
    ] = format_duration(_LIMITS.max_future_s),
) -> None:
    """Serve the API and the dashboard.

    Every option is also a variable: --max-body is ENTROPYD_MAX_BODY.

    \b
    Examples:
      entropyd serve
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
    limits = Limits(
        max_body_bytes=flag_values.size_bytes("--max-body", max_body),
        max_line_bytes=flag_values.size_bytes("--max-line", max_line),
        max_depth=max_depth,
        max_fields=max_fields,
        max_streams=max_streams,
        max_requests_in_flight=max_requests_in_flight,
        max_bytes_in_flight=flag_values.size_bytes("--max-bytes-in-flight", max_bytes_in_flight),
        upload_timeout_s=flag_values.seconds("--upload-timeout", upload_timeout, least=0.01),
        max_future_s=int(flag_values.seconds("--max-future", max_future, least=0)),
    )
    config = Config(
        redis_url=redis_url or "",
        key_prefix=key_prefix,
        redis_timeout_s=flag_values.seconds("--redis-timeout", redis_timeout, least=0.01),
        wait_replicas=wait_replicas,
        defaults=_stream_defaults(
            step=default_step,
            windows=default_windows,
            all_time=flag_values.boolean("--default-all-time", default_all_time),
            history=default_history,
            hourly_history=default_hourly_history,
            daily_history=default_daily_history,
            lateness=default_lateness,
            max_symbols=default_max_symbols,
            sensitivity=default_sensitivity,
            habits=flag_values.boolean("--default-habits", default_habits),
            kinds=flag_values.kinds(default_kinds),
            shards=default_shards,
            expire=None if default_expire in (None, "none") else default_expire,
        ),
        limits=limits,
        access=Access(
            read_tokens=flag_values.tokens("--read-token", read_token, read_token_file),
            write_tokens=flag_values.tokens("--write-token", write_token, write_token_file),
            admin_tokens=flag_values.tokens("--admin-token", admin_token, admin_token_file),
            cors_origins=flag_values.origins(cors_origin),
            allowed_hosts=flag_values.host_names(allowed_host),
        ),
        pseudonym_key=flag_values.pseudonym_key(pseudonym_key, pseudonym_key_file),
        notify_urls=flag_values.targets(notify, notify_file),
        public_url=flag_values.public_url(public_url) if public_url else "",
    )
    launch = Launch(
        host=host,
        port=flag_values.port_number(port, _PORT),
        workers=workers,
        no_auth=no_auth,
        data_dir=data_dir,
        fsync=fsync.value,
        max_memory_bytes=_memory_limit(max_memory),
        log_level=log_level.name,
        access_log=access_log,
    )
    run_service(launch, config)


def _memory_limit(given: str | None) -> int | None:
    if not given:
        return None
    return 0 if given.lower() == "none" else flag_values.size_bytes("--max-memory", given)


def _stream_defaults(*, step: str, windows: str | None, **given: Any) -> Settings:
    given["step"] = None if step.lower() in ("none", "null") else step
    if windows is not None:
        given["windows"] = [] if windows.lower() == "none" else flag_values.listed([windows])
    try:
        return _CONFIG.defaults.changed(given)
    except EntropydError as error:
        raise flag_values.misuse("the --default options", error.detail) from None
