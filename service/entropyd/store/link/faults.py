"""What each failure of Redis means. The texts reach API users, so they name no host or path."""

import re
from enum import Enum, auto

from redis import exceptions as redis

from entropyd.core.errors import Code, EntropydError

FAILURES = redis.RedisError, redis.RedisClusterException, OSError


class Remedy(Enum):
    NONE = auto()
    RESEND = auto()  # a few times, to whichever server then holds the key
    WAIT = auto()  # for as long as the deadline allows


class Fault(EntropydError):
    def __init__(
        self, detail: str, remedy: Remedy = Remedy.NONE, code: Code = Code.STORE_UNAVAILABLE
    ) -> None:
        super().__init__(code, detail)
        self.remedy = remedy


class Refusal(Fault):
    """A failure that lasts until someone changes the URL or the server."""


def script_failure(error: Exception) -> str | None:
    """What went wrong within a script that Redis did start. None for any other error."""
    text = str(error)
    return text.partition(" script: ")[0] if "user_script" in text else None


def fault_of(error: Exception) -> Fault | None:
    """None means a bug in the caller."""
    text = str(error)
    first_word = text.partition(" ")[0]
    if isinstance(error, Fault):
        return error
    if isinstance(error, redis.AuthenticationError):
        return Refusal("Redis refused the user name and password, or wants one and got none")
    if isinstance(error, redis.NoPermissionError) or any(sign in text for sign in _ACL_IN_SCRIPT):
        return Refusal(f"the Redis user lacks a permission ({text.partition(' script: ')[0]})")
    if isinstance(error, redis.OutOfMemoryError):
        return Fault("Redis is out of memory; reads and deletes still work", code=Code.STORE_FULL)
    if isinstance(error, redis.BusyLoadingError):
        return Fault("Redis is loading its data")
    if isinstance(error, redis.ReadOnlyError | redis.MasterDownError) or "readonly replica" in text:
        return Fault("Redis is a read-only replica", Remedy.RESEND)
    if isinstance(error, redis.TryAgainError | redis.AskError) or "TTL exhausted" in text:
        return Fault("the data is moving between Redis Cluster nodes", Remedy.WAIT)
    if isinstance(error, redis.ClusterDownError | redis.SlotNotCoveredError):
        return Fault("the Redis Cluster is down")
    if "undeclared key" in text:
        return Refusal(
            "the server refuses keys that a script did not declare, and entropyd's scripts derive "
            "theirs. Dragonfly needs --default_lua_flags=allow-undeclared-keys"
        )
    if "max number of clients" in text:
        return Fault("Redis has too many clients")
    if first_word in _BY_FIRST_WORD:
        return Fault(*_BY_FIRST_WORD[first_word])
    if first_word == "DENIED":
        return Refusal("Redis is in protected mode; give it a password")
    if "[SSL" in text and "ALERT" in text:
        return Refusal("Redis refused the TLS client; give ssl_certfile and ssl_keyfile in the URL")
    if failed := re.search(r"certificate verify failed: ([^(,]+)", text):
        reason = failed[1].strip()
        advice = next((say for sign, say in _TLS_ADVICE.items() if sign in reason), "")
        return Refusal(f"Redis's TLS certificate is not trusted: {reason}{advice}")
    if failed := re.search(r"\[SSL:? ?(\w*)", text):
        advice = "check rediss:// and the certificates"
        return Refusal(f"the TLS handshake with Redis failed ({failed[1]}); {advice}")
    if isinstance(error, redis.InvalidResponse):
        return Refusal("the server at the Redis URL is not Redis")
    if isinstance(error, redis.ResponseError | redis.DataError):
        return None
    return Fault("Redis cannot be reached", Remedy.RESEND)


_TLS_ADVICE = {
    "mismatch": "; use the name in the certificate, or ?ssl_check_hostname=false",
    **dict.fromkeys(
        ("issuer", "self-signed", "self signed"),
        "; the file that the URL names as ?ssl_ca_certs=FILE must hold its authority",
    ),
}
_ACL_IN_SCRIPT = ("ACL failure in script", "The user executing the script")
_BY_FIRST_WORD = {
    "BUSY": ("Redis is busy with a long script", Remedy.NONE),
    "MISCONF": ("Redis cannot write to its disk", Remedy.NONE),
    "NOREPLICAS": ("Redis has too few replicas to take writes", Remedy.NONE),
    "UNBLOCKED": ("Redis is failing over", Remedy.RESEND),
}
