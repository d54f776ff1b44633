"""How near templates come to those that people labelled, and how fast they are made.

python -m benchmarks.messages FOLDER

The folder holds loghub's samples: NAME.log.gz, and NAME.jsonl.gz with each line's `message` and
labelled `event`. If the package drain3 is installed, it is measured too.
"""

import argparse
import gzip
import importlib
import json
import math
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import mean

from benchmarks.speed.report import figure, heading, row
from entropyd.formats import Options, read_body, templates

_RUNS = 7


def _entropy(symbols: Iterable[Hashable]) -> float:
    counts = Counter(symbols)
    return (
        -sum(count * math.log(count / counts.total()) for count in counts.values()) / counts.total()
    )


def _distance(groups: Sequence[Hashable], events: Sequence[str]) -> float:
    """H(T|E) + H(E|T), which is 0 if they group the lines alike."""
    both = _entropy(zip(groups, events, strict=True))
    return max(2 * both - _entropy(groups) - _entropy(events), 0)


def _drained(messages: Sequence[str]) -> list[int]:
    """With its default settings, which mask nothing beforehand."""
    miner = importlib.import_module("drain3.drain").Drain()
    return [miner.add_log_message(message)[0].cluster_id for message in messages]


def _lines_a_second(log: bytes) -> float:
    times = []
    for _ in range(_RUNS):
        templates._masked.cache_clear()
        began = time.process_time()
        read_body(log, Options(("template",)))
        times.append(time.process_time() - began)
    return log.count(b"\n") / min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    methods: dict[str, Callable[[Sequence[str]], Sequence[Hashable]]] = {
        "Whole messages": list,
        "Templates": lambda messages: list(map(templates.template, messages)),
    }
    with suppress(ImportError):
        _drained([])
        methods["Drain3"] = _drained
    heading("Distance in nats", *methods, "Lines a second")
    table = []
    for labelled in sorted(parser.parse_args().folder.glob("*.jsonl.gz")):
        name = labelled.name.partition(".")[0]
        records = list(map(json.loads, gzip.decompress(labelled.read_bytes()).splitlines()))
        messages, events = ([each[key] for each in records] for key in ("message", "event"))
        table.append([_distance(method(messages), events) for method in methods.values()])
        rate = _lines_a_second(gzip.decompress(labelled.with_name(f"{name}.log.gz").read_bytes()))
        row(name, *(f"{each:.3f}" for each in table[-1]), figure(rate))
    row("Mean", *(f"{mean(column):.3f}" for column in zip(*table, strict=True)), "")


if __name__ == "__main__":
    main()
