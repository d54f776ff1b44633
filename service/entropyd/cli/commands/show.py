"""`entropyd show`"""

from typing import Annotated

from entropyd.cli.flags import common
from entropyd.cli.output.terminal import say, say_json
from entropyd.cli.remote import connect


def show(
    stream: common.Stream = None,
    prefix: common.NamePrefix = None,
    window: Annotated[
        str | None, common.streams("--window", "DURATION", "Such as 5m. The default is all time.")
    ] = None,
    unit: common.Unit = "nats",
    level: common.Level = 0.95,
    method: common.Method = None,
    top: common.TopCount = 5,
    as_json: common.AsJson = False,
    url: common.Url = common.DEFAULT_URL,
    token: common.Token = None,
) -> None:
    """Print one stream's reading, or a table of all streams.

    \b
    Examples:
      entropyd show
      entropyd show web.path --window 5m --unit bits
      entropyd show web.path --json | jq .interval.lower
    """
    from entropyd.cli.output import views

    method = method or common.default_method(as_json)
    with connect(url, token) as client:
        if stream is None:
            found = client.streams(
                prefix=prefix, window=window, unit=unit, level=level, method=method
            )
            readings = [each.raw for each in found]
            document: views.Json = {"streams": readings}
            lines = views.listing_lines(readings, unit, level)
        else:
            if window is None and not client.describe(stream).settings.all_time:
                window = "shortest"
            reading = client.entropy(stream, window=window, unit=unit, level=level, method=method)
            symbols = client.top(stream, window=window, limit=top).raw["symbols"] if top else []
            document = {**reading.raw, "top": symbols}
            span = f"last {reading.window}" if reading.window else "all time"
            lines = views.reading_lines(f"{stream}, {span}", reading.raw, symbols)
    if as_json:
        say_json(document)
    else:
        say(*lines)
