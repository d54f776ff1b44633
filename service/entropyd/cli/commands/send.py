"""`entropyd send`"""

import re
from pathlib import Path
from typing import Annotated

import typer

from entropyd.cli import flags
from entropyd.cli.flags import output, service, source, streams, with_flag_groups
from entropyd.cli.inputs.input_flags import InputFlags
from entropyd.cli.remote import connect
from entropyd.cli.terminal import CommandError, ExitCode, progress
from entropyd.core.durations import parse_duration

# The service remembers a key for an hour, and a later retry might count twice.
_LONGEST_RETRY_S = 3_000
_USUAL_RETRY_S = 300
_FIRST_CONTACT_S = 1
_ANY_NAME = "log"


def _retry_seconds(text: str) -> int:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if seconds > _LONGEST_RETRY_S:
        raise typer.BadParameter("the limit is 50m, as the service forgets a key after an hour")
    return seconds


@with_flag_groups
def send(
    files: flags.Files = None,
    stream: Annotated[str | None, streams("--stream", "NAME", "Count into this stream.")] = None,
    field: Annotated[
        list[str] | None,
        streams("--field", "NAME", "The field for --stream. Repeat it for the joint value."),
    ] = None,
    prefix: Annotated[
        str | None, streams("--prefix", "NAME", "Count into NAME.FIELD. Else the file's name.")
    ] = None,
    fields: Annotated[
        str | None,
        streams("--fields", "A,B", "The fields for --prefix. Else a saved feed's, or chosen."),
    ] = None,
    by: Annotated[
        str | None, streams("--by", "NAME", "Split each of those streams by this field's value.")
    ] = None,
    *,
    inputs: InputFlags,
    follow: Annotated[
        bool, source("--follow", None, "Go on as the files grow and rotate, until Ctrl-C.")
    ] = False,
    skip_existing: Annotated[
        bool, source("--skip-existing", None, "With --follow, send only new lines.")
    ] = False,
    position_file: Annotated[
        Path | None, source("--position-file", "FILE", "Take over the positions of release 1.2.0.")
    ] = None,
    again: Annotated[
        bool, source("--again", None, "Count the lines that were counted before, too.")
    ] = False,
    dry_run: Annotated[
        bool, output("--dry-run", None, "Show what would be sent. Needs no service.")
    ] = False,
    as_json: flags.AsJson = False,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
    retry_for: Annotated[
        int | None,
        service(
            "--retry-for",
            "DURATION",
            "How long to wait out an outage: 5m, or 50m with --follow.",
            parser=_retry_seconds,
        ),
    ] = None,
    idempotency_key: Annotated[
        str | None,
        service("--idempotency-key", "KEY", "A pipe that is sent again with it counts once."),
    ] = None,
) -> None:
    """Load logs into the service.

    Each line of a FILE counts once in a stream, however often it is sent and under whatever name.
    It may be compressed. With no FILE, or with -, standard input is sent as it flows.
    With no fields, the feed that is saved for the prefix says what to count, or else the fields
    and the time are chosen. Events with no time count as they arrive.

    \b
    Examples:
      entropyd send access.log
      entropyd send access.log* --prefix web --fields client,path,status
      entropyd send logins.csv --stream logins.user --field user --time-field at
      entropyd send app.jsonl --follow --prefix app --fields route --by service
      entropyd send "logs/*.log" --follow --prefix web --feed web.json
      cut -d' ' -f1 access.log | entropyd send --stream web.client
    """
    from entropyd.cli.inputs import feeds, sources
    from entropyd.cli.inputs.feeds import SavedFeeds
    from entropyd.cli.inputs.planner import InputChoices, Planner, PrefixPlanner
    from entropyd.cli.sending.follower import follow as follow_files
    from entropyd.cli.sending.job import preview, send_all, summarize, telling_how_far
    from entropyd.cli.sending.migration import position_file as usual_position_file
    from entropyd.cli.sending.posting import Poster
    from entropyd.core.names import NAME_RULE, is_stream_name

    feed, strict, key = inputs.feed, inputs.strict, idempotency_key
    mistakes = {
        "--feed takes --prefix, and no --stream, --field, --fields or --by": feed
        and (stream or field or fields or by),
        "give either --stream NAME or --prefix NAME": stream and prefix,
        "--fields and --by go with --prefix; with --stream, use --field": stream and (fields or by),
        "--field goes with --stream; without it, use --fields A,B": field and not stream,
        f"a stream's name is {NAME_RULE}": stream and not is_stream_name(stream),
        "--idempotency-key takes 1 to 200 ASCII letters, digits and punctuation marks": (
            key is not None and not re.fullmatch(r"[!-~]{1,200}", key)
        ),
        "--skip-existing goes with --follow": skip_existing and not follow,
        "--position-file goes with --follow": position_file and not follow,
        "--follow cannot go with --strict, --dry-run, --again or --idempotency-key": follow
        and (strict or dry_run or again or key),
    }
    for message, made in mistakes.items():
        if made:
            raise CommandError(message, ExitCode.USAGE)
    secret = inputs.key()
    defined = None
    if feed:
        definition = feeds.definition_in(feed)
        prefix = prefix or feeds.own_prefix(definition)
        defined = feeds.feed_from(feed, definition, prefix or _ANY_NAME, secret)
    choices = InputChoices(
        reading=inputs,
        prefix=prefix or None,
        fields=tuple(field or feeds.listed_fields(fields)),
        by=by,
        feed=defined,
    )
    if stream:
        planner = Planner(inputs.options(None, fields=choices.fields or None))
    else:
        planner = PrefixPlanner(choices)
    files = sources.named_inputs(files, must_exist=not follow)
    if dry_run and (stream or feed or choices.fields):  # No saved feed can apply.
        preview(files, planner, stream or "", strict=strict, as_json=as_json)
        return
    if retry_for is None and follow:
        retry_for = _LONGEST_RETRY_S
    with connect(url, token, retries=0) as client:
        planner.saved_feeds = SavedFeeds(client, secret, may_be_absent=dry_run)
        if dry_run:
            preview(files, planner, "", strict=strict, as_json=as_json)
            return
        poster = Poster(
            client, planner, stream or "", _USUAL_RETRY_S if retry_for is None else retry_for
        )
        # A service that never answered is more likely a wrong address than an outage.
        poster.check_access(_FIRST_CONTACT_S if retry_for is None else retry_for)
        pipes, failures = list(filter(sources.is_pipe, files)), []
        with telling_how_far(poster):
            if ending := pipes if follow else files:
                failures = send_all(ending, poster, strict=strict, again=again, pipe_key=key)
            if follow and (growing := [file for file in files if file not in pipes]):
                places = sorted(str(Path(file).absolute()) for file in files)
                named = (choices.fields, by) if stream or choices.fields or by else ()
                old = position_file or usual_position_file(
                    (client.url, places, stream, choices.prefix, named)
                )
                with progress("Following", None) as advance:
                    follow_files(growing, poster, old, advance, skip_existing=skip_existing)
        summarize(poster, failures, as_json=as_json)
