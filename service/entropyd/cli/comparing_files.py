"""`entropyd compare` on two files. Each field's result has the form of the API's reply."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TypedDict

from entropyd.analysis.documents import Json
from entropyd.analysis.verdict import verdict_of
from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.flags.input_flags import InputFlags
from entropyd.cli.inputs import choices, sampling, sources
from entropyd.cli.inputs.whole_counts import Counted, count_whole
from entropyd.cli.output.terminal import answer, warn
from entropyd.cli.output.timelines import comparison_lines
from entropyd.core.durations import timestamp
from entropyd.core.names import without_prefix
from entropyd.estimation import Estimate, Unit
from entropyd.estimation.blocks.comparison import compare_counts
from entropyd.formats import Choice, Options

_PREFIX = "log"


class Scale(TypedDict):
    unit: Unit
    level: float
    limit: int
    at_n: int | None


def compare_files(
    files: Sequence[str],
    field: tuple[str, ...],
    fields: tuple[str, ...],
    inputs: InputFlags,
    scale: Scale,
    *,
    as_json: bool,
) -> None:
    """`field` is counted as one joint value, and each of `fields` by itself."""
    if sum(map(bool, (field, fields, inputs.feed))) > 1:
        raise CommandError("give only one of --field, --fields and --feed", ExitCode.USAGE)
    if all(file == sources.STANDARD_INPUT for file in files):
        raise CommandError("only one side can be standard input", ExitCode.USAGE)
    sides = [sources.named_inputs([file]) for file in files]
    options = _options(sides, field, fields, inputs)
    (first, a_report), (second, b_report) = (
        count_whole(side, options, strict=inputs.strict) for side in sides
    )
    names = sorted({*first, *second} or {""})
    found = [
        {"field": _title(name, field)} | _compared(first[name], second[name], files, scale)
        for name in names
    ]
    places: dict[str | None, int] = {name: at for at, name in enumerate(options.fields)}
    found.sort(key=lambda each: places.get(each["field"], 0))
    lines: list[str] = []
    for each in found:
        heading = [f"Field {each['field']}"] if each["field"] else []
        lines += ["", *heading, *comparison_lines(each, scale["level"])]
    is_one = len(found) == 1 and not (fields or inputs.feed)
    answer(as_json, found[0] if is_one else {"comparisons": found}, lines[1:])
    warn(*dict.fromkeys([*a_report.complaints(), *b_report.complaints()]))


def _options(
    sides: Sequence[list[str]], field: tuple[str, ...], fields: tuple[str, ...], inputs: InputFlags
) -> Options:
    if inputs.feed:
        return inputs.options(choices.feed_in(inputs.feed, _PREFIX, inputs.key_or_random()))
    if field:
        return inputs.options(None, fields=field)
    if not fields:
        files = [side[0] for side in sides]
        fields = _choice(files, inputs.options(None)).fields
        if not fields:
            return inputs.options(None)  # Each whole line is a symbol.
        warn(sampling.announcement(files, {"--fields": ",".join(fields)}))
        return inputs.options(None, fields=fields, prefix=_PREFIX, are_chosen=True)
    return inputs.options(None, fields=fields, prefix=_PREFIX)


def _choice(files: list[str], options: Options) -> Choice:
    with sources.blaming(sampling.inputs_label(files)):
        return sampling.choice_from([sampling.sampler_of(file) for file in files], options)


def _title(stream: str, field: tuple[str, ...]) -> str | None:
    if stream:
        return without_prefix(stream)
    return ",".join(field) or None


def _compared(a: Counted, b: Counted, files: Sequence[str], scale: Scale) -> Json:
    found = compare_counts(a.blocks(), b.blocks(), **scale)

    def side(file: str, counted: Counted, estimate: Estimate) -> Json:
        return {
            "file": sources.label(file),
            "start": timestamp(counted.start_s),
            "end": timestamp(counted.end_s),
        } | asdict(estimate)

    document = asdict(found) | {"a": side(files[0], a, found.a), "b": side(files[1], b, found.b)}
    return document | {"verdict": verdict_of(document)}
