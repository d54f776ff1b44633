"""A saved feed, as the OpenAPI document gives it. formats/feeds/definition.py checks one."""

from typing import Any

from pydantic import BaseModel, Field

_Object = dict[str, Any]


class Feed(BaseModel):
    prefix: str = Field("", description="Given in replies, and ignored in a request.")
    streams: dict[str, _Object] = Field(description="By key: `fields`, `shape` and `settings`.")
    by: str | _Object | None = Field(None, description="Split each stream by this field's value.")
    ignore: list[_Object] | None = Field(None, description="`field`, and `matches` or `equals`.")
    only: list[_Object] | None = Field(None, description="Ignore the records that meet none.")
    count_field: str | None = Field(None, description="How many events a record stands for.")
    settings: _Object | None = Field(None, description="Of the streams that it creates.")
    time_field: str | None = None
    timezone: str | None = None
    format: str | None = None
    pattern: str | None = None
    encoding: str | None = None
    date_order: str | None = None


class FeedList(BaseModel):
    feeds: list[Feed]
