"""`entropyd estimate`"""

from collections import Counter
from dataclasses import asdict
from typing import Annotated

from entropyd.cli.flags import common
from entropyd.cli.output.progress import progress
from entropyd.cli.output.terminal import say, say_json, warn


def estimate(
    files: common.Files = None,
    field: Annotated[
        list[str] | None,
        common.source("--field", "NAME", "Count this field. Repeat it for the joint value."),
    ] = None,
    time_field: Annotated[
        str | None, common.source("--time-field", "NAME", "Cut into blocks by it, not by order.")
    ] = None,
    format: common.Format = None,
    encoding: common.Encoding = None,
    date_order: common.DateOrder = None,
    strict: common.Strict = False,
    unit: common.Unit = "nats",
    level: common.Level = 0.95,
    method: common.Method = None,
    top: common.TopCount = 5,
    as_json: common.AsJson = False,
) -> None:
    """Print the reading of a file. Needs no service.

    A FILE may be plain, gzip or zstd; with none, or with -, standard input is read. Without
    --field, each line of text is one symbol. Every distinct symbol is held in memory.

    \b
    Examples:
      entropyd estimate access.log --field path --unit bits
      entropyd estimate flows.csv.gz --field source --field port
      cut -d: -f7 /etc/passwd | entropyd estimate --json
    """
    from entropyd.cli.inputs import sources
    from entropyd.cli.inputs.read_report import ReadReport
    from entropyd.cli.output import views
    from entropyd.estimation import summarize
    from entropyd.estimation.blocks.counts import BlockCounts
    from entropyd.estimation.blocks.cutting import Cutter
    from entropyd.estimation.blocks.spread import spread_of
    from entropyd.estimation.reading import reading as estimated

    method = method or common.default_method(as_json)
    reading = sources.checked_options(
        fields=tuple(field or ()),
        time_field=time_field,
        format=format,
        encoding=encoding,
        date_order=date_order,
        in_order=True,
    )
    files = sources.named_inputs(files)
    report, cutter = ReadReport(), Cutter()
    counts: Counter[str] = Counter()
    with progress("Reading", sources.total_bytes(files)) as advance:
        for part in (part for file in files for part in sources.read(file, reading, advance)):
            report.note(part)
            tally = part.batch.streams.get("", {})
            cutter.add(tally)
            for counted in tally.values():
                counts.update(counted)
    report.require_usable(strict=strict)

    result = asdict(
        estimated(summarize(counts), spread_of(BlockCounts(cutter.blocks())), unit, level, method)
    )
    symbols = [
        {"symbol": symbol, "count": count, "share": count / result["n"]}
        for symbol, count in counts.most_common(top)
    ]
    if as_json:
        say_json(result | {"top": symbols} | asdict(report))
    else:
        say(*views.reading_lines(report.headline(), result, symbols))
    warn(*report.complaints())
