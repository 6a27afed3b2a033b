"""The parts of a request's JSON Schema that pages need."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

from pydantic import BaseModel

Node = dict[str, Any]


@dataclass(frozen=True)
class Shape:
    """What one field may hold."""

    node: Node
    definitions: dict[str, Node]

    @property
    def description(self) -> str:
        return " ".join(self.node.get("description", "").replace("`", "").split())

    def is_default(self, value: Any) -> bool:
        default = self.node.get("default")
        if isinstance(default, dict):
            default = {name: inner for name, inner in default.items() if inner is not None}
        return value in (None, [], {}) or value == default

    def without_defaults(self, value: Any) -> Any:
        if isinstance(value, list):
            item = self.item()
            return [item.without_defaults(inner) for inner in value] if item.fields() else value
        if not isinstance(value, dict) or not (fields := self.fields(value)):
            return value
        return {
            name: fields[name].without_defaults(inner)
            for name, inner in value.items()
            if not fields[name].is_default(inner)
        }

    def forms(self) -> list[Node]:
        """The alternatives of a union, other than null."""
        if "$ref" in self.node:
            return self._of(self.definitions[self.node["$ref"].rpartition("/")[2]]).forms()
        if options := self.node.get("anyOf") or self.node.get("oneOf"):
            return [form for option in options for form in self._of(option).forms()]
        return [] if self.node.get("type") == "null" else [self.node]

    def types(self) -> set[str]:
        return {form.get("type", "any") for form in self.forms()}

    def fields(self, value: Any = None) -> dict[str, Self]:
        """Those of the first object form that `value` fits, if there is one."""
        given = set(value) if isinstance(value, dict) else set()
        for form in self.forms():
            if "properties" in form and given <= set(form["properties"]):
                return {name: self._of(node) for name, node in form["properties"].items()}
        return {}

    def item(self) -> Self:
        return self._of(next((form["items"] for form in self.forms() if "items" in form), {}))

    def is_table(self) -> bool:
        return "dataset_id" in self.fields()

    def choices(self) -> list[Any]:
        """Every value that it may have, if they are few."""
        listed = [
            [True, False] if form.get("type") == "boolean" else form.get("enum") or [form.get("const")]
            for form in self.forms()
        ]
        return [] if [None] in listed else [value for values in listed for value in values]

    def _of(self, node: Node) -> Self:
        return type(self)(node, self.definitions)


@cache
def shape_of(request: type[BaseModel]) -> Shape:
    schema = request.model_json_schema()
    return Shape(schema, schema.get("$defs", {}))
