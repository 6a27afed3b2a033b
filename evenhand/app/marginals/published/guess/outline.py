"""The tree that indentation makes of a list of labels."""

from collections.abc import Sequence

from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.guess.sections import title_of
from evenhand.models.tables.names import normalise


class Outline:
    def __init__(self, labels: Sequence[str], indents: Sequence[int]) -> None:
        self._labels = labels
        self.parents: list[int | None] = []
        """For each row, the nearest above it that is set further out."""
        open_rows: list[int] = []
        for at, indent in enumerate(indents):
            while open_rows and indents[open_rows[-1]] >= indent:
                open_rows.pop()
            self.parents.append(open_rows[-1] if open_rows else None)
            open_rows.append(at)
        self.heads = sorted({parent for parent in self.parents if parent is not None})

    def ancestors(self, row: int) -> list[int]:
        """From the nearest."""
        found: list[int] = []
        while (parent := self.parents[found[-1] if found else row]) is not None:
            found.append(parent)
        return found

    def named(self, name: str) -> list[int]:
        """The heads that a name means. It may begin with those of heads further out, as "White / Men"."""
        *outer, own = map(_key, words.parts(name))
        whole = [head for head in self.heads if _key(self._labels[head]) == _key(name)]
        return whole or [
            head
            for head in self.heads
            if _key(self._labels[head]) == own
            and set(outer) <= {_key(self._labels[at]) for at in self.ancestors(head)}
        ]

    def path(self, head: int) -> str:
        """The shortest name that means this head alone."""
        path = [title_of(self._labels[head])]
        for at in self.ancestors(head):
            if len(self.named(" / ".join(path))) > 1:
                path.insert(0, title_of(self._labels[at]))
        return " / ".join(path)


def _key(label: str) -> str:
    return normalise(title_of(label))
