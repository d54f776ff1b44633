"""A log's files into steps. A long file is read in stretches, side by side."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

from entropyd.cli.inputs import sources
from entropyd.cli.inputs.sources import Parser, Part, ReadReport
from entropyd.cli.report.cores import results_of
from entropyd.cli.report.steps import Stepper
from entropyd.formats import MAGIC_BYTES, Options, compression_of_file

STRETCH_BYTES = 2**24
"""It does not depend on the number of cores, so neither do the samples."""
_PIECE_BYTES = 2**18
"""Its lines stay in the processor's cache while each field is taken from them."""
_RUN_UP_BYTES = 2**16
"""A file's head tells its format, and the lines before a stretch what its first ones continue."""


class _Stretch(NamedTuple):
    steps: Stepper
    part: Part
    """Without its events. Lines are numbered from its start."""
    lines: int
    seconds: tuple[int, int]
    """Of the last record before it, and of its own last."""


def read_log(
    files: Sequence[str],
    options: Options,
    new_stepper: Callable[[int], Stepper],
    advance: Callable[[int], None],
) -> tuple[Stepper, ReadReport]:
    """`new_stepper` takes a seed."""
    stepper, report = new_stepper(0), ReadReport()
    for file in files:
        with sources.blaming(file):
            found = _in_stretches(file, options, new_stepper, advance)
        if found is None:
            for part in sources.read(file, options, advance):
                report.note(part)
                stepper.add(part.batch)
        else:
            stepper.absorb(found[0])
            for part in found[1]:
                report.note(part)
    return stepper, report


def _in_stretches(
    file: str,
    options: Options,
    new_stepper: Callable[[int], Stepper],
    advance: Callable[[int], None],
) -> tuple[Stepper, list[Part]] | None:
    """None for a file that can only be read from its start."""
    if len(cuts := _cuts(file, options)) <= 2:
        return None
    spans = list(pairwise(cuts))
    jobs = [partial(_read, file, options, *span, new_stepper(span[0])) for span in spans]
    stepper, parts, lines, last_second = new_stepper(0), [], 0, 0
    for (start, end), found in zip(spans, results_of(jobs, is_long=True), strict=True):
        # A time with no year, or in autumn's repeated hour, is placed by all those before it.
        if found.seconds[0] != last_second:
            advance(-start)
            return None
        stepper.absorb(found.steps)
        _renumber(found.part, lines)
        parts.append(found.part)
        lines, last_second = lines + found.lines, found.seconds[1]
        advance(end - start)
    return stepper, parts


def _cuts(file: str, options: Options) -> list[int]:
    """Each is the start of a line, and the last is the file's end."""
    if sources.is_pipe(file) or (size := Path(file).stat().st_size) < 2 * STRETCH_BYTES:
        return []
    with Path(file).open("rb") as source:
        head = source.read(2 * _RUN_UP_BYTES)
        if compression_of_file(head[:MAGIC_BYTES]) or b"\0" in head:
            return []
        reader = Parser(file, options).reader
        reader.feed(head)
        if not (reader.is_by_line and reader.is_settled):
            return []
        inner = range(STRETCH_BYTES, size - STRETCH_BYTES // 2, STRETCH_BYTES)
        return sorted({0, size, *(_line_after(source, at) for at in inner)})


def _line_after(source: BinaryIO, at: int) -> int:
    source.seek(at)
    while (piece := source.readline(_PIECE_BYTES)) and not piece.endswith(b"\n"):
        pass
    return source.tell()


def _read(file: str, options: Options, start: int, end: int, steps: Stepper) -> _Stretch:
    parser = Parser(file, options)

    def feed(start: int, end: int) -> int:
        """The number of lines."""
        source.seek(start)
        lines = 0
        for at in range(start, end, _PIECE_BYTES):
            parser.reader.feed(piece := source.read(min(_PIECE_BYTES, end - at)))
            lines += piece.count(b"\n")
        return lines

    with Path(file).open("rb") as source:
        head_end = min(_line_after(source, 2 * _RUN_UP_BYTES), start)
        run_up = min(_line_after(source, max(start - _RUN_UP_BYTES, 0)), start)
        lines_before = feed(0, head_end) + feed(max(run_up, head_end), start)
        parser.take()
        second_before, lines = parser.reader.last_second, feed(start, end)
    part = parser.finish()
    steps.add(part.batch)
    part.batch.streams, part.batch.rows = {}, []
    _renumber(part, -lines_before)
    return _Stretch(steps, part, lines, (second_before, parser.reader.last_second))


def _renumber(part: Part, by: int) -> None:
    part.batch.errors = [it._replace(line=it.line + by) for it in part.batch.errors]
