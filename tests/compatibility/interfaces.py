"""Each public interface as a set of facts. A release may add facts, but never lose one."""

import ast
import dataclasses
import enum
import inspect
import re
import types
import typing

import typer.main

import entropyd.estimation
import entropyd_client
from entropyd.cli import app


def lost(pinned, current):
    """What a call requires may shrink, since the callers that gave more still work."""

    def required(fact):
        call, _, names = fact.partition(" requires ")
        return call, set(ast.literal_eval(names))

    now = dict(required(fact) for fact in current if " requires [" in fact)
    eased = (fact for fact in pinned if " requires [" in fact and required(fact)[0] in now)
    return (
        pinned - current - {fact for fact in eased if now[required(fact)[0]] <= required(fact)[1]}
    )


def http_facts(document):
    facts = {f"error {error['code']} {error['status']}" for error in document["x-error-codes"]}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            parameters = operation.get("parameters", [])
            required = sorted(
                parameter["name"] for parameter in parameters if parameter["required"]
            )
            facts.add(f"{route} requires {required}")
            for parameter in parameters:
                where = f"{route} {parameter['in']} {parameter['name']}"
                facts.update(_schema_facts(document, parameter["schema"], where, is_reply=False))
            bodies = {"body": operation.get("requestBody", {}), **operation["responses"]}
            for status, body in bodies.items():
                facts.add(f"{route} {status}")
                for media_type, content in body.get("content", {}).items():
                    where, schema = f"{route} {status} {media_type}", content.get("schema", {})
                    facts.update(_schema_facts(document, schema, where, is_reply=status != "body"))
    return facts


def _schema_facts(document, schema, where, is_reply):
    def resolved(one):
        return (
            document["components"]["schemas"][one["$ref"].split("/")[-1]] if "$ref" in one else one
        )

    options = [resolved(option) for option in resolved(schema).get("anyOf", [schema])]
    kinds = sorted(str(option.get("type")) for option in options)
    # A request may come to accept more types, but a reply that gives more breaks its readers.
    yield from [f"{where} is {kinds}"] if is_reply else (f"{where} takes {one}" for one in kinds)
    if "default" in schema and not is_reply:
        yield f"{where} defaults to {schema['default']!r}"
    for option in options:
        yield from (f"{where} can be {value}" for value in option.get("enum", []))
        if is_reply:
            yield from (f"{where} always has {name}" for name in option.get("required", []))
        for name, inner in option.get("properties", {}).items():
            yield from _schema_facts(document, inner, f"{where}.{name}", is_reply)
        if "items" in option:
            yield from _schema_facts(document, option["items"], f"{where}[]", is_reply)


def metric_facts(exposition):
    facts = set(re.findall(r"^# TYPE (entropyd_.+)$", exposition, re.MULTILINE))
    for name, labels in re.findall(r"^(entropyd_\w+)\{(.*)\} ", exposition, re.MULTILINE):
        facts.update(f"{name} label {label}" for label in re.findall(r'(\w+)="', labels))
    return facts


def commands():
    return typer.main.get_command(app).commands


def command_facts():
    facts = set()
    for name, command in commands().items():
        facts.add(f"{name} requires {sorted(p.name for p in command.params if p.required)}")
        hints = typing.get_type_hints(inspect.unwrap(command.callback))
        for parameter in command.params:
            for spelling in parameter.opts + parameter.secondary_opts:
                where = f"{name} {spelling}"
                facts.update(f"{where} takes {kind}" for kind in _choices(hints[parameter.name]))
                if parameter.envvar:
                    facts.add(f"{where} reads {parameter.envvar}")
    return facts


def _choices(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, enum.Enum):
        return [choice.value for choice in annotation]
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        options = (one for one in typing.get_args(annotation) if one is not types.NoneType)
        return [choice for option in options for choice in _choices(option)]
    return [_type_name(annotation)]


def python_facts():
    facts = set()
    for module in entropyd.estimation, entropyd_client:
        for name in module.__all__:
            facts.update(_object_facts(f"{module.__name__}.{name}", getattr(module, name)))
    return facts


def _object_facts(name, value):
    yield name
    if typing.get_origin(value) is typing.Literal:
        yield from (f"{name} can be {choice}" for choice in typing.get_args(value))
    elif inspect.isclass(value):
        yield from _class_facts(name, value)
    elif inspect.isfunction(value):
        yield from _function_facts(name, value)


def _class_facts(name, kind):
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__ if base.__name__[0] != "_")
    own = [base for base in kind.__mro__ if base.__module__.startswith("entropyd")]
    for base in own:
        for field, annotation in inspect.get_annotations(base).items():
            if not field.startswith("_"):
                yield from (f"{name}.{field}: {kind}" for kind in _earlier_names(annotation))
    hooks = ("__enter__", "__aenter__", "__add__", "__iter__", "__init__")
    for member in {member for base in own for member in vars(base)}:
        is_generated = member == "__init__" and dataclasses.is_dataclass(kind)
        if (member in hooks and not is_generated) or not member.startswith("_"):
            yield from _object_facts(f"{name}.{member}", getattr(kind, member))


def _function_facts(name, function):
    signature = inspect.signature(function)
    verb = "awaits" if inspect.iscoroutinefunction(function) else "returns"
    yield f"{name} {verb} {_type_name(signature.return_annotation)}"
    parameters = [p for p in signature.parameters.values() if p.name != "self"]
    yield f"{name} requires {[p.name for p in parameters if p.default is p.empty]}"
    for position, parameter in enumerate(parameters):
        yield from (f"{name}({parameter.name}: {k})" for k in _earlier_names(parameter.annotation))
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}) is at {position}"
        if isinstance(parameter.default, str | int | float):
            yield f"{name}({parameter.name}) defaults to {parameter.default!r}"


def _earlier_names(annotation):
    """A Literal may gain choices at its end, and then still has all that it had."""
    if typing.get_origin(annotation) is not typing.Literal:
        return [_type_name(annotation)]
    choices = typing.get_args(annotation)
    return [_type_name(typing.Literal[choices[: at + 1]]) for at in range(len(choices))]


def _type_name(annotation):
    """The same on every version of Python and numpy, and wherever a class is defined."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if isinstance(annotation, list):
        return f"[{', '.join(map(_type_name, annotation))}]"
    name = getattr(origin or annotation, "__name__", str(annotation))
    if name in ("Union", "UnionType"):
        return " | ".join(sorted(map(_type_name, arguments)))
    if name.lower() == "ndarray":
        return "ndarray"
    return f"{name}[{', '.join(map(_type_name, arguments))}]" if arguments else name
