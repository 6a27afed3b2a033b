"""New values spliced into JSON and JSON Lines. All else is copied byte for byte."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from evenhand.app.tables.reading.formats.records import Key, document, past_gap, records, whole_text
from evenhand.app.tables.writing.revisions import Cell, Revision, row_changes
from evenhand.app.tables.writing.upload import Upload

Tree = dict[Key, Any]
"""From a member's key, or an item's index, to its new cell or to the tree of changes inside it."""

_DECODER = json.JSONDecoder()
_PUNCTUATION = re.compile(r"\s*[:,]?\s*")


def rewrite(upload: Upload, revisions: Iterator[Revision], out: IO[bytes]) -> None:
    changes = row_changes(revisions)
    with upload.as_text(out) as (source, target):
        if (found := records(source, upload.inferred["format"] == "jsonl")) is None:
            content = whole_text(source)
            target.write(_patched(content, _document_tree(content, changes)))
            return
        position, (changed, cells) = 0, next(changes, (-1, {}))
        for before, text, _ in found:
            if text and position == changed:
                text = _patched(text, cells)
                changed, cells = next(changes, (-1, {}))
            target.write(before + text)
            position += bool(text)


def _document_tree(content: str, changes: Iterator[tuple[int, dict[Any, Cell]]]) -> Tree:
    table, tree = document(content), Tree()
    for position, cells in changes:
        for name, cell in cells.items():
            if table.names is not None and name not in table.names:
                tree.setdefault("columns", {})[len(table.names)] = Cell(name, name)
                table.names.append(name)
            *steps, last = table.path(position, name)
            branch = tree
            for step in steps:
                branch = branch.setdefault(step, {})
            branch[last] = cell
    return tree


def _patched(text: str, tree: Tree) -> str:
    """`text` holds one object or list. A key such as `address.city` reaches into a nested object."""
    at = past_gap(text, text.startswith("\ufeff"))
    is_object, pieces, done, index, unmet = text[at] == "{", [], 0, 0, dict(tree)
    end = at = at + 1
    colon = ": "
    while text[at := past_gap(text, _past_punctuation(text, past_gap(text, at)))] not in "]}":
        key: Key = index
        if is_object:
            key, after_key = _DECODER.raw_decode(text, at)
            at = _past_punctuation(text, after_key)
            colon = text[after_key:at]
        old, end = _DECODER.raw_decode(text, at)
        inside = (
            [name for name in unmet if str(name).startswith(f"{key}.")]
            if isinstance(old, dict) and is_object
            else []
        )
        new = tree.get(key) or {str(name)[len(str(key)) + 1 :]: unmet.pop(name) for name in inside}
        if new:
            unmet.pop(key, None)
            pieces += [
                text[done:at],
                _spelled(new, old) if isinstance(new, Cell) else _patched(text[at:end], new),
            ]
            done = end
        at, index = end, index + 1
    comma = ", " if colon.endswith(" ") else ","
    added = [
        (json.dumps(key) + colon if is_object else "") + _spelled(new, None) for key, new in unmet.items()
    ]
    return "".join([*pieces, text[done:end], comma * bool(added and index), comma.join(added), text[end:]])


def _past_punctuation(text: str, at: int) -> int:
    found = _PUNCTUATION.match(text, at)
    return found.end() if found else at


def _spelled(new: Cell | Tree, old: Any) -> str:
    """A number that was written in quotes stays in them."""
    if isinstance(new, Cell):
        return json.dumps(new.text if isinstance(old, str) else new.value, ensure_ascii=False, default=str)
    return _patched("[]" if isinstance(next(iter(new)), int) else "{}", new)
