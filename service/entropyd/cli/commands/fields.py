"""`entropyd fields`"""

from entropyd.cli.flags import common
from entropyd.cli.output.terminal import counted, say, say_json
from entropyd.core.text import excerpt

_SAMPLE_BYTES = 2**23
_EXAMPLES = 3


def fields(
    files: common.Files = None,
    format: common.Format = None,
    pattern: common.Pattern = None,
    encoding: common.Encoding = None,
    as_json: common.AsJson = False,
) -> None:
    """Show a file's format, and the fields that can be counted. Needs no service.

    Each field has the share of records that hold it, its distinct values and the commonest of
    them. The first 8 MiB of each FILE are read.

    \b
    Examples:
      entropyd fields access.log
      entropyd fields dnsmasq.log --pattern 'query\\[\\w+\\] (?P<name>\\S+)'
    """
    from entropyd.cli.inputs import choices, sources
    from entropyd.cli.output.views import table
    from entropyd.formats import survey

    options = choices.checked_options(format=format, pattern=pattern, encoding=encoding)
    for number, file in enumerate(sources.named_inputs(files)):
        with sources.blaming(file):
            data, is_whole = sources.sample(file, _SAMPLE_BYTES)
            found = survey(data, options, is_whole=is_whole)
        described = [
            {
                "name": name,
                "fill": values.total() / found.records,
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
                f"{values.total() * 100 // found.records}%",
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
