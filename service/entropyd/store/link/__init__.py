"""One way to reach Redis, whether it is a single server, a Cluster or behind Sentinel."""

from entropyd.store.link.client import Call, Link, Script, Usage, all_of, for_each
from entropyd.store.link.faults import script_failure

__all__ = ["Call", "Link", "Script", "Usage", "all_of", "for_each", "script_failure"]
