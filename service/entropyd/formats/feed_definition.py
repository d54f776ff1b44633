"""What a feed's definition may hold. It is apart since pydantic is slow to import."""

from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from entropyd.core.config import MAX_SAMPLE
from entropyd.core.errors import Code, EntropydError, excerpt
from entropyd.core.tallies import MAX_SYMBOL_BYTES
from entropyd.formats.batch import describe, symbol_text
from entropyd.formats.patterns import compiled

_MAX_LISTED = 32
_AS_LIST = BeforeValidator(lambda given: given if isinstance(given, list) else [given])


def _field_name(name: str) -> str:
    if not (0 < len(name) <= MAX_SYMBOL_BYTES and name.isprintable()):
        raise ValueError(f"a field name is 1 to {MAX_SYMBOL_BYTES} printable characters")
    return name


def _pattern(text: str) -> str:
    compiled(text)
    return text


def _symbol(value: object) -> str:
    if (text := symbol_text(value)) is None:
        raise ValueError("it must be text, a number or a boolean")
    return text


_FieldName = Annotated[str, AfterValidator(_field_name)]
_Pattern = Annotated[str, AfterValidator(_pattern)]


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    @model_validator(mode="before")
    @classmethod
    def _spelled_out(cls, given: Any) -> Any:
        """Null stands for a key that is left out."""
        given = cls.from_text(given) if isinstance(given, str) else given
        if not isinstance(given, dict):
            raise ValueError(f"it must be an object, and is {describe(given)}")
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given.keys() - keys:
            known = f"it takes {', '.join(keys)}" if keys else "it takes nothing"
            raise ValueError(f"{describe(key)} is unknown; {known}")
        return {key: value for key, value in given.items() if value is not None}

    @classmethod
    def from_text(cls, text: str) -> object:
        """The object that a bare name stands for."""
        return text


class Plain(_Model):
    pass


class Subnet(_Model):
    ipv4: int = Field(24, ge=0, le=32)
    ipv6: int = Field(48, ge=0, le=128)


class Replace(_Model):
    pattern: _Pattern
    replacement: str = Field(alias="with")


class Shape(_Model):
    """Its name, or an object with that name as its one key."""

    route: Plain | None = None
    subnet: Subnet | None = None
    lower: Plain | None = None
    replace: Replace | None = None
    pseudonym: Plain | None = None
    template: Plain | None = None
    bucket: Plain | None = None

    @classmethod
    def from_text(cls, text: str) -> object:
        return {text: {}}

    @property
    def name(self) -> str:
        return next(iter(self.model_fields_set))

    @model_validator(mode="after")
    def _has_one_key(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("it must name one shape. Put several in a list")
        return self


_Shapes = Annotated[list[Shape], Field(max_length=_MAX_LISTED), _AS_LIST]


class ShapedField(_Model):
    """Its name, or an object that gives it a shape of its own."""

    field: _FieldName
    shape: _Shapes | None = None

    @classmethod
    def from_text(cls, text: str) -> object:
        return {"field": text}


class Stream(_Model):
    fields: Annotated[list[ShapedField], Field(min_length=1, max_length=_MAX_LISTED), _AS_LIST] = []
    shape: _Shapes = []
    missing: str | None = None
    settings: dict[str, Any] = {}


class Filter(_Model):
    field: _FieldName
    matches: _Pattern | None = None
    equals: Annotated[list[Annotated[str, BeforeValidator(_symbol)]], _AS_LIST] | None = None

    @model_validator(mode="after")
    def _has_one_test(self) -> Self:
        if (self.matches is None) == (self.equals is None):
            raise ValueError("it must have either matches or equals")
        return self


class Definition(_Model):
    prefix: Any = None
    streams: dict[str, Stream]
    by: ShapedField | None = None
    ignore: list[Filter] = Field([], max_length=_MAX_LISTED)
    only: list[Filter] = Field([], max_length=_MAX_LISTED)
    count_field: _FieldName | None = None
    sample: int | None = Field(None, ge=0, le=MAX_SAMPLE)
    settings: dict[str, Any] = {}
    time_field: str | None = None
    timezone: str | None = None
    pattern: str | None = None
    format: str | None = None
    encoding: str | None = None
    date_order: str | None = None


def checked(given: object) -> Definition:
    """Raises EntropydError, naming the place of the first mistake."""
    try:
        return Definition.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        steps = (f"[{it}]" if isinstance(it, int) else f".{excerpt(it)}" for it in first["loc"])
        why = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        why = "it is missing" if first["type"] == "missing" else why
        place = "".join(steps).removeprefix(".") or "the feed"
        raise EntropydError(Code.INVALID_FEED, f"{place}: {why}") from None
