import pytest

from tests.store.incidents.rounds import tell
from tests.support.webhook import receiving


@pytest.fixture
def hook():
    with receiving() as receiver:
        yield receiver


@pytest.fixture
def workers(open_bench, hook):
    config = {"notify_urls": (hook.url,), "public_url": "https://ops.example.com/e"}
    first = open_bench(**config)
    pair = first, open_bench(first.prefix, **config)
    tell(pair)
    return pair
