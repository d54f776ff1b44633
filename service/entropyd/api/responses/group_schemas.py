"""Groups, as the OpenAPI document gives them."""

from pydantic import BaseModel, Field

from entropyd.api.responses import schemas


class _OfGroup(BaseModel):
    group: str = Field(description="Its name. `stream` is that with `:*` after it.")


class Between(BaseModel):
    """The mutual information between symbol and member, and its interval at `level`."""

    estimate: float
    lower: float
    upper: float


class Member(BaseModel):
    stream: str
    n: int
    entropy: float
    divergence: float = Field(description="0 if it is like the rest, 1 with no symbol in common.")


class GroupReading(schemas.Reading, _OfGroup):
    within: float | None = Field(description="The members' mean entropy, weighted by events.")
    between: Between | None = Field(description="Both are null with no events.")
    members: list[Member] = Field(description="Those with events, the least like the rest first.")


class GroupHistory(schemas.History, _OfGroup):
    pass


class GroupTop(schemas.Top, _OfGroup):
    pass
