"""The service's life: take the port, start or check the store, serve, and stop in order."""

import asyncio
import errno
import ipaddress
import logging
import os
import shutil
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from entropyd import __version__
from entropyd.cli.serving.workers import run_workers
from entropyd.cli.terminal import say
from entropyd.core.config import Config
from entropyd.core.errors import EntropydError, StartupError

if TYPE_CHECKING:
    from entropyd.cli.serving.following import Following


_BACKLOG = 2048

_log = logging.getLogger(__name__)

_OPEN_FILES = 65_536


@dataclass(frozen=True, slots=True)
class ListenAddress:
    family: socket.AddressFamily
    socket_address: tuple[Any, ...]

    @property
    def ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
        return ipaddress.ip_address(self.socket_address[0])

    def url(self, port: int) -> str:
        """Return a URL that works from this machine."""
        if self.ip.is_unspecified:
            return f"http://127.0.0.1:{port}"
        return f"http://[{self.ip}]:{port}" if self.ip.version == 6 else f"http://{self.ip}:{port}"


def resolve(host: str, port: int) -> ListenAddress:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise StartupError(
            f"--host {host!r} is not an address or a known name. Write one such as 127.0.0.1."
        ) from None
    family, *_, socket_address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return ListenAddress(family, socket_address)


def listen(address: ListenAddress, count: int) -> list[socket.socket]:
    """Return a socket for each worker."""
    try:
        # Always first, and without SO_REUSEPORT, which would hide that the port is taken.
        first = _open(address, address.socket_address, shared=False)
        if count == 1 or sys.platform != "linux":
            return [first] * count
        # On one socket, a single worker takes a whole burst of connections. Linux spreads them
        # over several.
        bound = first.getsockname()
        first.close()
        return [_open(address, bound, shared=True) for _ in range(count)]
    except OSError as error:
        port = address.socket_address[1]
        flag = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--host"
        reason = os.strerror(error.errno or 0).lower()
        raise StartupError(
            f"Cannot listen on port {port} of {address.ip}: {reason}. Choose another {flag}."
        ) from None


def _open(address: ListenAddress, at: tuple[Any, ...], *, shared: bool) -> socket.socket:
    listener = socket.create_server(
        at,
        family=address.family,
        backlog=_BACKLOG,
        reuse_port=shared,
        dualstack_ipv6=address.ip.version == 6 and address.ip.is_unspecified,
    )
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # only uvloop would set it
    return listener


# A place for temporary files where the system has none, as under a read-only root.
#
# Several workers share their metrics through such files, and large exports and imports wait in
# them.


_SHARED_MEMORY = Path("/dev/shm")


def use_volume_if_needed(data_dir: Path) -> None:
    """Call it only while holding the data directory."""
    if _has_temporary_dir():
        return
    folder = data_dir / "entropyd-tmp"
    shutil.rmtree(folder, ignore_errors=True)  # A killed service leaves its files.
    with suppress(OSError):
        folder.mkdir(mode=0o700)
    _offer(folder)


def use_shared_memory_if_needed() -> None:
    """Containers have it, whatever their root."""
    if not _has_temporary_dir():
        _offer(_SHARED_MEMORY)


def _has_temporary_dir() -> bool:
    try:
        tempfile.gettempdir()
    except OSError:
        return False
    return True


def _offer(folder: Path) -> None:
    """`tempfile` checks it at its next use, here and in each worker."""
    os.environ["TMPDIR"] = str(folder)


@dataclass(frozen=True, slots=True, kw_only=True)
class Launch:
    port: int
    data_dir: Path
    host: str = "127.0.0.1"
    workers: int = 1
    no_auth: bool = False
    fsync: str = "always"
    max_memory_bytes: int | None = None  # 0 is no limit, and None a share of the machine's
    log_level: str = "INFO"
    access_log: bool = False
    following: "Following | None" = None


