"""`entropyd report`, `fields` and `estimate`, which need no service."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from entropyd.cli import flags
from entropyd.cli.flags import settings_flags, with_flag_groups
from entropyd.cli.inputs.input_flags import InputFlags
from entropyd.cli.terminal import (
    CommandError,
    ExitCode,
    answer,
    counted,
    progress,
    say,
    say_json,
    warn,
)
from entropyd.core.durations import format_duration
from entropyd.core.errors import excerpt
from entropyd.core.settings import MAX_STEP_S, Settings

_PREFIX = "log"
"""Only while reading, so that a file's name has no say in where long names are cut."""

_SAMPLE_BYTES = 2**23
_EXAMPLES = 3


@with_flag_groups
def report(
    files: flags.Files = None,
    fields: Annotated[
        str | None, flags.source("--fields", "A,B", "The fields to chart. Else they are chosen.")
    ] = None,
    *,
    inputs: InputFlags,
    step: Annotated[
        str | None, flags.times("--step", "DURATION", "1m, unless the log is very short.")
    ] = None,
    rules: Annotated[
        dict[str, Any], settings_flags("Incidents", only=("sensitivity", "habits", "kinds"))
    ],
    output: Annotated[str, flags.output("--output", "FILE", "The page to write.")] = "report.html",
    unit: flags.Unit = "nats",
    level: flags.Level = 0.95,
    as_json: flags.AsJson = False,
) -> None:
    """Write a page on a log: each field's entropy over time, and the incidents. Needs no service.

    A FILE may be compressed; with none, or with -, standard input is read. Each step's
    distinct values are held in memory. With no fields named, they and the time are chosen.

    \b
    Examples:
      entropyd report access.log
      entropyd report access.log* --fields client,path,status
      entropyd report access.log --where status=502
      entropyd report logins.csv --fields user,country --time-field at --output logins.html
    """
    from entropyd.cli import views
    from entropyd.cli.archives import replacing
    from entropyd.cli.inputs import feeds, sources
    from entropyd.cli.inputs.planner import InputChoices, PrefixPlanner, default_prefix, time_advice
    from entropyd.cli.report import page
    from entropyd.cli.report.analysis import Scale, analysed_log, point_length_s
    from entropyd.cli.report.reading import read_log
    from entropyd.cli.report.steps import Stepper
    from entropyd.core.names import without_prefix

    named = feeds.listed_fields(fields)
    if named and inputs.feed:
        raise CommandError("give --fields or --feed, not both", ExitCode.USAGE)
    step_s = flags.seconds("--step", step, least=1) if step else None
    if step_s and (step_s % 1 or step_s > MAX_STEP_S):
        raise flags.misuse("--step", "it must be whole seconds, from 1s to 1d")
    key = inputs.key_or_random()
    feed = feeds.feed_in(inputs.feed, _PREFIX, key) if inputs.feed else None
    planner = PrefixPlanner(
        InputChoices(reading=inputs, prefix=_PREFIX, fields=named, feed=feed, names_streams=False)
    )
    files = sources.named_inputs(files)
    sample_size = feed.options.outputs.sample if feed else None
    new_stepper = partial(Stepper, int(step_s) if step_s else None, sample_size)
    if Path(output).exists() and any(Path(output).samefile(it) for it in files if it != "-"):
        raise flags.misuse("--output", "it names one of the logs, which would be overwritten")
    planner.plan(files)
    options = planner.options_for(files[0])
    named = () if feed else options.fields
    with progress("Reading", sources.total_bytes(files)) as advance:
        stepper, read = read_log(files, options, new_stepper, advance)
    read.require_usable(strict=inputs.strict)
    if not (steps := stepper.streams()):
        why = f"no record has a time, which a report needs.\n{time_advice(files[0])}"
        why += "\n`entropyd estimate FILE --field NAME` gives a field's entropy without times."
        warn(*read.complaints())
        nothing = "every record was left out" if read.ignored else "there is no record to report on"
        raise CommandError(why if stepper.untimed else nothing)

    settings = replace(Settings().changed(rules), step_s=stepper.step_s)
    step = format_duration(stepper.step_s)
    feed_name = default_prefix(files[0])
    steps = {feed_name + name.removeprefix(_PREFIX): counts for name, counts in steps.items()}
    titles = {name: without_prefix(name) for name in steps}
    order = sorted(
        steps, key=lambda name: (named.index(titles[name]) if titles[name] in named else 0, name)
    )
    point_s = stepper.step_s if step_s else point_length_s(steps, stepper.step_s)
    scale = Scale(settings, point_s, unit, level)
    with progress("Scoring", len(order), in_bytes=False) as advance:
        ordered = {name: steps[name] for name in order}
        streams, found = analysed_log(ordered, stepper.samples, scale, advance)
    about = [f"{read.headline()}{f', and skipped {read.skipped:,}' if read.skipped else ''}."]
    if inputs.where:
        about.append(f"Only the records with {' and '.join(inputs.where)} are counted.")
    if stepper.untimed:
        about.append(f"Left out for lack of a time: {counted(stepper.untimed, 'event')}.")
    title = Path(files[0]).name if files[0] != "-" else "Standard input"
    title += f" and {counted(len(files) - 1, 'more file')}" if files[1:] else ""
    with replacing(output, private=False) as file:
        file.write(page.page(title, about, point_s, streams, found).encode())

    lines = [*about, *views.listing_lines(streams, unit, level), ""]
    if verdict := page.verdict(streams, found):
        lines.append(verdict)
    if found:
        lines += views.incident_table(views.worth_showing(found), len(found), "--json")
    lines += page.near_changes(streams, found)
    document = {"output": output, "step": step, "streams": streams, "feed_incidents": found}
    if output != "-":
        answer(as_json, asdict(read) | document, [*lines, "", f"Wrote {output}."])
    warn(*read.complaints())


