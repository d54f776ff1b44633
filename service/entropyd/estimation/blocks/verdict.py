"""What a comparison's figures come to. The command line and the dashboard put it into words."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from entropyd.estimation.blocks.comparison import Difference

SharesVerdict: TypeAlias = Literal["different", "no_clear_difference", "too_few_steps", "no_events"]
EntropyVerdict: TypeAlias = Literal["higher", "lower", "unclear"]


@dataclass(frozen=True, slots=True)
class Verdict:
    shares: SharesVerdict
    entropy: EntropyVerdict
    """Of b, beside a."""


def verdict_of(difference: Difference | None, different: bool | None) -> Verdict:
    if difference is None:
        return Verdict("no_events", "unclear")
    if different is None:
        # With too few steps an interval takes events to be independent, and is too narrow.
        return Verdict("too_few_steps", "unclear")
    shares: SharesVerdict = "different" if different else "no_clear_difference"
    if difference.lower is not None and difference.lower > 0:
        return Verdict(shares, "higher")
    if difference.upper is not None and difference.upper < 0:
        return Verdict(shares, "lower")
    return Verdict(shares, "unclear")
