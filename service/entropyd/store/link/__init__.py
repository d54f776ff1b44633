"""One way to reach Redis, whether it is a single server, a Cluster or behind Sentinel.

redis-py supplies the connections. Routing and retries are done here, because its clients can
neither send WAIT on the connection that ran a script nor keep their retries within a deadline.

    url.py       a URL to an Endpoint
    node.py      one server: calls made at the same moment share a round trip
    router.py    which server holds a key
    faults.py    what each failure means, and whether to try again
    probing.py   what the servers allow, and how they stand
    dispatch.py  the Link, which the rest of the store uses
    joining.py   calls of one script that are made at the same moment become one
"""

from entropyd.store.link.dispatch import Link, Script, all_of, open_link
from entropyd.store.link.joining import Joining

__all__ = ["Joining", "Link", "Script", "all_of", "open_link"]
