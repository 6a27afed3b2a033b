"""Pydantic's validation errors, reworded to name the field as the user wrote it."""

from collections.abc import Mapping, Sequence
from typing import Any

from evenhand.app.schema import ResponseModel

_MAX_ERRORS = 20
_WORDING = {
    "extra_forbidden": "There is no such field. Check its spelling against /docs",
    "missing": "This field is required",
    "model_attributes_type": "Input should be a JSON object",
    "model_type": "Input should be a JSON object",
}


class FieldError(ResponseModel):
    """What is wrong with one field."""

    field: str
    """A path such as `marginals.groups.a[2]`."""
    message: str


def describe_errors(errors: Sequence[Mapping[str, Any]], body: Any) -> list[FieldError]:
    """One entry a field. A union reports once for each of its forms: those that got furthest are kept."""
    messages: dict[str, list[str]] = {}
    mismatched = set()
    for error in errors[: 10 * _MAX_ERRORS]:
        path, is_union_form = _path(error, body)
        text = _WORDING.get(error["type"], error["msg"]).removeprefix("Value error, ").rstrip(".")
        if is_union_form and error["type"].endswith(("_type", "literal_error")):
            mismatched.add((path, text))
        if text not in messages.setdefault(path, []):
            messages[path].append(text)

    described = []
    for path, texts in messages.items():
        specific = [text for text in texts if (path, text) not in mismatched]
        if specific or not any(other.startswith((f"{path}.", f"{path}[")) for other in messages):
            first, *others = specific or texts
            message = ", or ".join([first, *(text.removeprefix("Input should be ") for text in others)])
            described.append(FieldError(field=path, message=f"{message}."))
    return described[:_MAX_ERRORS]


def _path(error: Mapping[str, Any], body: Any) -> tuple[str, bool]:
    """The field's path, and whether the error ends at one form of a union, whose name is left out."""
    where, *steps = error["loc"]
    if where != "body":
        return str(steps[0]) if steps else where, False
    path, node, is_union_form = "", body, False
    for number, step in enumerate(steps, 1):
        is_union_form = False
        if isinstance(node, list) and isinstance(step, int) and step < len(node):
            path, node = f"{path}[{step}]", node[step]
        elif isinstance(node, dict) and (
            step in node or (error["type"] == "missing" and number == len(steps))
        ):
            path, node = f"{path}.{str(step)[:80]}", node.get(step)
        else:
            is_union_form = True
    return path.removeprefix(".") or "body", is_union_form
