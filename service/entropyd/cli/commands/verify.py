"""`entropyd verify`"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from entropyd.cli.exits import ExitCode
from entropyd.cli.flags import common
from entropyd.cli.output.terminal import counted, say, say_json
from entropyd.cli.remote import connect

if TYPE_CHECKING:
    from entropyd_client import Client, Verification


def verify(
    stream: common.Stream = None,
    repair: Annotated[
        bool, common.streams("--repair", None, "Rebuild what is wrong from the counts.")
    ] = False,
    prefix: common.NamePrefix = None,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
) -> None:
    """Recompute summaries from counts, and report any that differ.

    With no STREAM, all are checked. Exits with 4 if one is unsound and was not repaired. Needs an
    admin token, if the service has tokens.

    \b
    Examples:
      entropyd verify
      entropyd verify web.path --repair
    """
    from entropyd_client import UnavailableError, UnknownStreamError, Verification

    results = []
    with connect(url, token) as client:
        names = (
            [each.stream for each in client.streams(prefix=prefix)] if stream is None else [stream]
        )
        for name in names:
            try:
                result = _check(client, name or "", repair)
            except UnknownStreamError:
                if stream is not None:
                    raise
                continue  # It was deleted after the listing.
            except UnavailableError as error:
                if stream is not None:
                    raise
                # One node of a Cluster can be away while the other streams can be checked.
                result = Verification(
                    stream=name or "", ok=False, repaired=False, problems=(str(error),)
                )
            results.append(result)
            if not as_json:
                verdict = "ok" if result.ok else "repaired" if result.repaired else "UNSOUND"
                say(f"{name}: {verdict}", *(f"  {problem}" for problem in result.problems))
    unsound = sum(not (result.ok or result.repaired) for result in results)
    if as_json:
        say_json({"sound": not unsound, "streams": [asdict(result) for result in results]})
    else:
        hint = " Run again with --repair." if unsound and not repair else ""
        say(f"Checked {counted(len(results), 'stream')}; {unsound:,} unsound.{hint}")
    if unsound:
        raise typer.Exit(ExitCode.UNSOUND)


def _check(client: "Client", stream: str, repair: bool) -> "Verification":
    from entropyd_client import RefusedError, Verification

    try:
        return client.verify(stream, repair=repair)
    except RefusedError as error:
        # One stream that cannot be read must not hide the state of the others.
        if error.status != 409:
            raise
        return Verification(stream=stream, ok=False, repaired=False, problems=(error.detail,))
