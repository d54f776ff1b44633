import pytest

from entropyd.core.errors import StartupError
from entropyd.store.link.url import parse_url


@pytest.mark.parametrize(
    ("url", "seeds", "login"),
    [
        ("redis://host", [("host", 6379)], (None, None, 0)),
        (" REDIS://:p@ss#1@host:1/2\n", [("host", 1)], (None, "p@ss#1", 2)),
        ("valkey://me:a%2Fb:c@[::1]:7?db=4", [("::1", 7)], ("me", "a/b:c", 4)),
        ("unix://me:pw@/run/a%20b.sock?db=1", ["/run/a b.sock"], ("me", "pw", 1)),
        ("unix:///run/r.sock?password=a+b", ["/run/r.sock"], (None, "a+b", 0)),
        ("rediss+cluster://:pw@a,b_1:2/0", [("a", 6379), ("b_1", 2)], (None, "pw", 0)),
        ("redis+sentinel://a,b:2/main/3", [("a", 26379), ("b", 2)], (None, None, 3)),
    ],
)
def test_urls_are_read(url, seeds, login):
    endpoint = parse_url(url)
    assert list(endpoint.seeds) == seeds
    assert tuple(endpoint.options[name] for name in ("username", "password", "db")) == login


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("secret:6379", "must start with"),
        ("http://:secret@host", "must start with"),
        ("redis://:secret/x@host", "%2F"),
        ("redis://me:123/secret@host", "%2F"),
        ("redis://me:123?secret@host", "%3F"),
        ("redis://:secret@host:99999", "NAME:PORT"),
        ("redis://:secret@a,b", "several hosts"),
        ("redis://:secret@host?ssl_ca_certs=ca.pem", "rediss"),
        ("rediss://:secret@host?ssl_ca_certs=absent.pem", "cannot be loaded"),
        ("rediss://:secret@host?ssl_cert_reqs=maybe", "required or none"),
        ("redis+sentinel://:secret@host", "name the service"),
        ("unix://:secret@relative.sock", "absolute"),
    ],
)
def test_a_bad_url_is_explained_and_never_quoted(url, advice):
    with pytest.raises(StartupError, match=advice) as caught:
        parse_url(url)
    assert "secret" not in str(caught.value)
