import asyncio
import logging
from contextlib import ExitStack

import pytest

from tests.store.bench import Bench


@pytest.fixture(autouse=True)
def _no_failure_in_the_background(caplog):
    """A sweep logs what it did not expect and carries on, which must not hide it from a test."""
    logger = logging.getLogger("entropyd")
    logger.addHandler(caplog.handler)
    yield
    logger.removeHandler(caplog.handler)
    assert [r.exc_info[1] for r in caplog.get_records("call") if r.exc_info] == []


@pytest.fixture
def open_bench(topology, new_prefix, clock):
    """Open a store on the chosen topology. Stores given the same `prefix` share their streams."""
    with asyncio.Runner() as runner, ExitStack() as stack:

        def open_one(prefix=None, url=None, **config):
            bench = Bench(runner, topology, url, prefix or new_prefix(), clock, **config)
            stack.callback(bench.close)
            return bench

        yield open_one


@pytest.fixture
def bench(open_bench):
    return open_bench()
