"""The base classes of every request and response body."""

from typing import Annotated, Generic, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints

from evenhand.models.errors import Notice as Notice
from evenhand.models.errors import for_reader

Seed = Annotated[int, Field(ge=0, le=2**32 - 1)]


Item = TypeVar("Item")

Name = Annotated[str, StringConstraints(max_length=200, pattern=r"^[^\x00-\x1f]*$")]
"""A user's label for something stored. PostgreSQL text cannot hold NUL, so control characters are out."""

CaseName = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")
]
"""The name of a case. It is a label, not a permission."""

Message = Annotated[str, AfterValidator(for_reader)]
"""Text that may quote a cell. While an auditor's request is served, it cannot be made with one in it."""


class RequestModel(BaseModel):
    """Refuses unknown fields and non-finite numbers. A field's docstring is its API description."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class ResponseModel(BaseModel):
    """Cannot hold NaN or infinity: an undefined figure has to be given as None."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class Page(ResponseModel, Generic[Item]):
    """One page of a list, newest first."""

    items: list[Item]
    total: int = Field(description="The length of the whole list.")
    limit: int
    offset: int


class Paging(RequestModel):
    """The query of a list route."""

    limit: int = Field(50, ge=1, le=1000, description="The most items to return.")
    offset: int = Field(0, ge=0, le=2**31 - 1, description="How many items to skip.")
