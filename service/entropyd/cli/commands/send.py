"""`entropyd send`"""

import re
from typing import Annotated

import typer

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.cli.flags import common
from entropyd.cli.flags.common import output, service, source, streams
from entropyd.cli.remote import connect
from entropyd.core.durations import parse_duration

# The service remembers a key for an hour, and a later retry might count twice.
_LONGEST_RETRY_S = 3_000
_USUAL_RETRY_S = 300
_FIRST_CONTACT_S = 1


def _retry_seconds(text: str) -> int:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if seconds > _LONGEST_RETRY_S:
        raise typer.BadParameter("the limit is 50m, as the service forgets a key after an hour")
    return seconds


def send(
    files: common.Files = None,
    stream: Annotated[str | None, streams("--stream", "NAME", "Count into this stream.")] = None,
    field: Annotated[
        list[str] | None,
        streams("--field", "NAME", "The field for --stream. Repeat it for the joint value."),
    ] = None,
    prefix: Annotated[
        str | None, streams("--prefix", "NAME", "Count each of --fields into NAME.FIELD.")
    ] = None,
    fields: Annotated[str | None, streams("--fields", "A,B", "The fields for --prefix.")] = None,
    by: Annotated[
        str | None, streams("--by", "NAME", "Split each of those streams by this field's value.")
    ] = None,
    time_field: Annotated[
        str | None,
        source("--time-field", "NAME", "The event time. Else an access log's own, or arrival."),
    ] = None,
    format: common.Format = None,
    encoding: common.Encoding = None,
    date_order: common.DateOrder = None,
    strict: common.Strict = False,
    follow: Annotated[
        bool, source("--follow", None, "Go on as the files grow and rotate, until Ctrl-C.")
    ] = False,
    skip_existing: Annotated[
        bool, source("--skip-existing", None, "With --follow, send only new lines.")
    ] = False,
    dry_run: Annotated[
        bool, output("--dry-run", None, "Show what would be sent. Needs no service.")
    ] = False,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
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
        service("--idempotency-key", "KEY", "A rerun with it within an hour counts nothing twice."),
    ] = None,
) -> None:
    """Load logs into the service.

    A FILE may be plain, gzip or zstd; with none, or with -, standard input is read. Files may come
    in any order: all are read, and then sent oldest event first. A pipe is sent as it flows.

    \b
    Examples:
      entropyd send access.log* --prefix web --fields client,path,status
      entropyd send logins.csv --stream logins.user --field user --time-field at
      entropyd send app.jsonl --follow --prefix app --fields route --by service
      cut -d' ' -f1 access.log | entropyd send --stream web.client
    """
    from entropyd.cli.inputs import sources
    from entropyd.cli.loading.delivery import Delivery
    from entropyd.cli.loading.job import Job, deliver, preview
    from entropyd.core.names import NAME_RULE, is_stream_name

    all_at_once = strict or dry_run or idempotency_key is not None
    mistakes = {
        "give either --stream NAME, or --prefix NAME with --fields A,B": bool(stream)
        == bool(prefix),
        "--fields and --by go with --prefix; with --stream, use --field": stream and (fields or by),
        "--prefix takes --fields A,B, and no --field": prefix and (field or not fields),
        f"a stream's name is {NAME_RULE}": stream and not is_stream_name(stream),
        "--idempotency-key takes 1 to 200 ASCII letters, digits and punctuation marks": (
            idempotency_key is not None and not re.fullmatch(r"[!-~]{1,200}", idempotency_key)
        ),
        "--skip-existing goes with --follow": skip_existing and not follow,
        "--follow cannot go with --strict, --dry-run or --idempotency-key": follow and all_at_once,
    }
    for message, made in mistakes.items():
        if made:
            raise CommandError(message, ExitCode.USAGE)
    listed = dict.fromkeys(filter(None, map(str.strip, (fields or "").split(","))))
    reading = sources.checked_options(
        fields=tuple(field or listed),
        prefix=prefix or None,
        by=by,
        time_field=time_field,
        format=format,
        encoding=encoding,
        date_order=date_order,
        log_time=True,
    )
    job = Job(
        files=sources.named_inputs(files),
        options=reading,
        stream=stream or "",
        strict=strict,
        follow=follow,
        skip_existing=skip_existing,
        all_at_once=all_at_once,
        as_json=as_json,
    )
    if dry_run:
        preview(job)
        return
    if retry_for is None and follow:
        retry_for = _LONGEST_RETRY_S
    with connect(url, token) as client:
        patience_s = _USUAL_RETRY_S if retry_for is None else retry_for
        delivery = Delivery(client, key=idempotency_key, patience_s=patience_s, strict=strict)
        # A service that never answered is more likely a wrong address than an outage.
        first_contact_s = _FIRST_CONTACT_S if retry_for is None else retry_for
        delivery.check_access(stream or prefix or "", first_contact_s)
        deliver(job, delivery)
