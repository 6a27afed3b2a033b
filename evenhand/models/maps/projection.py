"""Sending a table's rows through a map."""

from collections.abc import Iterator

import polars as pl

from evenhand.models.errors import InvalidInput, TooLarge
from evenhand.models.maps import first_pass, modes
from evenhand.models.maps.batches import BatchReader
from evenhand.models.maps.repair_map import RepairMap
from evenhand.models.model import Application, Counts, Edit, Options, Summary, require_free
from evenhand.models.tables.names import quoted
from evenhand.models.tables.table import Table


class Projection(Application):
    def __init__(self, repair_map: RepairMap, table: Table, options: Options) -> None:
        self.table, self._map, self._options = table, repair_map, options
        self._reader = reader = BatchReader(repair_map, table, options)
        self.reads = list(dict.fromkeys(reader.columns + reader.context_columns))
        self.copies = modes.original_names(reader.features, options)
        self._seed, self._rows_out = modes.draw_seed(repair_map, options), 0
        require_free([*self.copies, *(modes.SPLIT_COLUMNS if options.mode == "split" else ())], table)
        labelled = [axis.name for axis in repair_map.people.space.axes if axis.labels is not None]
        if options.mode == "mean" and labelled:
            raise InvalidInput(
                f"{quoted(labelled)} is categorical or ordinal, so it has no mean. Use sample or split.",
                field="mode",
            )

    def count(self, batch: pl.DataFrame, first_row: int) -> Counts:
        room = self._options.most_rows - self._rows_out
        counts = first_pass.count(self._map, self._reader, self._options, batch, first_row, room)
        if self._options.mode == "split" and counts["rows_out"] > room:
            raise TooLarge(
                f"Splitting these rows would make more than {self._options.most_rows:,}, the limit for this "
                'kind of output. Use "mode": "sample" or fewer rows; CSV, Parquet and save_as take more than '
                "JSON does.",
                field="mode",
                code="split_too_large",
            )
        self._rows_out += counts["rows_out"]
        return counts

    def summarise(self, counts: Counts) -> Summary:
        return first_pass.summarise(self._map, self._options, counts)

    def edits(self, batch: pl.DataFrame, first_row: int) -> Iterator[Edit]:
        placed, mixes_types = self._reader.read(batch, first_row), self._options.mixes_types
        if self._options.mode == "sample":
            counters = self._reader.counters(batch, first_row)
            edits = modes.sample(self._map, placed, counters, self._seed, mixes_types)
        elif self._options.mode == "split":
            edits = modes.split(self._map, placed, first_row, mixes_types)
        else:
            edits = modes.mean(self._map, placed)
        for edit in edits:
            originals = [batch[name].rename(copy) for copy, name in self.copies.items()]
            if edit.rows is not None:
                originals = [column.gather(edit.rows) for column in originals]
            yield Edit([*edit.columns, *originals], edit.rows, self.copies)
