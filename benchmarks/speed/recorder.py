"""What `Recorder.record` costs the program that calls it."""

import time
from collections import Counter

from benchmarks.speed.report import figure, heading, row
from benchmarks.speed.rig import Rig
from entropyd_client import Recorder

_CALLS = 2_000_000


def calls(rig: Rig) -> None:
    heading("Distinct symbols", "Microseconds a `record`, with its flushes")
    for distinct in 1_000, 50_000:
        rig.reset()
        symbols = [f"user-{number % distinct}" for number in range(_CALLS)]
        with Recorder("recorded", url=f"http://127.0.0.1:{rig.port}") as recorder:
            began = time.perf_counter()
            for symbol in symbols:
                recorder.record(symbol)
            seconds = time.perf_counter() - began
            recorder.flush(None)
        rig.check_stream("recorded", Counter(symbols))
        row(figure(distinct), figure(seconds / _CALLS * 1e6))
