"""The error that sketches add, when they are merged and shrunk as the store does it."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import islice

import numpy as np

from benchmarks.accuracy.distributions import Finite, Integers, seeded
from benchmarks.accuracy.tables import table
from entropyd.estimation import Sketch, Summary, estimate, summarize
from entropyd.estimation.sketches.entries import Entries, Hashes, hashed
from entropyd.estimation.sketches.profile import ROLL_UP_ROOM, STEP_ROOM, Profile, bounded
from entropyd.estimation.sketches.sketch import from_entries

_EVENTS, _SUPPORT, _CAP = 20_000, 10**6, 10_000
_SYMBOLS = 10**7
_STEPS = {"A step": 1, "An hour": 60, "An hour of steps": 60, "A day": 1_440, "Saturated": 60}
_MOST_ERROR, _LEAST_WITHIN = 0.03, 0.9

_Source = Callable[[np.random.Generator, int, int], Integers]
"""The symbols of a step, given its number and the number of steps."""


def _zipf(exponent: float) -> Finite:
    return Finite(f"Zipf({exponent})", lambda: np.arange(1, _SUPPORT + 1.0) ** -exponent)


_STEEP, _FLAT = _zipf(1.1), _zipf(0.8)


def _with(rng: np.random.Generator, others: Integers) -> Integers:
    return np.concatenate([_STEEP.symbols(rng, _EVENTS - len(others)), others])


SOURCES: dict[str, _Source] = {
    "Zipf(1.1)": lambda rng, *_: _STEEP.symbols(rng, _EVENTS),
    "Zipf(0.8)": lambda rng, *_: _FLAT.symbols(rng, _EVENTS),
    "Uniform over 100,000": lambda rng, *_: rng.integers(100_000, size=_EVENTS),
    "30% one-offs": lambda rng, at, _: _with(rng, _SUPPORT + 6_000 * at + np.arange(6_000)),
    "A late flood": lambda rng, at, steps: _with(
        rng, np.full(6_000 * (at + 1 > 0.8 * steps), _SUPPORT)
    ),
    "Drifting": lambda rng, at, _: _STEEP.symbols(rng, _EVENTS) + 50 * at,
}


@cache
def _hashes() -> Hashes:
    return hashed(b"%d" % symbol for symbol in range(_SYMBOLS))


def _sketch(symbols: Integers, offset: int) -> Sketch:
    """Another offset names the symbols anew, and so gives them other hashes."""
    names, counts = np.unique(symbols, return_counts=True)
    return from_entries(Entries.added(_hashes()[(names + offset) % _SYMBOLS], counts), len(symbols))


def _kept(kind: str, steps: Iterator[Integers], offset: int) -> Summary:
    def packed(pieces: tuple[Sketch, ...], room: tuple[int, int]) -> Sketch:
        return Profile(pieces).packed(*room).sketch

    if kind in ("A step", "An hour of steps"):
        return Sketch.merged(packed((_sketch(s, offset),), STEP_ROOM) for s in steps).summary()
    stored, pile = np.zeros(_SYMBOLS, np.int64), tuple[Sketch, ...]()
    room = _CAP if kind == "Saturated" else 0
    for symbols in steps:
        if room:
            fresh = list(islice(dict.fromkeys(symbols[stored[symbols] == 0].tolist()), room))
            stored[fresh], room = 1, room - len(fresh)
        is_stored = stored[symbols] > 0
        np.add.at(stored, symbols[is_stored], 1)
        pile = bounded((*pile, _sketch(symbols[~is_stored], offset)))
    if kind == "Saturated":
        return summarize(stored[stored > 0] - 1) + Sketch.merged(pile).summary()
    return packed(pile, ROLL_UP_ROOM).summary()


def errors(name: str, kind: str, run: int) -> tuple[float, float]:
    """The error in nats, and the `sketch_error` that was stated."""
    rng, count = seeded(name, kind, run), _STEPS[kind]
    steps = [rng.permutation(SOURCES[name](rng, at, count)) for at in range(count)]
    truth = estimate(np.bincount(np.concatenate(steps)))
    found = estimate(_kept(kind, iter(steps), int(rng.integers(_SYMBOLS))))
    return (found.entropy or 0) - (truth.entropy or 0), found.sketch_error


def study(runs: int) -> tuple[str, list[str]]:
    """A day takes a quarter of the runs."""
    rows, missed = {name: [name] for name in [*SOURCES, "Within twice `sketch_error`"]}, []
    with ProcessPoolExecutor() as pool:
        for kind in _STEPS:
            within = []
            for name in SOURCES:
                count = max(runs // 4, 2) if kind == "A day" else runs
                error, stated = np.array(
                    list(pool.map(errors, [name] * count, [kind] * count, range(count)))
                ).T
                rms = float(np.sqrt(np.mean(error**2)))
                rows[name].append(f"{rms:.3f} ({np.mean(stated):.3f})")
                within += list(np.abs(error) <= 2 * stated)
                missed += [f"{name}, {kind}: an error of {rms:.3f}"] * (rms > _MOST_ERROR)
            rows["Within twice `sketch_error`"].append(f"{np.mean(within):.0%}")
            missed += [f"{kind}: sketch_error is too small"] * bool(np.mean(within) < _LEAST_WITHIN)
    return table(["Source", *_STEPS], rows.values()), missed
