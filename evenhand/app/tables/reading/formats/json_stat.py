"""JSON-stat, in which many statistical offices give a cube of figures, as a row for each cell."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.tables.reading.options import MAX_JSON_VALUES
from evenhand.models.tables.names import quoted
from evenhand.models.tables.typing.findings import Findings


def cube_rows(whole: Any, findings: Findings) -> Iterator[dict[str, Any]] | None:
    """A column of labels for each dimension, then `value` and any `status`. None if this is no JSON-stat.

    A file of version 1 holds its datasets by name, and each has its `id` and `size` inside `dimension`.
    """
    if not isinstance(whole, dict):
        return None
    cubes = {"": whole} if _is_cube(whole) else {name: at for name, at in whole.items() if _is_cube(at)}
    if not cubes:
        return None
    name, cube = next(iter(cubes.items()))
    if len(cubes) > 1:
        findings.warn(
            "other_sheets", f"Of the JSON-stat datasets {quoted(list(cubes))}, only {name!r} was read."
        )
    findings.inferred["format"] = "jsonstat"
    try:
        dimensions = cube["dimension"]
        labels = {str(at): _labels(dimensions[at]["category"]) for at in cube.get("id") or dimensions["id"]}
        sizes = list(cube.get("size") or dimensions["size"])
    except (KeyError, TypeError, AttributeError, ValueError):
        raise _damaged("`id`, `size` or a dimension's `category` is missing or of the wrong form") from None
    if sizes != [*map(len, labels.values())]:
        raise _damaged(
            f"`size` is {sizes!r:.80}, but there are {[*map(len, labels.values())]!r:.80} categories"
        )
    if (cells := math.prod(sizes)) > MAX_JSON_VALUES:
        raise TooLarge(f"The JSON-stat cube has {cells:,} cells, past the limit of {MAX_JSON_VALUES:,}.")
    if isinstance(cube["value"], list) and len(cube["value"]) != cells:
        raise _damaged(f"it has {len(cube['value']):,} values for {cells:,} cells")
    names = [f"{name}_2" if name in ("value", "status") else name for name in labels]
    fields = [field for field in ("value", "status") if field == "value" or cube.get(field)]
    return (
        dict(zip(names, point, strict=True)) | {field: _at(cube[field], cell) for field in fields}
        for cell, point in enumerate(itertools.product(*labels.values()))
    )


def _is_cube(found: Any) -> bool:
    if not isinstance(found, dict) or not isinstance(found.get("value"), list | dict):
        return False
    dimensions = found.get("dimension")
    return isinstance(dimensions, dict) and any(
        isinstance(at, dict) and "category" in at for at in dimensions.values()
    )


def _labels(category: dict[str, Any]) -> list[str]:
    """In the order of `index`, which is a list of codes or each code's place. Like labels get their codes."""
    named = category.get("label") or {}
    index = category.get("index") or list(named)
    codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else list(index)
    labels = [str(named.get(code, code)) for code in codes]
    uses = Counter(labels)
    return [
        label if uses[label] == 1 else f"{label} ({code})" for label, code in zip(labels, codes, strict=True)
    ]


def _at(values: Any, cell: int) -> Any:
    """From a list, from an object that has only some cells, or one for all."""
    if isinstance(values, dict):
        return values.get(str(cell))
    if isinstance(values, list):
        return values[0] if len(values) == 1 else values[cell] if cell < len(values) else None
    return values


def _damaged(cause: str) -> InvalidInput:
    return InvalidInput(f"The JSON-stat file cannot be read: {cause}.", code="not_a_table")
