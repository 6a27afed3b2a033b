"""For a monitor made from a rule: raw applicants, with the decisions that the rule gives them."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from evenhand.app.schema import Notice
from evenhand.app.tables.table import Table, TableUse
from evenhand.models.model import Options
from evenhand.models.rules.deciding import Deciding
from evenhand.models.rules.rule import DECISION_COLUMN, StoredRule


def decided(rule: StoredRule, table: Table) -> tuple[Table, list[Notice]]:
    """Rows that come with their decisions keep them, since those are what happened."""
    if DECISION_COLUMN in table.columns:
        return table, []
    deciding = Deciding(rule, table, Options())
    warnings = deciding.summarise(deciding.first_pass()).warnings
    # The monitor has its own word on the ratio.
    own = [notice for notice in warnings if notice not in rule.warnings and notice.code != "ratio_below"]
    return _WithColumn(table, deciding.second_pass().columns[0]), own


class _WithColumn(Table):
    def __init__(self, table: Table, added: pl.Series) -> None:
        self.field, self.row_count, self.headings = table.field, table.row_count, table.headings
        self.columns = [*table.columns, added.name]
        self._table, self._added = table, added

    def use(self) -> TableUse:
        return self._table.use()

    def resolve(self, name: str, field: str) -> str:
        return name if name == self._added.name else self._table.resolve(name, field)

    def keep_verbatim(self, column: str) -> None:
        if column != self._added.name:
            self._table.keep_verbatim(column)

    def read(self, columns: Sequence[str], labels: Collection[str] = ()) -> pl.DataFrame:
        return pl.concat(self.batches(columns, labels))

    def batches(
        self, columns: Sequence[str] | None = None, labels: Collection[str] = ()
    ) -> Iterator[pl.DataFrame]:
        names, start = list(dict.fromkeys(self.columns if columns is None else columns)), 0
        own = [name for name in names if name != self._added.name]
        for part in self._table.batches(own or self.columns[:1], labels):
            yield part.with_columns(self._added.slice(start, part.height))[names]
            start += part.height

    def written(self, column: str) -> pl.Series:
        return self._added.cast(pl.String) if column == self._added.name else self._table.written(column)
