"""Servers on loopback that take and refuse what each service's documentation says it does."""

import email
import email.policy
import html
import json
import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer
from typing import NamedTuple


class Request(NamedTuple):
    path: str
    headers: dict
    json: dict
    size: int


class RefusalError(Exception):
    pass


def within(limit, text):
    """Characters are counted as JavaScript and Java count them."""
    if not text or len(text.encode("utf-16-le")) // 2 > limit:
        raise RefusalError
    return text


def slack(request):
    [attachment] = request.json["attachments"]
    if "blocks" in attachment:
        header, section = (block["text"]["text"] for block in attachment["blocks"][:2])
        return html.unescape(f"{within(150, header)}\n{within(3_000, section)}")
    return html.unescape(within(40_000, f"{attachment['title']}\n{attachment['text']}"))


def discord(request):
    return within(2_000, request.json["content"])


def teams(request):
    if request.size > 28_000 or "sig=signature" not in request.path:
        raise RefusalError
    blocks = request.json["attachments"][0]["content"]["body"]
    markdown = "\n".join(block["text"] for block in blocks if "text" in block)
    return re.sub(r"\\(.)", r"\1", markdown)


def telegram(request):
    text = re.sub("</?b>", "", request.json["text"])
    if request.json["parse_mode"] != "HTML" or re.search(r"[<>]|&(?!(lt|gt|amp|quot|#\d+);)", text):
        raise RefusalError
    return within(4_096, html.unescape(text))


def pagerduty(request):
    event = request.json
    if event["event_action"] == "resolve" or "dedup_key" in event:
        within(255, event.get("dedup_key"))
    if event["event_action"] == "resolve":
        return ""
    return within(1_024, event["payload"]["summary"])


def opsgenie(request):
    if request.headers["Authorization"] != "GenieKey apikey":
        raise RefusalError
    if "/close" in request.path:
        return within(25_000, request.json["note"])
    if "alias" in request.json:
        within(512, request.json["alias"])
    return f"{within(130, request.json['message'])}\n{within(15_000, request.json['description'])}"


def splunk(request):
    alert = request.json
    return f"{alert['entity_display_name']}\n{within(20_480, alert['state_message'])}"


def webhook(request):
    return f"{request.json['title']}\n{request.json['message']}"


# By the first part of the path. Each gives the text that a person would see.
_SERVICES = {
    "slack": slack,
    "discord": discord,
    "workflows": teams,
    "telegram": telegram,
    "pagerduty": pagerduty,
    "opsgenie": opsgenie,
    "jira": opsgenie,
    "splunk": splunk,
    "hook": webhook,
}


class _Recording:
    daemon_threads = True

    def start_recording(self):
        self.port = self.server_address[1]
        self.requests, self.shown = [], []
        self.refuses = lambda request: False
        self.before_answering = lambda: None


class WebServices(_Recording, ThreadingHTTPServer):
    def __init__(self, tls=None, port=0):
        super().__init__(("127.0.0.1", port), _Http)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.start_recording()
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"


class _Http(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        request = Request(self.path, self.headers, json.loads(body), len(body))
        service = re.split("[/?]", self.path)[1]
        self.server.requests.append(request)
        if service == "moved":
            self.answer(int(self.path.rpartition("/")[2]), b"", location="/hook")
            return
        status, reply = 200, b"ok" if service == "slack" else b'{"ok": true, "requestId": "1"}'
        try:
            if self.server.refuses(request):
                raise RefusalError
            self.server.shown.append(_SERVICES.get(service, lambda _: "")(request))
        except RefusalError:
            status, reply = 400, b"{}"
        self.server.before_answering()
        self.answer(status, reply)

    def do_GET(self):
        self.answer(200, b"Please sign in")

    def answer(self, status, reply, **headers):
        with suppress(OSError):  # The sender may have stopped waiting.
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.send_header("content-length", str(len(reply)))
            self.end_headers()
            self.wfile.write(reply)

    def log_message(self, *_):
        pass


class MailServer(_Recording, ThreadingTCPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Smtp)
        self.start_recording()


class _Smtp(StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            self.wfile.write(b"220 ready\r\n")
            for command in self.rfile:
                if command.upper().startswith(b"QUIT"):
                    self.wfile.write(b"221 bye\r\n")
                    return
                is_data = command.upper().startswith(b"DATA")
                self.wfile.write(self.read_mail() if is_data else b"250 ok\r\n")

    def read_mail(self):
        self.wfile.write(b"354 go on\r\n")
        lines = list(iter(self.rfile.readline, b".\r\n"))
        if max(map(len, lines)) > 1_000 or not all(line.isascii() for line in lines):
            return b"554 see RFC 5321\r\n"
        mail = email.message_from_bytes(b"".join(lines), policy=email.policy.default)
        self.server.shown.append(f"{mail['subject']}\n{mail.get_body(['plain']).get_content()}")
        self.server.before_answering()
        return b"250 queued\r\n"


@contextmanager
def serving(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
