"""What scoring gives, as it is stored."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import msgspec

from entropyd.core.durations import format_duration
from entropyd.core.settings import Kind

THRESHOLD = 5.0
"""The size of score from which a step stands out."""

MEMORY = 1_000
"""A score needs the measures of this many earlier steps."""

_LONGEST_S, _LONGEST_STEPS = 86_400, 10
"""What has lasted for both is the new usual."""

Figure: TypeAlias = Literal["share", "rate", "variety"]
"""A symbol's share, the events in a step, or the effective number of symbols."""

_EXAMPLES = 3
_TELLING = 3
"""A change of volume by this factor is worth a sentence, whatever the kind."""
_UNITS = {1: "a second", 60: "a minute", 3_600: "an hour", 86_400: "a day"}


class Gaps(msgspec.Struct, array_like=True, gc=False):
    """Times without events, in seconds."""

    own_s: int
    """The longest since the step before."""
    is_own_usual: bool
    usual_s: int | None
    """The longest that is ordinary for the stream. None while there is too little history."""


class Scored(msgspec.Struct, array_like=True, gc=False):
    """What later scores need of a step."""

    pooled_from: int
    start: int
    end: int
    rate: float
    """In events a step."""
    gaps: Gaps
    measures: bytes
    """Those of MEASURES, as 16-bit floats."""
    score: float | None = None
    """None while there is too little history."""
    stood_out: bool = False
    """It is a change, unless it is routine or of a kind that the stream leaves out."""
    is_usual: bool = True
    """Later steps are compared with it."""
    is_first_sighting: bool = False
    """It stood out for a few symbols that had never been seen."""


@dataclass(frozen=True, slots=True)
class Mover:
    symbol: str
    share: float
    baseline_share: float


@dataclass(frozen=True, slots=True)
class Volume:
    """In events a step."""

    now: float
    usual: float
    step_s: int


@dataclass(frozen=True, slots=True)
class Median:
    now: str
    usual: str
    is_up: bool


@dataclass(frozen=True, slots=True)
class Cause:
    kind: Kind
    is_up: bool
    symbols: tuple[Mover, ...]
    """The one that surged and others that moved, or examples of the new ones."""
    new_share: float = 0.0
    usual_new_share: float = 0.0
    first_seen: int = 0
    """How many symbols had never been seen, if the change rests on just a few such."""
    volume: Volume | None = None
    """Release 1.1 stored none."""
    median: Median | None = None
    """Only where the symbols are buckets of numbers."""

    @property
    def subject(self) -> tuple[Kind, str | bool]:
        """Causes with the same subject say the same thing."""
        return self.kind, self.symbols[0].symbol if self.kind == "surge" else self.is_up

    @property
    def extent(self) -> float:
        """How far it went, beside others of its subject."""
        if self.kind == "surge":
            return self.symbols[0].share
        if self.kind == "volume" and self.volume:
            return abs(math.log(self.volume.now / self.volume.usual))
        return self.new_share


@dataclass(frozen=True, slots=True)
class Lasting:
    """A cause goes on while one figure of the steps stays beyond `halfway`."""

    figure: Figure
    symbol: str
    halfway: float
    is_up: bool
    usual_rate: float
    usual_entropy: float
    usual_symbols: tuple[str, ...]
    """Those that the cause pushed aside, and that will return."""
    since: int
    until: int
    after: "Lasting | None" = None
    """An earlier cause, which had only just ended."""


@dataclass(frozen=True, slots=True)
class Change:
    start: int
    end: int
    pooled_from: int
    incident_start: int
    score: float
    entropy: float
    baseline: float
    n: int
    cause: Cause
    lasting: Lasting | None = None

    @property
    def until(self) -> int:
        """Its end, or that of the last later step in which its cause went on, up to a day."""
        until = max(self.end, self.lasting.until) if self.lasting else self.end
        return min(until, max(self.usual_at, self.start + self._step_s))

    @property
    def usual_at(self) -> int:
        """When its cause, if it goes on, is the new usual."""
        since = self.incident_start
        if self.lasting:
            since = min(since, self.lasting.since)
        return since + max(_LONGEST_S, _LONGEST_STEPS * self._step_s)

    @property
    def _step_s(self) -> int:
        """A silence is many steps long."""
        return self.cause.volume.step_s if self.cause.volume else self.end - self.start


def described(cause: Cause, quote: Callable[[str], str]) -> str:
    """`quote` makes a symbol safe for where it is going."""
    return " ".join(sentences_of(cause, quote))


def sentences_of(cause: Cause, quote: Callable[[str], str]) -> list[str]:
    volume = cause.volume
    if volume is None:
        return _of_symbols(cause, quote)
    if cause.kind == "silence":
        return [f"Events stopped, from a usual {_number(volume.usual)} {_unit(volume)}."]
    if cause.kind == "volume":
        return [_of_volume(volume)]
    has_fallen = cause.kind == "shift" and volume.now * _TELLING <= volume.usual
    if has_fallen or volume.now >= _TELLING * volume.usual:
        return [*_of_symbols(cause, quote), _of_volume(volume)]
    return _of_symbols(cause, quote)


def _of_symbols(cause: Cause, quote: Callable[[str], str]) -> list[str]:
    median = cause.median
    if median and median.now != median.usual:
        way = "rose" if median.is_up else "fell"
        return [f"The median {way} from {median.usual} to {median.now}."]
    return [*_of_shares(cause, quote), *([f"The median stayed at {median.now}."] if median else [])]


def _of_shares(cause: Cause, quote: Callable[[str], str]) -> list[str]:
    if cause.kind in ("scatter", "new_symbols"):
        return _of_new_symbols(cause, [quote(each.symbol) for each in cause.symbols[:_EXAMPLES]])
    sentences = []
    if cause.kind == "shift":
        how = "spread over more" if cause.is_up else "gathered on fewer"
        sentences.append(f"Traffic {how} symbols.")
    for mover in cause.symbols[:1]:
        way = "rose" if mover.share > mover.baseline_share else "fell"
        shares = f"from {_percent(mover.baseline_share)} to {_percent(mover.share)}"
        sentences.append(f"{quote(mover.symbol)} {way} {shares} of events.")
    return sentences


def _of_new_symbols(cause: Cause, examples: list[str]) -> list[str]:
    if cause.first_seen == 1:
        return [f"{examples[0] if examples else 'A symbol'} was seen for the first time."]
    if cause.first_seen:
        sentence = f"{cause.first_seen:,} symbols were seen for the first time."
    else:
        what = "new symbols, most seen only once" if cause.kind == "scatter" else "new symbols"
        usual = _percent(cause.usual_new_share)
        sentence = f"{_percent(cause.new_share)} of events had {what}, against a usual {usual}."
    return [sentence, f"Examples: {', '.join(examples)}."] if examples else [sentence]


def _of_volume(volume: Volume) -> str:
    way = "rose" if volume.now > volume.usual else "fell"
    numbers = f"from {_number(volume.usual)} to {_number(volume.now)}"
    return f"Traffic {way} {numbers} events {_unit(volume)}."


def _unit(volume: Volume) -> str:
    return _UNITS.get(volume.step_s, f"every {format_duration(volume.step_s)}")


def _number(events: float) -> str:
    return f"{events:.2g}" if events < 10 else f"{events:,.0f}"


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.095 else f"{share:.0%}"
