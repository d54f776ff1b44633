"""What redis-py's own clients would get wrong, and so why store/link/ does that part itself.

If one of these fails after an upgrade of redis-py, some of store/link/ may be able to go.
"""

import pytest
import redis.asyncio
from redis.connection import parse_url as their_parse_url
from redis.sentinel import Sentinel

from entropyd.core.errors import StartupError
from entropyd.store.link.url import parse_url
from tests.support.servers import SERVICE, sentinels_that_disagree


@pytest.mark.parametrize(
    "url",
    [
        "redis+cluster://a:1,b:2",
        "redis+sentinel://a:1,b:2/main",
        "redis://:p@ss#1@host:1",
        "redis://host?password=a+b",
    ],
)
def test_it_cannot_read_every_url_that_entropyd_takes(url):
    ours = parse_url(url)
    try:
        theirs = their_parse_url(url)
    except ValueError:
        theirs = {}
    assert (theirs.get("host"), theirs.get("password")) != (
        ours.seeds[0][0],
        ours.options["password"],
    )


def test_it_quotes_the_password_of_a_mistyped_url():
    with pytest.raises(ValueError, match="secret"):
        their_parse_url("redis://me:secret/x@host")


def test_it_takes_a_mistyped_database_for_the_first():
    assert "db" not in their_parse_url("redis://host/1O")
    with pytest.raises(StartupError, match="must be a number"):
        parse_url("redis://host/1O")


def test_it_believes_the_first_sentinel_though_that_is_stale():
    with sentinels_that_disagree() as group:
        found = Sentinel([("127.0.0.1", each.port) for each in (group.stale, group.current)])
        assert found.discover_master(SERVICE) == ("127.0.0.1", group.old.port)
        for client in found.sentinels:
            client.close()


def test_its_cluster_client_takes_no_numbered_database():
    with pytest.raises(redis.exceptions.RedisClusterException, match="db"):
        redis.asyncio.RedisCluster("127.0.0.1", 1, db=2)
