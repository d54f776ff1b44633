"""Plots of the simulated studies."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.accuracy import paper
from benchmarks.accuracy.coverage import Cell

_BLUE, _ORANGE, _GREY = "#0b6fb8", "#d9730d", "#7a7a7a"


def _save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=90, metadata={"Software": None}, pil_kwargs={"optimize": True})


def coverage_plot(cells: Sequence[Cell], folder: Path) -> None:
    sizes = sorted({cell.n for cell in cells})
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for axes, n in zip(figure.subplots(1, len(sizes), sharey=True), sizes, strict=True):
        column = [cell for cell in reversed(cells) if cell.n == n]
        names = [cell.distribution.name for cell in column]
        wald = [100 * cell.wald_coverage for cell in column]
        adjusted = [100 * cell.coverage[0.95] for cell in column]
        axes.axvline(95, color=_GREY, linewidth=1, linestyle="--", label="95%")
        axes.hlines(names, wald, adjusted, color="#dddddd")
        axes.plot(wald, names, "x", color=_ORANGE, label="Wald")
        axes.plot(adjusted, names, "o", color=_BLUE, markersize=5, label="adjusted")
        axes.set(title=f"n = {n:,}", xlabel="Coverage (%)", xlim=(-4, 104))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    _save(figure, folder / "accuracy-coverage.png")


def error_plot(trials: Sequence[paper.Trial], folder: Path) -> None:
    names = list(dict.fromkeys(trial.distribution.name for trial in trials))
    figure = Figure(figsize=(10, 3), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names)), names, strict=True):
        row = [trial for trial in trials if trial.distribution.name == name]
        styles = ((_GREY, ":"), (_BLUE, "-"), (_ORANGE, "--"))
        for estimator, (color, line) in zip(paper.ESTIMATORS, styles, strict=True):
            errors = [trial.mse(estimator) for trial in row]
            axes.semilogy([trial.n for trial in row], errors, line, color=color, label=estimator)
        axes.set(title=name, xlabel="n")
    figure.supylabel("Mean squared error", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    _save(figure, folder / "accuracy-error.png")
