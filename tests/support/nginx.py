"""A real nginx, on loopback."""

import socket
import subprocess
from contextlib import contextmanager

import httpx

from tests.support import free_port, require_program, wait_until

_FOLDERS = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"


@contextmanager
def running_nginx(folder, site):
    """A client of it. The site's PORT becomes a free one."""
    port = free_port()
    paths = "".join(f"{name}_temp_path {name};" for name in _FOLDERS)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid pid; events {{}}\n"
        f"http {{ access_log off; {paths}\n{site.replace('PORT', str(port))} }}"
    )
    command = [require_program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "errors"]

    def is_listening():
        with socket.create_connection(("127.0.0.1", port)):
            return True

    with (
        subprocess.Popen(command) as nginx,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as http,
    ):
        try:
            wait_until(is_listening, "nginx", ignoring=OSError)
            yield http
        finally:
            nginx.terminate()
