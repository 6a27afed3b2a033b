"""What a cell or a row of a sheet looks like: a figure, a word, a setting or a note."""

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from evenhand.models.tables.typing.numbers import BRACKETED_FLAG, FLAG_LETTERS, NO_NUMBER

Row = Sequence[str]

HEAD_ROWS = 200
LONGEST_FIGURE = 60
_FLAG = rf"(?:\s[{FLAG_LETTERS}E]{{1,3}}|{BRACKETED_FLAG})?\s*"
FIGURE = rf"[-+(−±$€£¥\s]*[.,]?\d[\d\s.,:/'’TZ+\-]*(?:[eE][-+]?\d+)?[\s%$€£)]*{_FLAG}"
_FIGURE = re.compile(FIGURE)
_RANGE_OR_DATE = re.compile(r"\d\s?[-–/]\s?\d|\d\+")
_NOTE = re.compile(
    r"(?i)\s*(?:(?:foot)?notes?|sources?|symbol legend|legend|key|how to cite|last updated?|data from"
    r"|special value"
    r"|(?:available|observation) flags|renvois|légende|quelle|fuente|anmerkungen?)\b[^:]{0,30}(?::|$)"
    r"|\s*(?:https?://|©|[*†‡]+\s*\w|\[(?:note )?\w{1,2}\]\s*\w)"
)


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def cell_at(row: Row, at: int) -> str:
    return row[at].strip() if at < len(row) else ""


def used_width(row: Row) -> int:
    return max((at for at, cell in enumerate(row, 1) if cell.strip()), default=0)


def is_figure(cell: str) -> bool:
    return len(cell) < LONGEST_FIGURE and _FIGURE.fullmatch(cell) is not None


def is_word(row: Row, at: int) -> bool:
    cell = cell_at(row, at)
    return cell.lower() not in NO_NUMBER and not cell.startswith(": ") and not is_figure(cell)


def is_year(cell: str) -> bool:
    return len(cell) == 4 and cell.isascii() and cell.isdecimal() and 1800 <= int(cell) <= 2200


def is_setting(row: Row) -> bool:
    """Such as "Units :", "Persons"."""
    return cell_at(row, 0).endswith(":") and filled(row) <= 2 and not "".join(row[1:]).strip().endswith(":")


def starts_notes(row: Row) -> bool:
    return filled(row) <= 2 and _NOTE.match(cell_at(row, 0)) is not None


def is_prose(cell: str) -> bool:
    return len(cell) >= 40 and cell.count(" ") >= 5


@dataclass(frozen=True)
class Shape:
    """What the rows of the first table in a sheet are like."""

    usual: int
    """How many cells they fill."""
    is_single: bool
    figures: list[int]
    """The columns that hold numbers or dates."""
    numbers: list[int]
    """Those of them that hold plain numbers, above which "0-15" or "2024-01" is a heading."""
    years: list[int]

    @classmethod
    def of(cls, head: Sequence[Row]) -> "Shape":
        head = _first_table(head)
        sample = head[len(head) // 2 :]
        with_figures = [row for row in sample if any(map(is_figure, row)) and not is_setting(row)]
        if 5 * len(with_figures) >= 2 * len(sample) and len(sample[0]) + len(sample[-1]) > 2:
            sample = with_figures
        figures, numbers, years = [], [], []
        for at in range(max(map(len, sample))):
            cells = [cell for row in sample if is_figure(cell := cell_at(row, at))]
            if cells and len(cells) >= 4 * sum(is_word(row, at) for row in sample):
                figures.append(at)
                numbers += [at] * (not any(map(_RANGE_OR_DATE.search, cells)))
                years += [at] * (2 * sum(map(is_year, cells)) > len(cells))
        usual = statistics.median_high(map(filled, sample))
        return cls(usual, len(sample[len(sample) // 2]) == 1, figures, numbers, years)

    def heads(self, row: Row, at: int) -> bool:
        """Whether a cell is unlike the figures below it."""
        return is_word(row, at) or (at in self.numbers and bool(_RANGE_OR_DATE.search(cell_at(row, at))))

    def names_figures(self, row: Row) -> bool:
        return 2 * sum(self.heads(row, at) for at in self.figures) > len(self.figures)

    def is_heading(self, row: Row, *, may_be_years: bool = False) -> bool:
        """Whether a row has something above the figures, and none of their like."""
        given = [at for at in self.figures if cell_at(row, at).lower() not in NO_NUMBER]
        return bool(given) and all(
            self.heads(row, at) or (may_be_years and at not in self.years and is_year(cell_at(row, at)))
            for at in given
        )


def _first_table(head: Sequence[Row]) -> Sequence[Row]:
    """Without the notes and further tables, of which a small table can have more rows than of its own."""
    run = 0
    for at, row in enumerate(head):
        if any(map(is_figure, row[1:])) and not is_setting(row):
            run += 1
            continue
        is_title = filled(row) == 1 and is_word(row, 0)
        following = head[at + 1] if at + 1 < len(head) else ["", ""]
        is_header = filled(row) == used_width(row) == len({*row} - {""}) > 2 and not any(map(is_figure, row))
        if run > 1 and (
            starts_notes(row)
            or (is_title and (is_prose(row[0]) or not any(map(is_figure, following))))
            or (is_header and sum(map(is_figure, head[at - 1])) > 1 and is_word(row, used_width(row) - 1))
        ):
            return head[:at]
        run *= run > 1
    return head
