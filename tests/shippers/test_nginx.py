from pathlib import Path

from tests.support.nginx import running_nginx
from tests.support.process import running_service

SITE = (Path(__file__).parents[2] / "deploy/nginx/entropyd.conf").read_text()


def test_the_configuration_passes_large_bodies_and_asks_for_retries(tmp_path):
    with running_service() as service:
        site = SITE.replace(":8000", f":{service.port}").replace(":8080", ":PORT")
        with running_nginx(tmp_path, site) as http:
            body = b"a line of some length\n" * 400_000
            for content in body, iter([body]):
                reply = http.post("/v1/streams/s/events", content=content)
                assert reply.json()["accepted"] == 400_000
            service.stop()
            away = http.post("/v1/streams/s/events", content=b"a")
            assert (away.status_code, away.headers["Retry-After"]) == (503, "1")
            service.start()
            assert http.get("/v1/streams/s/entropy").json()["n"] == 800_000
