"""Print the studies behind docs/methods.md. Exits with 1 if a target is missed."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from benchmarks.accuracy import (
    access_log,
    alarms,
    coverage,
    detection,
    distributions,
    equal_n,
    groups,
    labelled,
    paper,
    plots,
    real_changes,
    real_intervals,
    runs,
    sketching,
    usual,
)
from benchmarks.accuracy.traffic import Traffic


def _cells(
    options: argparse.Namespace, sources: Iterable[distributions.Distribution], sizes: Iterable[int]
) -> list[coverage.Cell]:
    cells = [coverage.measure(s, n, options.runs, options.seed) for s in sources for n in sizes]
    print(f"n = {' / '.join(f'{n:,}' for n in sizes)}\n\n{coverage.report(cells)}")
    return cells


def _grid(options: argparse.Namespace) -> list[str]:
    cells = _cells(options, distributions.GRID, coverage.SIZES)
    for cell in cells:
        if cell.distribution in distributions.LIGHT_TAILS and cell.n == coverage.SIZES[-1]:
            print(f"{cell.distribution.name}, n = {cell.n:,}: {cell.width_over_wald:.3f} x Wald's.")
    if options.images:
        plots.coverage_plot(cells, options.images)
    return coverage.grid_misses(cells)


def _held_out(options: argparse.Namespace) -> list[str]:
    real = [access_log.resampled(options.log, f) for f in access_log.FIELDS] if options.log else []
    _cells(options, [*distributions.HELD_OUT, *real], coverage.HELD_OUT_SIZES)
    return []


def _blind_spots(options: argparse.Namespace) -> list[str]:
    _cells(options, distributions.BLIND_SPOTS, coverage.SIZES)
    return []


def _paper(options: argparse.Namespace) -> list[str]:
    trials = [
        paper.run(source, n, options.runs, options.seed)
        for source in distributions.PAPER
        for n in paper.SIZES
    ]
    print(paper.report(trials))
    if options.images:
        plots.error_plot(trials, options.images)
    return []


def _changes(options: argparse.Namespace) -> list[str]:
    report, missed = detection.study(options.runs // 20, options.seed)
    print(report)
    return missed


def _real_intervals(options: argparse.Namespace) -> list[str]:
    if options.traffic:
        print(real_intervals.intervals(options.traffic, options.runs // 5), end="\n\n")
        print(real_intervals.comparisons(options.traffic, options.runs // 20))
    else:
        print("Not run: it needs --traffic.")
    return []


def _equal_n(options: argparse.Namespace) -> list[str]:
    if not options.traffic:
        print("Not run: it needs --traffic.")
        return []
    report, missed = equal_n.study(options.traffic, options.runs // 5)
    print(report)
    return missed


def _real_changes(options: argparse.Namespace) -> list[str]:
    print(
        real_changes.study(options.traffic) if options.traffic else "Not run: it needs --traffic."
    )
    return []


def _usual(options: argparse.Namespace) -> list[str]:
    print(usual.study(options.traffic) if options.traffic else "Not run: it needs --traffic.")
    return []


def _groups(options: argparse.Namespace) -> list[str]:
    print(groups.study(options.traffic, options.runs // 20))
    return []


def _alarms(options: argparse.Namespace) -> list[str]:
    folder = options.production
    print(alarms.study(folder, options.hosts) if folder else "Not run: it needs --production.")
    return []


def _labelled(options: argparse.Namespace) -> list[str]:
    print(labelled.study(options.labelled) if options.labelled else "Not run: it needs --labelled.")
    return []


def _runs(options: argparse.Namespace) -> list[str]:
    report, missed = runs.study(options.runs // 5)
    print(report)
    return missed


def _sketches(options: argparse.Namespace) -> list[str]:
    report, missed = sketching.study(options.runs // 50)
    print(report)
    return missed


def _real_log(options: argparse.Namespace) -> list[str]:
    if options.log:
        print(access_log.change_report(options.log))
    else:
        print("Not run: it needs --log.")
    return []


_STUDIES = {
    "intervals": _real_intervals,
    "equal-n": _equal_n,
    "usual": _usual,
    "groups": _groups,
    "runs": _runs,
    "grid": _grid,
    "held-out": _held_out,
    "blind-spots": _blind_spots,
    "paper": _paper,
    "alarms": _alarms,
    "labelled": _labelled,
    "incidents": _real_changes,
    "changes": _changes,
    "sketches": _sketches,
    "log": _real_log,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(_STUDIES)} (default: all)")
    parser.add_argument("--runs", type=int, default=2_000, help="per cell; slow studies take fewer")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log", type=Path, help="an access log, for held-out and log")
    parser.add_argument(
        "--traffic",
        action="append",
        default=[],
        metavar="FILE:FIELD,FIELD:STEP",
        help="a log with times, in any format that entropyd reads; repeatable",
    )
    parser.add_argument("--labelled", type=Path, help="a folder of logs with labelled incidents")
    parser.add_argument("--production", type=Path, help="a folder of long logs, for alarms")
    parser.add_argument("--hosts", type=int, default=1, help="to split each of those over")
    parser.add_argument("--time-field", default="time", help="of those logs")
    parser.add_argument("--images", type=Path, help="a folder for the plots")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(_STUDIES):
        parser.error(f"unknown study {min(unknown)!r}; choose from {', '.join(_STUDIES)}")
    if options.runs < 20:
        parser.error("--runs must be at least 20")
    try:
        options.log = options.log and access_log.read(options.log)
        options.traffic = [
            t for text in options.traffic for t in Traffic.parse(text, options.time_field)
        ]
        if options.images:
            options.images.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        parser.error(str(error))

    missed = []
    for name in options.studies or _STUDIES:
        print(f"\n## {name}\n", flush=True)
        missed += _STUDIES[name](options)
    for miss in missed:
        print(f"Missed: {miss}", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
