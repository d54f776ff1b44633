"""The kind of a change, the symbols behind it, and words for both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from entropyd.estimation.changes.measures import (
    MEASURES,
    NEW,
    ONE_OFFS,
    Evidence,
    Measuring,
    unscaled,
)
from entropyd.estimation.sketches.entries import Floats, among
from entropyd.estimation.sketches.profile import Profile, hashes_of
from entropyd.estimation.sketches.sketch import entries_of

Kind: TypeAlias = Literal["surge", "scatter", "new_symbols", "shift"]

_SHOWN = 5
_CLEAR = 2.0
"""An entropy score of this size shows which way the entropy went."""
_NEARLY_ALL = 0.9


@dataclass(frozen=True, slots=True)
class Mover:
    symbol: str
    share: float
    baseline_share: float


@dataclass(frozen=True, slots=True)
class Cause:
    kind: Kind
    is_up: bool
    symbols: tuple[Mover, ...]
    """The one that surged and others that moved, or examples of the new ones."""
    new_share: float = 0.0
    usual_new_share: float = 0.0


def cause_of(
    step: Profile,
    evidence: Evidence | None,
    measuring: Measuring,
    *,
    span: int,
    usual: Floats,
    entropy_score: float,
) -> Cause:
    """`span` is the steps over which it showed, and `usual` each measure's median."""
    if evidence is None:
        return Cause("shift", entropy_score > 0, ())
    earlier = (name for before in measuring.baseline_steps[-3:] for name in before.top)
    names = list(dict.fromkeys([*step.examples, *step.top, *earlier]))
    hashes = hashes_of(names)
    shares, before = entries_of(step.sketch).seen(hashes) / step.n, measuring.usual_shares(hashes)
    movers = list(map(Mover, names, shares.tolist(), before.tolist()))

    is_seen = among(hashes, evidence.hashes)
    lasting = np.zeros(len(names))
    lasting[is_seen] = evidence.shares[:span].min(axis=0)[
        np.searchsorted(evidence.hashes, hashes[is_seen])
    ]
    gain, loss = float((lasting - before).max(initial=0)), float((before - shares).max(initial=0))
    newest = [MEASURES.index((NEW, 1)), MEASURES.index((ONE_OFFS, 1))]
    new, one_offs = unscaled(evidence.measures[newest])
    usual_new, usual_one_offs = unscaled(usual[newest])

    is_nearly_all_new = new >= _NEARLY_ALL and usual_new < _NEARLY_ALL
    is_replaced = is_nearly_all_new and entropy_score > -_CLEAR
    if is_replaced or new - usual_new > max(2 * gain, loss / 2):
        is_scatter = one_offs - usual_one_offs > (new - usual_new) / 2
        fresh = np.flatnonzero(is_seen & (before == 0) & (shares > 0)).tolist()
        # The examples come first among the names, and are a fair sample of the rare symbols.
        fresh.sort(key=lambda at: shares[at] if is_scatter else -lasting[at])
        examples = tuple(movers[at] for at in fresh[:_SHOWN])
        return Cause("scatter" if is_scatter else "new_symbols", True, examples, new, usual_new)

    moved = [mover for mover in movers if mover.share != mover.baseline_share]
    moved.sort(key=lambda mover: (-abs(mover.share - mover.baseline_share), mover.symbol))
    if gain > 0 and gain >= loss / 2:
        surged = movers[int(np.argmax(lasting - before))]
        others = (mover for mover in moved if mover is not surged)
        return Cause("surge", entropy_score > _CLEAR, (surged, *others)[:_SHOWN])
    return Cause("shift", entropy_score > 0, tuple(moved[:_SHOWN]))


def described(cause: Cause, quote: Callable[[str], str]) -> str:
    """A sentence. `quote` makes a symbol safe for where it is going."""
    if cause.kind in ("scatter", "new_symbols"):
        what = "new symbols, most seen only once" if cause.kind == "scatter" else "new symbols"
        return (
            f"{_percent(cause.new_share)} of events had {what}, against a usual "
            f"{_percent(cause.usual_new_share)}.{_examples(cause.symbols[:3], quote)}"
        )
    moves = [
        f"{quote(mover.symbol)} {'rose' if mover.share > mover.baseline_share else 'fell'} from "
        f"{_percent(mover.baseline_share)} to {_percent(mover.share)} of events."
        for mover in cause.symbols[:1]
    ]
    if cause.kind == "shift":
        moves.insert(
            0, f"Traffic {'spread over more' if cause.is_up else 'gathered on fewer'} symbols."
        )
    return " ".join(moves)


def _examples(movers: Sequence[Mover], quote: Callable[[str], str]) -> str:
    return f" Examples: {', '.join(quote(mover.symbol) for mover in movers)}." if movers else ""


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.095 else f"{share:.0%}"
