"""What every kind of target has.

A target's URL holds its secret. So it is named by its place and its service.
"""

from abc import ABC, abstractmethod
from enum import Enum, auto
from hashlib import scrypt

from entropyd.services.delivery.messages import Message

ANSWER_WITHIN_S = 30


class Outcome(Enum):
    SENT = auto()
    FAILED = auto()
    UNANSWERED = auto()
    """The target may have got the message."""


class Target(ABC):
    takes_digests = False
    takes_ends = True
    closes_alerts = False
    """An end closes the alert that its beginning opened, and a repeated message changes nothing."""

    def __init__(self, label: str, url: str) -> None:
        self.label = label
        # Slow to compute, so that Redis's copy of it gives away no password.
        self.key = scrypt(
            url.encode(errors="surrogatepass"), salt=b"entropyd", n=2**14, r=8, p=1
        ).hex()[:24]

    @abstractmethod
    def send(self, message: Message) -> Outcome:
        """This blocks, and only one thread may be in it."""