def run_service(
    launch: Launch, config: Config, on_ready: Callable[[str], None] | None = None
) -> None:
    """Serve until SIGTERM or Ctrl-C. Call it on the main thread.

    An empty `config.redis_url` starts the embedded Valkey. `on_ready` gets the service's URL in
    place of the usual greeting, and must not block.
    """
    _set_up_logging(launch)
    address = resolve(launch.host, launch.port)
    config = _with_access_checked(config, launch, address)
    _allow_many_connections()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        listeners = [stack.enter_context(each) for each in listen(address, launch.workers)]
        url = address.url(listeners[0].getsockname()[1])
        config = replace(config, public_url=config.public_url or url)
        if config.redis_url:
            storage = f"Redis at {asyncio.run(_check_redis(config))}"
            use_shared_memory_if_needed()
        else:
            from entropyd.store.embedded.valkey import embedded_server

            embedded = embedded_server(
                launch.data_dir, fsync=launch.fsync, max_memory_bytes=launch.max_memory_bytes
            )
            config = replace(
                config,
                redis_url=stack.enter_context(embedded),
                data_dir=str(launch.data_dir.expanduser().absolute()),
            )
            storage = str(launch.data_dir)
            use_volume_if_needed(launch.data_dir.expanduser().absolute())
        ready = partial(on_ready or partial(_greet, launch, config, address, storage), url)
        if launch.following:
            from entropyd.cli.serving.following import with_followers_access

            config, token = with_followers_access(config, address)
            follow = partial(_follow, launch, config, url, token, storage)
            run_workers(partial(_work, launch, config), listeners, ready, follow)
        elif launch.workers == 1:
            _work(launch, config, listeners[0], ready)
        else:
            run_workers(partial(_work, launch, config), listeners, ready)


def _follow(launch: Launch, config: Config, url: str, token: str, storage: str) -> None:
    from entropyd.cli.serving.following import follow_logs

    assert launch.following
    _set_up_logging(launch)
    follow_logs(launch.following, config, url, token, storage)


def _work(
    launch: Launch, config: Config, listener: socket.socket, on_ready: Callable[[], None]
) -> None:
    from entropyd.api.connections import serve_http

    _set_up_logging(launch)
    serve_http(config, listener, access_log=launch.access_log, on_ready=on_ready)


def _with_access_checked(config: Config, launch: Launch, address: ListenAddress) -> Config:
    if config.access.has_tokens or address.ip.is_loopback:
        return config
    if not launch.no_auth:
        raise StartupError(
            f"On {launch.host} with no token, anyone who can reach the port could read, write and "
            "delete.\nSet a token (--admin-token, or ENTROPYD_ADMIN_TOKEN), or accept that with "
            "--no-auth (ENTROPYD_NO_AUTH=true)."
        )
    _log.warning("No token is set: anyone who can reach the port can read, write and delete.")
    hosts = config.access.allowed_hosts or ("*",)
    return replace(config, access=replace(config.access, allowed_hosts=hosts))


async def _check_redis(config: Config) -> str:
    """Return where Redis is. One that is merely away is no reason to stay down with it."""
    from entropyd.store.link import Link

    link = Link(config)
    try:
        for warning in await link.check_server():
            _log.warning("%s", warning)
    except EntropydError as error:
        _log.warning(
            "%s (%s). Requests get 503 until it answers. If it is up, check the URL's host, port, "
            "scheme (rediss for TLS) and client certificate.",
            error.detail,
            link.location,
        )
    finally:
        await link.close()
    return link.location


def _greet(launch: Launch, config: Config, address: ListenAddress, storage: str, url: str) -> None:
    reach = " and on every other address" if address.ip.is_unspecified else ""
    curl = 'curl -H "Authorization: Bearer $TOKEN"' if config.access.has_tokens else "curl"
    say(f"entropyd {__version__} is serving on {url}{reach}")
    say(f"  Dashboard  {url}/")
    say(f"  API docs   {url}/docs")
    say(f"  Data       {storage}")
    if launch.following:
        say(f"  Following  {', '.join(launch.following.files)}")
        zone = time.strftime("%Z")
        if zone != "UTC" and not launch.following.choices.reading.timezone:
            say(f"  Time zone  {zone}, for times with no offset. --timezone sets another.")
        return
    say("To watch a log, start it with --follow FILE. Or try:")
    say(f"""  {curl} -d '["a", "b", "a", "c"]' {url}/v1/streams/hello/events""")
    say(f"  {curl} {url}/v1/streams/hello/entropy")


def _set_up_logging(launch: Launch) -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    # Only our own messages follow the level: other libraries' debug lines can hold passwords.
    quiet = "ERROR" if launch.log_level == "ERROR" else "WARNING"
    logging.basicConfig(handlers=[handler], level=quiet, force=True)
    logging.getLogger("entropyd").setLevel(launch.log_level)
    logging.getLogger("uvicorn.access").setLevel("INFO")


def _allow_many_connections() -> None:
    """The usual soft limit on open files is below the limit on requests in flight."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
