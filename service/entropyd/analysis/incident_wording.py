"""An incident as a sentence or two."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from entropyd.analysis.incidents import Finding
from entropyd.core.text import printable
from entropyd.estimation.changes import sentences_of

_Escape: TypeAlias = Callable[[str], str]

_COMPANIONS = 2
_SLIGHT = 0.1
"""A finding with less than this of the first one's weight is not worth a mention."""


def description(findings: Sequence[Finding], quote: _Escape, escape: _Escape = printable) -> str:
    """`quote` makes a symbol safe for where it is going, and `escape` a field's name."""
    first = findings[0]
    opening, *rest = sentences_of(first.leader.peak.cause, quote)
    if first.field:
        opening = f"{escape(first.field)}{' ' if first.kind == 'surge' else ': '}{opening}"
    clauses = [opening.removesuffix(".")]
    if first.streams > 1:
        clauses.append(f"in {first.streams:,} streams")
    if companions := _companions(findings, quote, escape):
        clauses.append(f"with {' and '.join(companions)}")
    return " ".join([f"{', '.join(clauses)}.", *rest])


def _companions(findings: Sequence[Finding], quote: _Escape, escape: _Escape) -> list[str]:
    """The most telling finding of each of a few other fields."""
    first, by_field = findings[0], dict[str, str]()
    for each in findings:
        if not each.field or each.field == first.field or each.weight <= _SLIGHT * first.weight:
            continue
        if each.kind == "surge":
            symbol = each.leader.peak.cause.symbols[0].symbol
            by_field.setdefault(each.field, f"{escape(each.field)} {quote(symbol)}")
        else:
            by_field.setdefault(each.field, f"new values of {escape(each.field)}")
    return list(by_field.values())[:_COMPANIONS]
