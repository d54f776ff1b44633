"""`entropyd demo`: a throwaway service that is fed made-up traffic through its own API."""

import signal
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Annotated

from entropyd.cli import flags
from entropyd.cli.flags import group
from entropyd.cli.serving.running import use_shared_memory_if_needed
from entropyd.cli.terminal import say, warn
from entropyd.core.config import Access, Config
from entropyd.core.errors import StartupError
from entropyd.core.settings import Settings

_option = group("Serving")

_PORT = 8000
_STEPS, _DAYS = 480, 8
_PATHS = 20_000
"""Fewer than the scans try, so that a saturated table shows."""
_PAUSE_S = 2


def demo(
    host: Annotated[str, _option("--host", "ADDRESS", "Address to listen on.")] = "127.0.0.1",
    port: Annotated[str, _option("--port", "PORT", "0 picks a free one.")] = str(_PORT),
    admin_token: Annotated[
        str | None, _option("--admin-token", "TOKEN", "Ask every caller for this token.")
    ] = None,
    no_auth: Annotated[
        bool, _option("--no-auth", None, "Allow listening beyond loopback with no token.")
    ] = False,
) -> None:
    """Serve a dashboard of made-up web traffic, with a flood, a scan and a bad deployment.

    The data lives in a temporary directory, which is deleted at the end.

    \b
    Examples:
      entropyd demo
      entropyd demo --port 8080
    """
    from entropyd.cli.serving.running import Launch, run_service

    tokens = flags.tokens("--admin-token", [admin_token] if admin_token else None, None)
    config = Config(
        redis_url="",
        defaults=Settings(windows_s=(300, 3_600), history=_STEPS),
        access=Access(admin_tokens=tokens),
    )

    def start_traffic(url: str) -> None:
        threading.Thread(target=_keep_sending, args=(url, admin_token), daemon=True).start()

    _clean_up_on_hangup()
    with _make_data_dir() as directory:
        launch = Launch(
            host=host,
            port=flags.port_number(port, _PORT),
            no_auth=no_auth,
            data_dir=Path(directory),
            fsync="no",
        )
        run_service(launch, config, start_traffic)


def _make_data_dir() -> tempfile.TemporaryDirectory[str]:
    use_shared_memory_if_needed()
    try:
        return tempfile.TemporaryDirectory(prefix="entropyd-demo-")
    except OSError as error:
        raise StartupError(
            f"The demo keeps its data in a temporary directory: {error.strerror}.\n"
            "Set TMPDIR to a writable directory (with Docker, add --tmpfs /tmp)."
        ) from None


def _clean_up_on_hangup() -> None:
    """Closing the terminal is a usual way to end a demo. Under nohup, it goes on."""
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


def _keep_sending(url: str, token: str | None) -> None:
    from entropyd.cli.serving.demo_traffic import HOSTS, REQUEST_FIELDS, Traffic
    from entropyd_client import Client, EntropydError, Event

    say("Loading eight days of traffic...")
    now_s = int(time.time())
    traffic = Traffic(now_s)
    with Client(url, token=token) as client:

        def send(edges: Sequence[int]) -> None:
            events: dict[str, list[Event]] = defaultdict(list)
            lines = ["\t".join(["time", *REQUEST_FIELDS])]
            for start_s, end_s in pairwise(edges):
                is_hour = end_s - start_s == 3_600
                for part in traffic.parts(start_s, end_s):
                    lines += [] if is_hour else traffic.requests(part, start_s)
                    for field in part if is_hour else part.keys() - REQUEST_FIELDS:
                        counts = (+part[field]).items()
                        events[f"web.{field}"] += (Event(*pair, start_s) for pair in counts)
            try:
                for stream, some in events.items():
                    client.add(stream, some)
                client.ingest("web", "\n".join(lines), fields=REQUEST_FIELDS, format="tsv")
            except EntropydError as error:
                warn(f"Some traffic was not sent: {error}")

        with suppress(EntropydError):
            for field in traffic.fields:
                client.configure(f"web.{field}", sensitivity="off")
            client.configure("web.path", max_symbols=_PATHS)
        # History keeps the earlier days only by the hour, so they are sent that way. Scoring
        # waits until they have left its steps, or it would take each hour for a minute.
        first_s = (now_s - 60 * _STEPS) // 3_600 * 3_600
        hours = range(first_s - _DAYS * 86_400, first_s, 3_600)
        send([*hours, *range(first_s, now_s, 60), now_s])
        with suppress(EntropydError):
            for field in traffic.fields:
                client.configure(f"web.{field}", sensitivity="normal")
            client.add(f"web.cache:{HOSTS[-1]}", Event("hit", 40, now_s - 7_200))  # a straggler
            client.all_changes()  # Scoring them now spares the first visitor the wait.
        _greet(url)
        while True:
            time.sleep(_PAUSE_S)
            # After a laptop's long sleep, older traffic is not worth the wait.
            sent_s, now_s = max(now_s, int(time.time()) - 3_600), int(time.time())
            send([sent_s, *range(sent_s // 60 * 60 + 60, now_s, 60), now_s])


def _greet(url: str) -> None:
    say(
        f"The demo is serving on {url}",
        f"  Dashboard  {url}/",
        f"  The flood  {url}/#stream=web.client",
        f"  The scan   {url}/#stream=web.path",
        f"  The error  {url}/#stream=web.template",
        f"  API docs   {url}/docs",
        "Traffic keeps flowing. Ctrl-C stops it and deletes the data.",
    )
