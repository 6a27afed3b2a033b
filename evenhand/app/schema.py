"""The base classes of every request and response body."""

from pydantic import BaseModel, ConfigDict, Field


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


class Notice(ResponseModel):
    """A warning: something to know before relying on a result."""

    code: str = Field(description="A stable snake_case name for programs.")
    message: str
