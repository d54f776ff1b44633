"""Reading a group: `web.path` is the union of the streams `web.path:*`."""

from entropyd_client._base import Base, time_range
from entropyd_client._encoding import Duration, Time, checked_name, query
from entropyd_client._exchange import Plan
from entropyd_client._results import History, Reading, Result, Top
from entropyd_client._route import route


class Between(Result):
    """The mutual information between symbol and member, and its interval."""

    estimate: float
    lower: float
    upper: float


class Member(Result):
    """`divergence` is 0 if it is like the rest, and 1 if it has no symbol in common with them."""

    stream: str
    n: int
    entropy: float
    divergence: float


class GroupReading(Reading):
    group: str
    within: float | None
    """The members' mean entropy, weighted by events."""
    between: Between | None
    members: tuple[Member, ...]
    """Those with events, the one least like the rest first."""


def _path(group: str, tail: str) -> str:
    return f"/v1/groups/{checked_name(group)}/{tail}"


class GroupReads(Base):
    @route
    def group_entropy(
        self,
        group: str,
        *,
        window: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
        at_n: int | None = None,
    ) -> Plan[GroupReading]:
        """As `entropy`, for the streams `{group}:*` together, and how far they differ."""
        chosen = query(window=window, unit=unit, level=level, method=method, at_n=at_n)
        return self._get(GroupReading, _path(group, "entropy"), **chosen, **time_range(start, end))

    @route
    def group_history(
        self,
        group: str,
        *,
        step: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        limit: int | None = None,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
        at_n: int | None = None,
    ) -> Plan[History]:
        """As `history`, for the streams `{group}:*` together."""
        chosen = query(step=step, limit=limit, unit=unit, level=level, method=method, at_n=at_n)
        return self._get(History, _path(group, "history"), **chosen, **time_range(start, end))

    @route
    def group_top(
        self,
        group: str,
        *,
        window: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        at: Time | None = None,
        limit: int | None = None,
    ) -> Plan[Top]:
        """As `top`, for the streams `{group}:*` together."""
        chosen = query(window=window, at=at, limit=limit) | time_range(start, end)
        return self._get(Top, _path(group, "top"), **chosen)