def fields(
    files: flags.Files = None,
    format: flags.Format = None,
    pattern: flags.Pattern = None,
    encoding: flags.Encoding = None,
    as_json: flags.AsJson = False,
) -> None:
    """Show a file's format, and the fields that can be counted. Needs no service.

    Each field has the share of records that hold it, its distinct values and the commonest of
    them. The first 8 MiB of each FILE are read.

    \b
    Examples:
      entropyd fields access.log
      entropyd fields dnsmasq.log --pattern 'query\\[\\w+\\] (?P<name>\\S+)'
    """
    from entropyd.cli.inputs import feeds, sources
    from entropyd.cli.views import table
    from entropyd.formats import survey

    options = feeds.checked_options(format=format, pattern=pattern, encoding=encoding)
    for number, file in enumerate(sources.named_inputs(files)):
        with sources.blaming(file):
            data, is_whole = sources.sample(file, _SAMPLE_BYTES)
            found = survey(data, options, is_whole=is_whole)
        described = [
            {
                "name": name,
                "fill": found.filled[name] / found.records,
                "distinct": len(values),
                "examples": [value for value, _ in values.most_common(_EXAMPLES)],
            }
            for name, values in found.fields.items()
        ]
        if as_json:
            read = {"format": found.format, "records": found.records, "whole": is_whole}
            say_json({"file": sources.label(file), **read, "fields": described})
            continue
        rows = [
            (
                name,
                f"{found.filled[name] * 100 // found.records}%",
                f"{len(values):,}",
                ", ".join(excerpt(value, 30) for value, _ in values.most_common(_EXAMPLES)),
            )
            for name, values in found.fields.items()
        ]
        amount = ("" if is_whole else "the first ") + counted(found.records, "record")
        lines = table([("FIELD", "FILL", "DISTINCT", "EXAMPLES"), *rows], "<>><")
        hint = r"--pattern picks some out, as in '(?P<client>\S+)'."
        if not rows:
            lines = [f"No field was found. {hint}"]
        elif found.format == "text":
            lines.append(f"Plain text has no fields of its own. {hint}")
        say(
            *[""] * bool(number), f"{sources.label(file)}: {amount}, read as {found.format}", *lines
        )


@with_flag_groups
def estimate(
    files: flags.Files = None,
    field: flags.Field = None,
    *,
    inputs: InputFlags,
    unit: flags.Unit = "nats",
    level: flags.Level = 0.95,
    method: flags.Method = "robust",
    at_n: flags.AtN = None,
    top: flags.TopCount = 5,
    as_json: flags.AsJson = False,
) -> None:
    """Print the reading of a file. Needs no service.

    A FILE may be compressed; with none, or with -, standard input is read. Without
    --field, each line of text is one symbol. Every distinct symbol is held in memory. The robust
    interval cuts the events into blocks by their times, or without those by their order.

    \b
    Examples:
      entropyd estimate access.log --field path --unit bits
      entropyd estimate flows.csv.gz --field source --field port
      entropyd estimate access.log --feed web.json
      cut -d: -f7 /etc/passwd | entropyd estimate --json
    """
    from entropyd.cli import views
    from entropyd.cli.inputs import feeds, sources
    from entropyd.cli.inputs.in_memory import count_whole
    from entropyd.estimation import summarize
    from entropyd.estimation.rarefaction import rarefied
    from entropyd.estimation.reading import reading as estimated
    from entropyd.estimation.robust import spread_of

    if inputs.feed and field:
        raise CommandError("give --feed or --field, not both", ExitCode.USAGE)
    key = inputs.key_or_random()
    feed = feeds.feed_in(inputs.feed, None, key) if inputs.feed else None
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
