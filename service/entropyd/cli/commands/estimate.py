"""`entropyd estimate`"""

from dataclasses import asdict
from typing import Any

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.flags import common
from entropyd.cli.flags.grouping import with_flag_groups
from entropyd.cli.flags.input_flags import InputFlags
from entropyd.cli.output.terminal import answer, warn


@with_flag_groups
def estimate(
    files: common.Files = None,
    field: common.Field = None,
    *,
    inputs: InputFlags,
    unit: common.Unit = "nats",
    level: common.Level = 0.95,
    method: common.Method = "robust",
    at_n: common.AtN = None,
    top: common.TopCount = 5,
    as_json: common.AsJson = False,
) -> None:
    """Print the reading of a file. Needs no service.

    A FILE may be plain, gzip or zstd; with none, or with -, standard input is read. Without
    --field, each line of text is one symbol. Every distinct symbol is held in memory. The robust
    interval cuts the events into blocks by their times, or without those by their order.

    \b
    Examples:
      entropyd estimate access.log --field path --unit bits
      entropyd estimate flows.csv.gz --field source --field port
      entropyd estimate access.log --feed web.json
      cut -d: -f7 /etc/passwd | entropyd estimate --json
    """
    from entropyd.cli.inputs import choices, sources
    from entropyd.cli.inputs.whole_counts import count_whole
    from entropyd.cli.output import views
    from entropyd.estimation import summarize
    from entropyd.estimation.blocks.rarefied import rarefied
    from entropyd.estimation.blocks.spread import spread_of
    from entropyd.estimation.reading import reading as estimated

    if inputs.feed and field:
        raise CommandError("give --feed or --field, not both", ExitCode.USAGE)
    key = inputs.key_or_random()
    feed = choices.feed_in(inputs.feed, None, key) if inputs.feed else None
    reading = inputs.options(feed, fields=tuple(field) if field else None)
    tables, report = count_whole(sources.named_inputs(files), reading, strict=inputs.strict)

    def result(name: str) -> dict[str, Any]:
        counts, blocks = tables[name].counts, tables[name].blocks()
        spread, at_size = spread_of(blocks), rarefied(blocks, at_n)
        found = asdict(estimated(summarize(counts), spread, unit, level, method, at_size))
        if at_n is None:
            del found["at_n"]
        return found | {
            "top": [
                {"symbol": symbol, "count": count, "share": count / found["n"]}
                for symbol, count in counts.most_common(top)
            ]
        }

    if feed:
        streams = [{"stream": name, "window": None} | result(name) for name in sorted(tables)]
        document: dict[str, Any] = {"streams": streams}
        lines = [report.headline(), *(views.listing_lines(streams, unit, level) if streams else ())]
    else:
        document = result("")
        lines = views.reading_lines(report.headline(), document, document["top"])
    answer(as_json, document | asdict(report), lines)
    warn(*report.complaints())
