"""The sockets that the service listens on."""

import errno
import ipaddress
import os
import socket
import sys
from dataclasses import dataclass
from typing import Any

from entropyd.core.errors import StartupError

_BACKLOG = 2048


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
