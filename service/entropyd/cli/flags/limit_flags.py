"""The options of `serve` that bound what it takes."""

from dataclasses import dataclass
from typing import Annotated

from entropyd.cli.flags import flag_values
from entropyd.cli.flags.grouping import group
from entropyd.core.durations import format_duration
from entropyd.core.service_config import MIB, Limits

_limits = group("Limits")

_LIMITS = Limits()
_MAX_DEPTH = 500  # well within Python's recursion limit


@dataclass(frozen=True)
class LimitFlags:
    max_body: Annotated[
        str, _limits("--max-body", "SIZE", "A body, before and after decompression.")
    ] = f"{_LIMITS.max_body_bytes // MIB}MiB"
    max_line: Annotated[str, _limits("--max-line", "SIZE", "One line of a body.")] = (
        f"{_LIMITS.max_line_bytes // MIB}MiB"
    )
    max_depth: Annotated[
        int, _limits("--max-depth", "N", "JSON nesting.", min=2, max=_MAX_DEPTH)
    ] = _LIMITS.max_depth
    max_fields: Annotated[
        int, _limits("--max-fields", "N", "Fields named in one request.", min=1)
    ] = _LIMITS.max_fields
    max_streams: Annotated[int, _limits("--max-streams", "N", "Streams in all.", min=1)] = (
        _LIMITS.max_streams
    )
    max_requests_in_flight: Annotated[
        int, _limits("--max-requests-in-flight", "N", "In each worker.", min=1)
    ] = _LIMITS.max_requests_in_flight
    max_bytes_in_flight: Annotated[
        str, _limits("--max-bytes-in-flight", "SIZE", "Bodies held by each worker.")
    ] = f"{_LIMITS.max_bytes_in_flight // MIB}MiB"
    upload_timeout: Annotated[
        str, _limits("--upload-timeout", "DURATION", "Time for a body to arrive.")
    ] = f"{_LIMITS.upload_timeout_s:g}s"
    max_future: Annotated[
        str, _limits("--max-future", "DURATION", "How far ahead an event's time may be.")
    ] = format_duration(_LIMITS.max_future_s)

    def limits(self) -> Limits:
        return Limits(
            max_body_bytes=flag_values.size_bytes("--max-body", self.max_body),
            max_line_bytes=flag_values.size_bytes("--max-line", self.max_line),
            max_depth=self.max_depth,
            max_fields=self.max_fields,
            max_streams=self.max_streams,
            max_requests_in_flight=self.max_requests_in_flight,
            max_bytes_in_flight=flag_values.size_bytes(
                "--max-bytes-in-flight", self.max_bytes_in_flight
            ),
            upload_timeout_s=flag_values.seconds(
                "--upload-timeout", self.upload_timeout, least=0.01
            ),
            max_future_s=int(flag_values.seconds("--max-future", self.max_future, least=0)),
        )
