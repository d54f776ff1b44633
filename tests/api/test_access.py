import pytest

from entropyd.core.config import Access
from tests.api.helpers import EVENTS, code, read

TOKENS = Access(read_tokens=("r", "r2"), write_tokens=("w",), admin_tokens=("a",))
OTHER_SITE = "https://other.example"
ALLOWED = [
    ("POST", EVENTS, {"w", "a"}),
    ("POST", EVENTS, {"w", "a"}),  # now on the thin path
    ("POST", "/v1/ingest/p?fields=f", {"w", "a"}),
    ("POST", "/v1/ingest/p/otlp?fields=f", {"w", "a"}),
    ("POST", "/v1/estimate", {"r", "r2", "w", "a"}),
    ("GET", "/v1/streams/s/counts", {"r", "r2", "a"}),
    ("HEAD", "/v1/streams", {"r", "r2", "a"}),
    ("GET", "/metrics", {"r", "r2", "a"}),
    ("POST", "/v1/streams/s/verify", {"a"}),
    ("PUT", "/v1/streams/events", {"a"}),
    ("DELETE", "/v1/streams/s", {"a"}),
]


@pytest.mark.parametrize("scheme", ["bearer", "basic"])
def test_each_token_does_its_own_job(start_service, scheme):
    http = start_service(access=TOKENS).http
    for method, path, allowed in ALLOWED:
        for token in "r", "r2", "w", "a", "", "wrong", "aa":
            bearer = {"headers": {"authorization": f"Bearer {token}".strip()}}
            login = bearer if scheme == "bearer" else {"auth": ("anyone", token)}
            status = http.request(method, path, **login).status_code
            if token in allowed:
                assert status < 300, (method, path, token)
            else:
                assert status == (403 if token in ("r", "r2", "w") else 401), (method, path, token)


def test_what_needs_no_token(start_service):
    http = start_service(access=TOKENS).http
    for path in "/healthz", "/readyz", "/", "/docs", "/openapi.json", "/static/icon.svg":
        assert http.get(path).status_code == 200
    for garbled in "Basic !", "Basic a", "Digest a", "a":
        reply = http.get("/v1/streams", headers={"authorization": garbled})
        assert code(reply, 401) == "unauthorized"
    assert "Basic" in reply.headers["www-authenticate"]
    from_script = http.get("/v1/streams", headers={"sec-fetch-mode": "cors"})
    assert from_script.headers["www-authenticate"] == 'Bearer realm="entropyd"'


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": OTHER_SITE},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"sec-fetch-site": "cross-site", "sec-fetch-mode": "no-cors"},
        {"host": "other.example", "origin": "http://other.example"},
        {"host": "localhost.other.example"},
        {"host": "127.0.0.1.other.example:80"},
    ],
)
def test_another_site_can_neither_write_nor_read(http, headers):
    http.post(EVENTS, json=["a"])
    for reply in (
        http.post(EVENTS, content="b", headers=headers),
        http.get("/v1/streams", headers=headers),
    ):
        assert code(reply, 403) == "foreign_origin"
        assert "access-control-allow-origin" not in reply.headers
    assert read(http)["n"] == 1


@pytest.mark.parametrize("host", ["localhost:8000", "[::1]:8000", "127.0.0.2", "Logs.Example:1"])
def test_the_services_own_pages_get_through(start_service, host):
    http = start_service(access=Access(allowed_hosts=("logs.example",))).http
    own = {"host": host, "origin": f"http://{host}"}
    assert http.post(EVENTS, content="a", headers=own).status_code == 200
    link = {"host": host, "sec-fetch-site": "cross-site", "sec-fetch-mode": "navigate"}
    assert http.get("/", headers=link).status_code == 200


def test_a_remembered_password_is_no_use_to_another_site(start_service):
    http = start_service(access=TOKENS).http
    reply = http.post(EVENTS, content="a", auth=("", "a"), headers={"origin": OTHER_SITE})
    assert code(reply, 403) == "foreign_origin"


def test_listed_origins_get_cors(start_service):
    http = start_service(access=Access(cors_origins=(OTHER_SITE + "/",))).http
    asking = {
        "access-control-request-method": "POST",
        "access-control-request-headers": "idempotency-key",
    }
    for origin, allowed in (OTHER_SITE, True), ("https://third.example", False):
        for reply in (
            http.options(EVENTS, headers=asking | {"origin": origin}),
            http.post(EVENTS, content="a", headers={"origin": origin}),
        ):
            assert reply.is_success is allowed
            assert reply.headers.get("access-control-allow-origin") == (origin if allowed else None)
