"""A bare HTTP client. Requests are built ahead, so that sending takes little of the two cores."""

import json
import re
import socket
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

_LENGTH = re.compile(rb"content-length: (\d+)")


def request(
    method: str,
    path: str,
    body: bytes = b"",
    headers: str = "",
    content_type: str = "application/json",
) -> bytes:
    head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: {content_type}\r\n"
    return f"{head}{headers}Content-Length: {len(body)}\r\n\r\n".encode() + body


def posts(stream: str, bodies: Sequence[bytes]) -> list[bytes]:
    return [request("POST", f"/v1/streams/{stream}/events", body) for body in bodies]


class Connection:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=120)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def exchange(self, message: bytes) -> tuple[int, bytes]:
        self._socket.sendall(message)
        data = bytearray()
        while (end := data.find(b"\r\n\r\n")) < 0:
            data += self._receive()
        length = _LENGTH.search(data, 0, end)
        size = end + 4 + (int(length[1]) if length else 0)
        while len(data) < size:
            data += self._receive()
        return int(data[9:12]), bytes(data[end + 4 :])

    def send(self, message: bytes) -> bytes:
        status, body = self.exchange(message)
        if status >= 300:
            raise RuntimeError(f"status {status}: {body[:300]!r}")
        return body

    def seconds(self, message: bytes) -> float:
        began = time.perf_counter()
        self.send(message)
        return time.perf_counter() - began

    def close(self) -> None:
        self._socket.close()

    def _receive(self) -> bytes:
        if data := self._socket.recv(1 << 18):
            return data
        raise ConnectionError("the server closed the connection")


def call(port: int, method: str, path: str, content: object = None) -> Any:
    body = b"" if content is None else json.dumps(content).encode()
    with closing(Connection(port)) as connection:
        return json.loads(connection.send(request(method, path, body)) or "null")


def timings(port: int, path: str, times: int) -> list[float]:
    message = request("GET", path)
    with closing(Connection(port)) as connection:
        return [connection.seconds(message) for _ in range(times)]


def pour(port: int, messages: Sequence[bytes], connections: int) -> float:
    """Send them all, each connection waiting for its replies, and return the seconds taken."""
    left = iter(messages)

    def work(_: int) -> None:
        with closing(Connection(port)) as connection:
            for message in left:
                connection.send(message)

    began = time.perf_counter()
    with ThreadPoolExecutor(connections) as pool:
        list(pool.map(work, range(connections)))
    return time.perf_counter() - began
