"""Keeping one stream's failure from stopping the work on all others."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from entropyd.core.errors import EntropydError

_log = logging.getLogger("entropyd")


@contextmanager
def isolated(work: str) -> Iterator[None]:
    """For work that is tried again later. A known failure also shows wherever a stream is read."""
    try:
        yield
    except EntropydError as error:
        _log.debug("%s stopped: %s", work, error)
    except Exception:
        _log.exception("%s failed", work)
