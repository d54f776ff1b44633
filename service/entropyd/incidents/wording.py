"""Changes and incidents in words. Each gives the figure that raised the alarm."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from entropyd.core.durations import format_duration
from entropyd.core.errors import excerpt, printable
from entropyd.incidents.detector.results import Cause, Figure, Mover, Volume
from entropyd.incidents.findings import Finding, Spread

_SYMBOL_CHARS = 80
_EXAMPLES = _COMPANIONS = 3
_MOST_CAUSES = 4
_TELLING = 3
"""A change of volume by this factor is worth a sentence, whatever the kind."""
_UNITS = {1: "a second", 60: "a minute", 3_600: "an hour", 86_400: "a day"}


class Wording(NamedTuple):
    escape: Callable[[str], str] = printable
    """Makes users' text safe for where it is going."""

    def of_incident(self, findings: Sequence[Finding]) -> str:
        first, *others = [each for each in findings if not each.is_side_effect][:_MOST_CAUSES]
        sentences = [*self.of_finding(first), *_of_traffic(first.cause)]
        return " ".join(sentences + [self.of_finding(each)[0] for each in others])

    def of_change(self, cause: Cause, field: str | None) -> str:
        opening, *rest = self._of_cause(cause, field)
        return " ".join([f"{opening}.", *rest, *_of_traffic(cause)])

    def of_finding(self, finding: Finding) -> list[str]:
        opening, *rest = self._of_cause(finding.cause, finding.field)
        clauses = [opening]
        if finding.is_among_others:
            clauses = [f"{opening.removesuffix('events')}the other events"]
        if finding.streams > 1:
            clauses.append(f"in {finding.streams:,} streams")
        elif finding.is_one_of_many:
            clauses.append(f"in {self.escape(finding.leader.stream)}")
        if companions := finding.companions[:_COMPANIONS]:
            named = [f"{self.escape(it.field)} {self.quoted(it.symbol)}" for it in companions]
            clauses.append(f"with {_listed(named)}")
        spreads = sorted(finding.spreads, key=lambda spread: spread.how == "many")
        return [", ".join([*clauses, *map(self._of_spread, spreads[:2])]) + ".", *rest]

    def title(self, finding: Finding) -> str:
        return {
            "new_symbols": f"new {self._plural(finding.field)}",
            "volume": "a change in volume",
        }.get(finding.cause.kind, f"a {finding.cause.kind}")

    def quoted(self, symbol: str) -> str:
        return f'"{self.escape(excerpt(symbol, _SYMBOL_CHARS))}"'

    def _of_cause(self, cause: Cause, field: str | None) -> list[str]:
        """The first has no full stop, so that it can go on."""
        volume, median = cause.volume, cause.median
        if volume and cause.kind == "silence":
            return [f"Events stopped, from a usual {_number(volume.usual)} {_unit(volume)}"]
        if volume and cause.kind == "volume":
            return [_of_volume(volume)]
        if median and median.now != median.usual:
            way, name = (
                "rose" if median.is_up else "fell",
                f" {self.escape(field)}" if field else "",
            )
            return [f"The median{name} {way} from {median.usual} to {median.now}"]
        rest = [f"The median stayed at {median.now}."] if median else []
        if cause.kind in ("scatter", "new_symbols"):
            return [*self._of_new_symbols(cause, field), *rest]
        if figure := cause.figure:
            now, usual = _told_apart(figure.now, figure.usual, "f")
            way = "rose" if figure.now > figure.usual else "fell"
            variety = f"The effective number of {self._plural(field)} {way} from {usual} to {now}"
            return [variety, *(f"{self._of_mover(it, field)}." for it in cause.symbols[:1]), *rest]
        if cause.symbols:
            return [self._of_mover(cause.symbols[0], field), *rest]
        return [f"The {self._plural(field)} became {'more' if cause.is_up else 'less'} varied"]

    def _of_mover(self, mover: Mover, field: str | None) -> str:
        now, usual = _told_apart(mover.share, mover.baseline_share, "%")
        way = "rose" if mover.share > mover.baseline_share else "fell"
        name = f"{self.escape(field)} " if field else ""
        return f"{name}{self.quoted(mover.symbol)} {way} from {usual} to {now} of events"

    def _of_new_symbols(self, cause: Cause, field: str | None) -> list[str]:
        examples = [self.quoted(each.symbol) for each in cause.symbols[:_EXAMPLES]]
        if cause.first_seen == 1:
            name = self.escape(field or "")
            subject = f"{name} {examples[0]}".strip() if examples else f"One {name or 'value'}"
            return [f"{subject} was seen for the first time"]
        # Release 1.2 stored no figure.
        figure = cause.figure or Figure("new_share", cause.new_share, cause.usual_new_share)
        things = self._plural(field)
        if cause.first_seen:
            opening = f"{cause.first_seen:,} {things} were seen for the first time"
        elif figure.name == "first_seen":
            opening = f"{figure.now:,.0f} {things} were seen for the first time"
            opening += f", against a usual {figure.usual:,.0f}"
        elif figure.name == "returning":
            opening = f"{figure.now:,.0f} new {things} came in each of {figure.steps} steps"
            opening += f", against a usual {figure.usual:,.0f}"
        else:
            now, usual = _told_apart(figure.now, figure.usual, "%")
            held = f"For {figure.steps} steps in a row, at least " if figure.steps > 1 else ""
            once = " that came only once" if figure.name == "one_offs" else ""
            opening = f"{held}{now} of events had new {things}{once}, against a usual {usual}"
        return [opening, f"Examples: {', '.join(examples)}."] if examples else [opening]

    def _of_spread(self, spread: Spread) -> str:
        things, symbols = self._plural(spread.field), list(map(self.quoted, spread.symbols))
        if spread.how == "many":
            return f"across many {things}"
        if spread.how == "under":
            return f"mostly on {things} under {symbols[0]} such as {symbols[1]}"
        return (
            f"mostly on {things if symbols[1:] else self.escape(spread.field)} {_listed(symbols)}"
        )

    def _plural(self, field: str | None) -> str:
        name = self.escape((field or "value").partition(":")[0])
        if re.search(r"(ss|us|x|ch|sh)$", name):
            return f"{name}es"
        return re.sub(r"(?<=[^aeiou])y$", "ie", name).removesuffix("s") + "s"


PLAIN = Wording()


def _of_traffic(cause: Cause) -> list[str]:
    volume = cause.volume
    if volume is None or cause.kind in ("volume", "silence"):
        return []
    has_fallen = cause.kind == "shift" and volume.now * _TELLING <= volume.usual
    return [f"{_of_volume(volume)}."] if has_fallen or volume.now >= _TELLING * volume.usual else []


def _of_volume(volume: Volume) -> str:
    way = "rose" if volume.now > volume.usual else "fell"
    numbers = f"from {_number(volume.usual)} to {_number(volume.now)}"
    return f"Traffic {way} {numbers} events {_unit(volume)}"


def _unit(volume: Volume) -> str:
    return _UNITS.get(volume.step_s, f"every {format_duration(volume.step_s)}")


def _number(events: float) -> str:
    return f"{events:.2g}" if events < 10 else f"{events:,.0f}"


def _told_apart(one: float, other: float, style: str) -> tuple[str, str]:
    """With as few decimals as show that they differ. A small one has one at least."""

    def written(value: float, decimals: int) -> str:
        is_small = 0 < value < (0.095 if style == "%" else 9.5)
        return f"{value:,.{max(decimals, int(is_small))}{style}}"

    decimals = next((at for at in range(4) if written(one, at) != written(other, at)), 0)
    return written(one, decimals), written(other, decimals)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
