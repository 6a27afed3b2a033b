"""What a user can say about how values are written, and what we say back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from evenhand.models.errors import Notice
from evenhand.models.tables.names import quoted

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first"]


class Hints(Protocol):
    """The options of an upload that bear on types. Each is worked out from the values unless it is given."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    latest_year: int | None = None
    missing: str | None = None


class NoHints(Hints):
    pass


@dataclass(frozen=True)
class Remark:
    """A warning about some columns. It quotes no cell, so it may stand on a result that auditors read."""

    columns: list[str]
    notice: Notice


@dataclass
class Findings:
    """What reading a file worked out, and what it had to guess or leave out."""

    inferred: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code=code, message=message))

    def remark(
        self, code: str, columns: Sequence[str], fact: str, example: str = "", advice: str = ""
    ) -> None:
        """Warn about some columns. Only `example` may quote a cell: results get the warning without it."""
        opening, ending = f"In {quoted(columns)}, {fact}", f". {advice}".rstrip()
        self.warn(code, f"{opening}: {example}{ending}" if example else opening + ending)
        self.remarks.append(Remark(columns=list(columns), notice=Notice(code=code, message=opening + ending)))

    @property
    def guesses(self) -> list[Remark]:
        return [remark for remark in self.remarks if remark.notice.code.startswith("ambiguous_")]


def split_names(names: str | None) -> list[str]:
    return [name.strip() for name in names.split(",")] if names else []
