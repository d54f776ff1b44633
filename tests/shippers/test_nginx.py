import subprocess
from pathlib import Path

import httpx

from tests.support import free_port, require_program, wait_until
from tests.support.process import running_service

SITE = (Path(__file__).parents[2] / "deploy/nginx/entropyd.conf").read_text()
FOLDERS = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"


def test_the_configuration_passes_large_bodies_and_asks_for_retries(tmp_path):
    port = free_port()
    with running_service() as service:
        site = SITE.replace(":8000", f":{service.port}").replace(":8080", f":{port}")
        paths = "".join(f"{folder}_temp_path {folder};" for folder in FOLDERS)
        (tmp_path / "nginx.conf").write_text(
            f"daemon off; master_process off; pid pid; events {{}}\n"
            f"http {{ access_log off; {paths}\n{site} }}"
        )
        command = [require_program("nginx"), "-p", tmp_path, "-c", "nginx.conf", "-e", "errors"]
        with (
            subprocess.Popen(command) as nginx,
            httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as http,
        ):
            try:
                wait_until(lambda: http.get("/readyz"), "nginx", ignoring=httpx.TransportError)
                body = b"a line of some length\n" * 400_000
                for content in body, iter([body]):
                    reply = http.post("/v1/streams/s/events", content=content)
                    assert reply.json()["accepted"] == 400_000
                service.stop()
                away = http.post("/v1/streams/s/events", content=b"a")
                assert (away.status_code, away.headers["Retry-After"]) == (503, "1")
                service.start()
                assert http.get("/v1/streams/s/entropy").json()["n"] == 800_000
            finally:
                nginx.kill()
