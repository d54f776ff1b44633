"""The parts of the OpenAPI document that FastAPI cannot see: replies, raw bodies and tokens.

A reply's model is the client's. Those for which the client has no class are here.
"""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter

from entropyd.api.gate import PROBES
from entropyd.api.replies import CATALOGUE, MEDIA_TYPE
from entropyd.core.settings import SETTINGS, Settings
from entropyd.core.tallies import MAX_EVENTS
from entropyd_client import SkippedRecord
from entropyd_client._results import Result, about

Json = dict[str, Any]

NDJSON = "application/x-ndjson"

_REFERENCE = "#/components/schemas/{model}"
_SYMBOL: Json = {"type": ["string", "number", "boolean"]}
_COUNT: Json = {"type": "integer", "minimum": 0, "maximum": MAX_EVENTS}
_RECORD: Json = {
    "type": "object",
    "required": ["symbol"],
    "properties": {
        "symbol": _SYMBOL,
        "count": _COUNT,
        "time": {"type": ["string", "number"], "description": "RFC 3339, or epoch s, ms, us, ns."},
    },
}
_EVENTS: Json = {
    "anyOf": [
        _RECORD,
        {"type": "array", "items": {"anyOf": [_SYMBOL, _RECORD]}},
        {
            "type": "object",
            "required": ["symbols"],
            "properties": {"symbols": {"type": "array", "items": _SYMBOL}},
        },
        {
            "type": "object",
            "required": ["counts"],
            "properties": {"counts": {"type": "object", "additionalProperties": _COUNT}},
        },
    ]
}
_MUTE_LENGTH: Json = {"type": "string", "description": "From 1s to 365d."}
_JSON_LINES: Json = {"schema": {"type": "string", "description": "One JSON record a line."}}
_OTLP_CONTENT: Json = {
    "application/json": {"schema": {"type": "object"}},
    "application/x-protobuf": {"schema": {"type": "string", "format": "binary"}},
}


class Problem(Result):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    code: str = about("Stable, for programs.")
    detail: str
    windows: tuple[str, ...] = about("With `unknown_window`: those the stream has.", default=())
    errors: tuple[SkippedRecord, ...] = about("The first few skipped records.", default=())
    missing_fields: tuple[str, ...] = ()
    available_fields: tuple[str, ...] = ()


class Feed(Result):
    prefix: str = about("Given in replies, and ignored in a request.", default="")
    streams: dict[str, Json] = about("By key: `fields`, `shape`, `missing` and `settings`.")
    by: str | Json | None = about("Split each stream by this field's value.", default=None)
    ignore: list[Json] | None = about("`field`, and `matches` or `equals`.", default=None)
    only: list[Json] | None = about("Ignore the records that meet none.", default=None)
    count_field: str | None = about("How many events a record stands for.", default=None)
    settings: Json | None = about("Of the streams that it creates.", default=None)
    time_field: str | None = None
    timezone: str | None = None
    format: str | None = None
    pattern: str | None = None
    encoding: str | None = None
    date_order: str | None = None


class FeedList(Result):
    feeds: tuple[Feed, ...]


class Deleted(Result):
    deleted: int = about("Streams.")


class TestedTarget(Result):
    target: str = about("Its place among the targets, and its service.")
    sent: bool


class NotificationTest(Result):
    targets: tuple[TestedTarget, ...]


class Health(Result):
    status: str


_MODELS: dict[str, type[Result]] = {}


def _schema(model: type[Result]) -> Json:
    """A reference. The schema itself is made only when the document is asked for."""
    _MODELS[model.__name__] = model
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def replies(model: type[Result], *statuses: int) -> dict[int | str, Json]:
    content = {"application/json": {"schema": _schema(model)}}
    return {
        status: {"description": "It is new." if status == 201 else "Done.", "content": content}
        for status in statuses or [200]
    }


def _settings_schema() -> Json:
    defaults = Settings().as_json()
    properties = {
        name: type.schema | {"default": defaults[name], "description": f"{text} It is {type.rule}."}
        for name, type, text in SETTINGS.values()
    }
    return {
        "type": "object",
        "description": "A setting that is left out keeps its value, or takes the default.",
        "properties": properties,
        "additionalProperties": False,
    }


def _text(example: str) -> Json:
    return {"schema": {"type": "string"}, "example": example}


def _body(content: Json, *, required: bool = True) -> Json:
    return {"requestBody": {"required": required, "content": content}}


