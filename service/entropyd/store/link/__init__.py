"""One way to reach Redis, whether it is a single server, a Cluster or behind Sentinel.

redis-py supplies the connections and parses the replies. Routing and retries are done here, and
tests/operations/test_redis_py.py shows what its clients would get wrong.

    url.py        a URL to an Endpoint
    node.py       one server: calls made at the same moment share a round trip
    router.py     which server holds a key
    sentinels.py  which server the Sentinels say is the primary
    faults.py     what each failure means, and whether to try again
    probing.py    what the servers allow, and how they stand
    dispatch.py   the Link, which the rest of the store uses
"""

from entropyd.store.link.dispatch import Call, Link, Script, all_of, open_link
from entropyd.store.link.faults import script_failure

__all__ = ["Call", "Link", "Script", "all_of", "open_link", "script_failure"]
