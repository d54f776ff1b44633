"""Measures speed and memory, for docs/methods.md. Name jobs to run only those."""

import argparse
import os
import platform
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks.speed import (
    groups,
    history,
    limits,
    logs,
    memory,
    reads,
    recorder,
    shards,
    steady,
    watching,
    writes,
)
from benchmarks.speed.rig import Rig, Samples, running_rig

JOBS: dict[str, Callable[[Rig], None]] = {
    "logs": logs.beside_lnav,
    "long-log": logs.peak_memory,
    "samples": logs.samples,
    "scoring": watching.scoring,
    "steady": steady.steady_state,
    "shards": shards.on_a_cluster,
    "workloads": writes.workloads,
    "single": writes.single_events,
    "shapes": writes.shapes,
    "recorder": recorder.calls,
    "reading": reads.beside_databases,
    "size": reads.by_stream_size,
    "robust": reads.robust_windows,
    "watching": watching.many_streams,
    "ranges": history.ranges,
    "groups": groups.fleet,
    "history": history.full_history,
    "memory": memory.per_symbol,
    "receipts": memory.receipts,
    "flood": memory.levelling_off,
    "expiry": memory.longest_calls,
    "limits": limits.refusals,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--runs", type=int, default=3, help="of each measurement")
    parser.add_argument("--fsync", choices=["always", "everysec", "no"], default="always")
    parser.add_argument("--access-log", type=Path, help="in the common or combined format")
    parser.add_argument(
        "--application-log", type=Path, help="whose lines begin like 2020-01-06 12:00:00"
    )
    parser.add_argument(
        "--beside", metavar="PYTHON", help="that has another release, to run each job on first"
    )
    options = parser.parse_args()
    samples = Samples(options.access_log, options.application_log)
    for sample in samples:
        if sample and not sample.is_file():
            parser.error(f"no such file: {sample}")
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"no such job: {', '.join(sorted(unknown))}")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, fsync {options.fsync}")
    print("Figures are the median, with the range over the runs in brackets.")
    for name in options.jobs or JOBS:
        for python in filter(None, [options.beside, sys.executable]):
            version = subprocess.check_output([python, "-m", "entropyd", "--version"], text=True)
            print(f"\n## {name}, {version}", flush=True)
            with running_rig(options.fsync, options.runs, samples, python) as rig:
                JOBS[name](rig)


main()
