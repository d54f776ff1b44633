"""`entropyd report`"""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.flags import common, flag_values
from entropyd.cli.flags.grouping import with_flag_groups
from entropyd.cli.flags.input_flags import InputFlags
from entropyd.cli.flags.settings_flags import settings_flags
from entropyd.cli.output.progress import progress
from entropyd.cli.output.terminal import answer, counted, warn
from entropyd.core.durations import format_duration
from entropyd.core.stream_settings import MAX_STEP_S, Settings

_PREFIX = "log"
"""Only while reading, so that a file's name has no say in where long names are cut."""


@with_flag_groups
def report(
    files: common.Files = None,
    fields: Annotated[
        str | None, common.source("--fields", "A,B", "The fields to chart. Else they are chosen.")
    ] = None,
    *,
    inputs: InputFlags,
    step: Annotated[
        str | None, common.times("--step", "DURATION", "1m, unless the log is very short or long.")
    ] = None,
    rules: Annotated[
        dict[str, Any], settings_flags("Incidents", only=("sensitivity", "habits", "kinds"))
    ],
    output: Annotated[str, common.output("--output", "FILE", "The page to write.")] = "report.html",
    unit: common.Unit = "nats",
    level: common.Level = 0.95,
    as_json: common.AsJson = False,
) -> None:
    """Write a page on a log: each field's entropy over time, and the incidents. Needs no service.

    A FILE may be plain, gzip or zstd; with none, or with -, standard input is read. Each step's
    distinct values are held in memory. With no fields named, they and the time are chosen.

    \b
    Examples:
      entropyd report access.log
      entropyd report access.log* --fields client,path,status
      entropyd report logins.csv --fields user,country --time-field at --output logins.html
    """
    from entropyd.analysis.in_memory import analysed_log
    from entropyd.cli.archives import replacing
    from entropyd.cli.inputs import choices, sampling, sources
    from entropyd.cli.inputs.planner import PrefixPlanner, Wishes
    from entropyd.cli.inputs.prefixes import default_prefix
    from entropyd.cli.inputs.read_report import ReadReport
    from entropyd.cli.output import incidents, views
    from entropyd.cli.output.routine import routine_table
    from entropyd.cli.reporting import page
    from entropyd.cli.reporting.steps import Stepper
    from entropyd.core.names import without_prefix

    named = choices.listed_fields(fields)
    if named and inputs.feed:
        raise CommandError("give --fields or --feed, not both", ExitCode.USAGE)
    step_s = flag_values.seconds("--step", step, least=1) if step else None
    if step_s and (step_s % 1 or step_s > MAX_STEP_S):
        raise flag_values.misuse("--step", "it must be whole seconds, from 1s to 1d")
    key = inputs.key_or_random()
    feed = choices.feed_in(inputs.feed, _PREFIX, key) if inputs.feed else None
    planner = PrefixPlanner(
        Wishes(reading=inputs, prefix=_PREFIX, fields=named, feed=feed, names_streams=False)
    )
    files, read = sources.named_inputs(files), ReadReport()
    stepper = Stepper(int(step_s) if step_s else None)
    if Path(output).exists() and any(Path(output).samefile(it) for it in files if it != "-"):
        raise flag_values.misuse("--output", "it names one of the logs, which would be overwritten")
    planner.plan(files)
    options = planner.options_for(files[0])
    named = () if feed else options.fields
    with progress("Reading", sources.total_bytes(files)) as advance:
        for part in (part for file in files for part in sources.read(file, options, advance)):
            read.note(part)
            stepper.add(part.batch.streams)
    read.require_usable(strict=inputs.strict)
    if not (steps := stepper.finish()):
        why = f"no record has a time, which a report needs.\n{sampling.time_advice(files[0])}"
        why += "\n`entropyd estimate FILE --field NAME` gives a field's entropy without times."
        raise CommandError(why if stepper.untimed else "there is no record to report on")

    settings = replace(Settings().changed(rules), step_s=stepper.step_s)
    step = format_duration(stepper.step_s)
    feed_name = default_prefix(files[0])
    steps = {feed_name + name.removeprefix(_PREFIX): counts for name, counts in steps.items()}
    titles = {name: without_prefix(name) for name in steps}
    order = sorted(
        steps, key=lambda name: (named.index(titles[name]) if titles[name] in named else 0, name)
    )
    streams, found = analysed_log(
        {name: steps[name] for name in order}, titles, settings, unit, level
    )
    about = [f"{read.headline()}{f', and skipped {read.skipped:,}' if read.skipped else ''}."]
    if stepper.untimed:
        about.append(f"Left out for lack of a time: {counted(stepper.untimed, 'event')}.")
    title = Path(files[0]).name if files[0] != "-" else "Standard input"
    title += f" and {counted(len(files) - 1, 'more file')}" if files[1:] else ""
    with replacing(output, private=False) as file:
        file.write(page.page(title, about, step, streams, found).encode())

    lines = [*about, *views.listing_lines(streams, unit, level), ""]
    lines += incidents.incident_table(found) if found else [page.no_incident(streams)]
    lines += routine_table(page.all_routine(streams))
    document = {"output": output, "step": step, "streams": streams, "feed_incidents": found}
    if output != "-":
        answer(as_json, asdict(read) | document, [*lines, "", f"Wrote {output}."])
    warn(*read.complaints())
