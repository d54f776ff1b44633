"""How many of real traffic's points lie in their usual range."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from statistics import mean, median

from benchmarks.accuracy.tables import table
from benchmarks.accuracy.traffic import Traffic
from entropyd.cli.report.analysis import Scale, analysed_log
from entropyd.core.settings import Settings


def _held(traffic: Traffic) -> tuple[float, float]:
    """The percentage of all points, those of incidents too, and the range's median width."""
    settings = replace(Settings(), step_s=traffic.step_s, windows_s=())
    scale = Scale(settings, traffic.step_s, "nats", 0.95)
    (stream,), _ = analysed_log({"s": traffic.by_start}, lambda *_: [], scale)
    pairs = [(point["entropy"], point["usual"]) for point in stream["points"] if point["usual"]]
    held = mean(usual["lower"] <= entropy <= usual["upper"] for entropy, usual in pairs)
    return 100 * held, median(usual["upper"] - usual["lower"] for _, usual in pairs)


def study(streams: Sequence[Traffic]) -> str:
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(_held, streams))
    rows = [
        [traffic.name, f"{held:.1f}%", f"{width:.2f}"]
        for traffic, (held, width) in zip(streams, found, strict=True)
    ]
    shares = [held for held, _ in found]
    return (
        table(["Log and field", "Points in the 95% range", "Its width, nats"], rows)
        + f"\n\nFrom {min(shares):.1f}% to {max(shares):.1f}%; the median is {median(shares):.1f}%."
    )
