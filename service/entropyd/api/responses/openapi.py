"""The parts of the OpenAPI document that FastAPI cannot see: raw bodies, tokens and problems."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from entropyd.api.responses import feed_schemas, incident_schemas, schemas
from entropyd.api.responses.problems import CATALOGUE, MEDIA_TYPE
from entropyd.api.server.guard import PROBES
from entropyd.core.tallies import MAX_EVENTS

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
_JSON_LINES: Json = {"schema": {"type": "string", "description": "One JSON record a line."}}
_OTLP_CONTENT: Json = {
    "application/json": {"schema": {"type": "object"}},
    "application/x-protobuf": {"schema": {"type": "string", "format": "binary"}},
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
_OTLP_RECORD = {"attributes": [{"key": "path", "value": {"stringValue": "/"}}]}
_OTLP_EXAMPLE = {"resourceLogs": [{"scopeLogs": [{"logRecords": [_OTLP_RECORD]}]}]}
OTLP_BODY = _body(
    _OTLP_CONTENT | {"application/json": {"schema": {"type": "object"}, "example": _OTLP_EXAMPLE}}
)
SETTINGS_BODY = _body(
    {
        "application/json": {
            "schema": schemas.Settings.model_json_schema(),
            "example": {"step": "1m", "windows": ["5m", "1h"]},
        }
    },
    required=False,
)
DEFINITION_BODY = _body(
    {
        "application/json": {
            "schema": feed_schemas.Feed.model_json_schema(),
            "example": {"streams": {"route": {"fields": ["path"], "shape": "route"}}},
        }
    }
)
MUTE_BODY = _body(
    {
        "application/json": {
            "schema": incident_schemas.MuteRequest.model_json_schema(),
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
    for unused in "HTTPValidationError", "ValidationError":
        components["schemas"].pop(unused, None)
    problem = schemas.Problem.model_json_schema(ref_template=_REFERENCE)
    del problem["$defs"]  # RecordError, which receipts bring in too
    components["schemas"]["Problem"] = problem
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
            replies = operation["responses"]
            replies.pop("422", None)
            if "default" not in replies:
                replies |= {str(status): _problem(status) for status in _failures(path, method)}
            if path not in PROBES:
                operation["security"] = [{}, {"bearer": []}, {"basic": []}]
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
    schema = {"$ref": _REFERENCE.format(model="Problem")}
    reply: Json = {"description": codes, "content": {MEDIA_TYPE: {"schema": schema}}}
    if status == 503:
        reply["headers"] = {"Retry-After": {"schema": {"type": "integer"}}}
    return reply
