"""The interval of a group's `between`: on real traffic dealt to hosts, and on known sources."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import NDArray

from benchmarks.accuracy.distributions import seeded
from benchmarks.accuracy.tables import table
from benchmarks.accuracy.traffic import Traffic
from entropyd.estimation.blocks import TimedProfile
from entropyd.estimation.groups import Between, Members, parts_of, slots_of
from entropyd.estimation.sketches.profile import profile_of

_STEPS = 30
_SIZES = 10, 100, 1_000

Symbols = NDArray[np.int64]
Deal = list[list[Symbols]]
"""Each host's events in each step."""


def _between(deal: Deal) -> Between:
    hosts = [steps for steps in deal if any(map(len, steps))]
    members: list[list[TimedProfile]] = [[] for _ in hosts]
    for parts, steps in zip(members, hosts, strict=True):
        for at, events in enumerate(steps):
            symbols, counts = np.unique(events, return_counts=True)
            names = [b"%d" % symbol for symbol in symbols.tolist()]
            if names:
                profile = profile_of(names, counts.tolist(), overflow=False)
                parts.append(TimedProfile(at, at + 1, profile))
    return Members(parts_of(slots_of(members))).between(0.95)


def _cell(draw: Callable[[], Deal], truth: float, runs: int) -> str:
    found = [_between(draw()) for _ in range(runs)]
    held = np.mean([each.lower - 1e-9 <= truth <= each.upper + 1e-9 for each in found])
    estimate, _, upper = np.mean(found, axis=0)
    return f"{100 * held:.0f}% / {estimate:.3f} / {upper:.2f}"


def _dealt(traffic: Traffic, runs: int) -> list[str]:
    rng, numbers = seeded(traffic.name, "groups"), dict[str, int]()
    steps = [
        np.array([numbers.setdefault(symbol, len(numbers)) for symbol in step.elements()])
        for step in traffic.steps
    ]

    def by_event(hosts: int) -> Deal:
        first, shares = rng.integers(len(steps) - _STEPS + 1), rng.dirichlet([2] * hosts)
        stretch = steps[first : first + _STEPS]
        owners = [rng.choice(hosts, len(step), p=shares) for step in stretch]
        pairs = list(zip(stretch, owners, strict=True))
        return [[step[owner == host] for step, owner in pairs] for host in range(hosts)]

    def by_step(hosts: int) -> Deal:
        return [[steps[at] for at in rng.integers(len(steps), size=_STEPS)] for _ in range(hosts)]

    deals = partial(by_event, 3), partial(by_event, 30), partial(by_step, 5)
    return [traffic.name, *(_cell(deal, 0, runs) for deal in deals)]


def _sources() -> dict[str, NDArray[np.float64]]:
    zipf = 1 / np.arange(1, 5_001) ** 1.1
    rng = seeded("tilts")
    weights = {
        "One host of ten has errors": np.array([[95, 4, 1]] * 9 + [[65, 5, 30]]),
        "Two regions with no symbol in common": np.repeat(np.kron(np.eye(2), zipf), 5, axis=0),
        "A fifth of each host's events are its own": np.hstack(
            [np.tile(4 * zipf, (10, 1)), np.kron(np.eye(10), zipf)]
        ),
        "Each host favours some of 300 symbols": rng.lognormal(size=(10, 300)),
    }
    return {name: rows / rows.sum(axis=1, keepdims=True) for name, rows in weights.items()}


def _simulated(name: str, runs: int) -> list[str]:
    rng, sources = seeded(name), _sources()[name]
    ratios = np.divide(sources, sources.mean(axis=0), out=np.ones_like(sources), where=sources > 0)
    truth = float((sources * np.log(ratios)).sum(axis=1).mean())

    def draw(size: int) -> Deal:
        return [list(rng.choice(len(shares), (10, size), p=shares)) for shares in sources]

    return [name, f"{truth:.3f}", *(_cell(partial(draw, size), truth, runs) for size in _SIZES)]


def study(streams: Sequence[Traffic], runs: int) -> str:
    with ProcessPoolExecutor() as pool:
        dealt = list(pool.map(partial(_dealt, runs=runs), streams))
        simulated = list(pool.map(partial(_simulated, runs=runs), _sources()))
    deals = "Events to 3 hosts", "Events to 30 hosts", "Steps to 5 hosts"
    sizes = (f"{10 * size:,} events a host" for size in _SIZES)
    return "\n\n".join(
        [
            "Each cell: the interval holds the truth / the mean estimate / the mean upper end.",
            table(["Log and field", *deals], dealt),
            table(["Source", "Truth", *sizes], simulated),
        ]
    )