EVENTS_BODY = _body(
    {
        "application/json": {"schema": _EVENTS, "example": ["/", "/", "/about", "/login"]},
        NDJSON: _JSON_LINES,
        "text/plain": _text("/\n/\n/about\n"),
    }
)
FEED_BODY = _body(
    {
        "application/json": {
            "schema": {"type": ["array", "object"], "items": {"type": "object"}},
            "example": [{"client": "192.0.2.1", "path": "/"}],
        },
        NDJSON: _JSON_LINES,
        "text/csv": _text("client,path\n192.0.2.1,/\n"),
        "text/plain": _text("client=192.0.2.1 path=/\n"),
    }
)
_OTLP_RECORD = {
    "attributes": [
        {"key": "client", "value": {"stringValue": "192.0.2.1"}},
        {"key": "path", "value": {"stringValue": "/"}},
    ]
}
_OTLP_EXAMPLE = {"resourceLogs": [{"scopeLogs": [{"logRecords": [_OTLP_RECORD]}]}]}
OTLP_BODY = _body(
    _OTLP_CONTENT | {"application/json": {"schema": {"type": "object"}, "example": _OTLP_EXAMPLE}}
)
SETTINGS_BODY = _body(
    {
        "application/json": {
            "schema": _settings_schema(),
            "example": {"step": "1m", "windows": ["5m", "1h"]},
        }
    },
    required=False,
)
DEFINITION_BODY = _body(
    {
        "application/json": {
            "schema": _schema(Feed),
            "example": {"streams": {"route": {"fields": ["path"], "shape": "route"}}},
        }
    }
)
MUTE_BODY = _body(
    {
        "application/json": {
            "schema": {"type": "object", "required": ["for"], "properties": {"for": _MUTE_LENGTH}},
            "example": {"for": "2h"},
        }
    }
)
IDEMPOTENCY_KEY: Json = {
    "parameters": [
        {
            "name": "Idempotency-Key",
            "in": "header",
            "required": False,
            "description": "A repeat with this key within an hour counts nothing.",
            "schema": {"type": "string", "minLength": 1, "maxLength": 255},
        }
    ]
}
OTLP_REPLIES: dict[int | str, Json] = {
    200: {"description": "An ExportLogsServiceResponse.", "content": _OTLP_CONTENT},
    "default": {"description": "A google.rpc.Status.", "content": _OTLP_CONTENT},
}
COUNTS_REPLY: dict[int | str, Json] = {
    200: {
        "description": "One object a line.",
        "content": {NDJSON: {"example": '{"symbol":"/","count":2}\n'}},
    }
}
EXPORT_BODY = _body(
    {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
)
EXPORT_REPLY: dict[int | str, Json] = {
    200: {"description": "What the import route takes.", "content": {NDJSON: _JSON_LINES}}
}


def describe(app: FastAPI) -> Json:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    components = document["components"]
    components["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer"},
        "basic": {"type": "http", "scheme": "basic", "description": "The token is the password."},
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            operation["summary"] = operation["summary"].capitalize().replace("otlp", "OTLP")
            for parameter in operation.get("parameters", ()):
                # Swagger UI fills a field in only from here.
                is_needed = parameter["required"] or parameter["name"] == "fields"
                if is_needed and "examples" in parameter["schema"]:
                    parameter["example"] = parameter["schema"]["examples"][0]
            answers = operation["responses"]
            answers.pop("422", None)
            if "default" not in answers:
                answers |= {str(status): _problem(status) for status in _failures(path, method)}
            if path not in PROBES:
                operation["security"] = [{}, {"bearer": []}, {"basic": []}]
    adapters: Any = [(name, "validation", TypeAdapter(model)) for name, model in _MODELS.items()]
    components["schemas"] = TypeAdapter.json_schemas(adapters, ref_template=_REFERENCE)[1]["$defs"]
    for schema in components["schemas"].values():  # The client spells `with` as `with_`.
        schema["properties"] = {
            name.removesuffix("_"): it for name, it in schema["properties"].items()
        }
    document["x-error-codes"] = [
        {"code": code.value, "status": status, "title": title}
        for code, (status, title) in CATALOGUE.items()
    ]
    return document


def _failures(path: str, method: str) -> list[int]:
    if path in PROBES:
        return [] if path == "/healthz" else [503]
    statuses = [401, 403, 422, 503]
    if "{" in path or path == "/v1/compare" or method == "delete":
        statuses += 404, 409
    if method in ("post", "put"):
        statuses.append(413)
    return sorted(statuses)


def _problem(status: int) -> Json:
    codes = ", ".join(f"`{code}`" for code, (given, _) in CATALOGUE.items() if given == status)
    schema = _schema(Problem)
    reply: Json = {"description": codes, "content": {MEDIA_TYPE: {"schema": schema}}}
    if status == 503:
        reply["headers"] = {"Retry-After": {"schema": {"type": "integer"}}}
    return reply
