"""A request as a form's inputs, filled in, so that any result can be run again with changes."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from evenhand.app.pages.blocks import words
from evenhand.app.pages.requests.schema import Shape
from evenhand.app.pages.requests.wording import LABELS, Wording

_SCALARS = {"string", "number", "integer", "boolean"}


@dataclass(frozen=True)
class Input:
    path: str
    label: str
    hint: str
    widget: Literal["table", "choice", "text", "number", "value", "lines", "json"]
    """Those from `text` on are also how forms.js reads what is typed."""
    value: Any
    """None where the request has the default."""
    default: Any = None
    choices: tuple[Any, ...] = ()

    @property
    def text(self) -> str:
        if self.widget == "lines":
            return "\n".join(map(_typed, self.value or []))
        return _typed(self.value)

    @property
    def placeholder(self) -> str:
        return _typed(self.default)

    @property
    def options(self) -> list[tuple[str, str]]:
        """For a choice: the default, which is left out of the request, and then the others."""
        others = [(json.dumps(value), _said(value)) for value in self.choices if value != self.default]
        return [("", _said(self.default)), *others]


def inputs_for(request: Mapping[str, Any], shape: Shape, wording: Wording) -> list[Input]:
    fields = {name: field for name, field in shape.fields().items() if name not in LABELS}
    return list(_fields(request, fields, "", "", wording))


def _fields(
    value: Mapping[str, Any], fields: Mapping[str, Shape], path: str, label: str, wording: Wording
) -> Iterator[Input]:
    for name, shape in fields.items():
        own = wording.label(name)
        inner = f"{label}: {own[:1].lower()}{own[1:]}" if label else own
        yield from _inputs(value.get(name), shape, f"{path}.{name}" if path else name, inner, wording)


def _inputs(value: Any, shape: Shape, path: str, label: str, wording: Wording) -> Iterator[Input]:
    types, fields, item = shape.types(), shape.fields(value), shape.item()
    if shape.is_table():
        yield Input(path, label, "", "table", value)
    elif fields and (isinstance(value, dict) or types == {"object"}):
        yield from _fields(value or {}, fields, path, label, wording)
        if types != {"object"}:
            yield Input(
                path, label, f"Filled in, this replaces its parts. {shape.description}", "value", None
            )
    elif types == {"array"} and item.types() == {"object"} and item.fields():
        # One blank item more, to add to the list.
        for at, inner in enumerate([*(value or []), None]):
            yield from _inputs(inner, item, f"{path}[{at}]", f"{label} {at + 1}", wording)
    else:
        given = None if shape.is_default(value) else value
        default, choices = shape.node.get("default"), tuple(shape.choices())
        yield Input(path, label, shape.description, _widget(shape, value), given, default, choices)


def _widget(shape: Shape, value: Any) -> Literal["choice", "text", "number", "value", "lines", "json"]:
    types, items = shape.types(), shape.item().types()
    if shape.choices():
        return "choice"
    if types == {"string"}:
        return "text"
    if types <= {"number", "integer"}:
        return "number"
    if "string" in items and items <= _SCALARS and (types == {"array"} or isinstance(value, list)):
        return "lines"
    return "value" if types & _SCALARS and not isinstance(value, list | dict) else "json"


def _typed(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(value, ensure_ascii=False).removesuffix(".0")


def _said(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "Not set", True: "Yes", False: "No"}[value]
    return words(str(value))
