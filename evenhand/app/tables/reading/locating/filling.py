"""Labels that are written once and meant for the rows below."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import polars as pl

from evenhand.app.tables.reading.locating.header import Bounds
from evenhand.models.tables.names import quoted
from evenhand.models.tables.typing.findings import Findings

_MOST_COLUMNS = 8
_ROWS_JUDGED = 5000


class Filler:
    def __init__(self, frame: pl.DataFrame, bounds: Bounds, findings: Findings) -> None:
        """A blank in a list of people means "not known", so the table has to show that it means otherwise."""
        self._last: dict[str, str | None] = {}
        figures = bounds.shape.figures
        for at, name in enumerate(bounds.names[: min(len(bounds.names) - 1, _MOST_COLUMNS)]):
            column = _blanked(frame[name].head(_ROWS_JUDGED))
            if bounds.fill_down is False or not column.has_nulls() or column[0] is None:
                continue
            if bounds.fill_down:
                is_meant = at == 0 or at < min(figures, default=0)
            else:
                inner = _blanked(frame[bounds.names[at + 1]].head(_ROWS_JUDGED)).to_list()
                is_plain = bounds.is_published and at not in figures and at == len(self._last)
                is_meant = at + 1 < max(figures, default=0) and _heads_blocks(
                    column.to_list(), inner, is_plain
                )
            if is_meant:
                self._last[name] = None
        if self._last:
            findings.inferred["filled_down"] = list(self._last)
            findings.warn(
                "filled_down",
                f"In {quoted(list(self._last))}, each label was taken to stand for the blank cells below "
                "it. If those are missing values, upload the file again with `fill_down=false`.",
            )

    def fill(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A row that starts an outer label, as a total does, takes no inner one from above."""
        continues = pl.repeat(value=True, n=frame.height, eager=True)
        for name, last in self._last.items() if frame.height else ():
            written = _blanked(frame[name])
            carried = written.forward_fill() if last is None else written.forward_fill().fill_null(last)
            self._last[name] = carried[-1]
            continues &= written.is_null()
            frame = frame.with_columns(carried.zip_with(continues, frame[name]))
        return frame


def _blanked(column: pl.Series) -> pl.Series:
    return column.set((column.str.strip_chars() == "").fill_null(value=False), None)


def _heads_blocks(labels: Sequence[str | None], inner: Sequence[str | None], is_published: bool) -> bool:
    """Whether the next column starts afresh beside each label."""
    starts = [at for at, label in enumerate(labels) if label is not None]
    blocks = [[*filter(None, inner[start:end])] for start, end in pairwise([*starts, len(labels)])]
    long = [
        block
        for block, ends in zip(blocks, pairwise([*starts, len(labels)]), strict=True)
        if ends[1] - ends[0] > 1
    ]
    if len(blocks) - len(long) > max(1, len(blocks) // 5) or not all(long):
        return False
    if any(len(set(block)) < len(block) for block in long):
        return False
    if is_published and len({labels[at] for at in starts}) == len(starts):
        return True
    first, count = Counter(block[0] for block in long).most_common(1)[0]
    return count > 1 and 3 * count >= 2 * len(long) and not any(first in block[1:] for block in long)
