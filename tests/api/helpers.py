import json
import socket
from contextlib import contextmanager

EVENTS = "/v1/streams/s/events"


def code(reply, status):
    """The code of a problem document, after checking its form."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    problem = reply.json()
    assert problem["status"] == status
    assert problem["type"] == f"/docs#{problem['code']}"
    assert ("retry-after" in reply.headers) == (status == 503)
    return problem["code"]


def post_steps(http, steps, stream="s"):
    """Each is a time and its counts."""
    body = "\n".join(json.dumps({"counts": counts, "time": at}) for at, counts in steps)
    return http.post(f"/v1/streams/{stream}/events", content=body).raise_for_status().json()


def read(http, what="entropy", stream="s", **params):
    reply = http.get(f"/v1/streams/{stream}/{what}", params=params)
    assert reply.status_code == 200, reply.text
    return reply.json()


def counts(http, stream="s", **params):
    reply = http.get(f"/v1/streams/{stream}/counts", params=params)
    assert reply.headers["content-type"] == "application/x-ndjson"
    return {row["symbol"]: row["count"] for row in map(json.loads, reply.content.splitlines())}


@contextmanager
def unfinished_post(http, length, sent=b""):
    """A connection whose body stops short, once the service has begun to read it."""
    head = f"POST {EVENTS} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n"
    with socket.create_connection(("127.0.0.1", http.base_url.port), timeout=30) as connection:
        connection.sendall(head.encode() + b"Expect: 100-continue\r\n\r\n")
        assert connection.recv(1000).startswith(b"HTTP/1.1 100")
        connection.sendall(sent)
        yield connection
