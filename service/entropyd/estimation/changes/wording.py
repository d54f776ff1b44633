"""A change as a sentence or two."""

from collections.abc import Callable

from entropyd.core.durations import format_duration
from entropyd.estimation.changes.results import Cause, Volume

_EXAMPLES = 3
_TELLING = 3
"""A change of volume by this factor is worth a sentence, whatever the kind."""
_UNITS = {1: "a second", 60: "a minute", 3_600: "an hour", 86_400: "a day"}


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
