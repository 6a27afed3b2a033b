"""The two passes over a table: one to see every value, and one to type them."""

import io
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import IO

import polars as pl

from evenhand.app.tables.frames import BATCH_BYTES, bounded, text_bytes
from evenhand.app.tables.reading.formats.sheets import Contents
from evenhand.app.tables.reading.options import ReadOptions, check_size, swollen
from evenhand.app.tables.source import indents
from evenhand.models.tables.columns import is_spelled, to_labels
from evenhand.models.tables.names import POSITION, is_users, written_name
from evenhand.models.tables.typing.findings import split_names
from evenhand.models.tables.typing.plans import Plan, by_plan
from evenhand.models.tables.typing.profile import DATES, READINGS, Profile, see_columns

# What a cell counts for beyond its text, against the limit on unpacking.
_TYPED_CELL_BYTES, TEXT_CELL_BYTES = 2, 32
_HELD_TEXT_BYTES, _HELD_CELLS = 3 * BATCH_BYTES, 8_000_000
_PLAIN = {"integer": pl.Int64, "number": pl.Float64}
_IDENTIFIERS = 10**18
_MOST_INDENTED_ROWS, _LABEL_COLUMNS = 20_000, 8


class FirstPass:
    """Profiles each column of text. The first frames stay in memory, and the rest go to `spool`."""

    def __init__(self, contents: Contents, options: ReadOptions, spool: IO[bytes], most_bytes: int) -> None:
        self._missing = split_names(options.missing)
        readings = DATES if contents.has_types else READINGS
        self.profiles: dict[str, Profile] = defaultdict(lambda: Profile(readings, self._missing))
        self.names: dict[str, None] = {}
        self.rows = 0
        self._labelled = contents.labelled
        self._spool = spool
        self._held: list[pl.DataFrame] = []
        self._sizes: list[int] = []
        self._respelled: set[str] = set()
        self._leading: list[pl.DataFrame] = []

        cell_bytes, text = _TYPED_CELL_BYTES if contents.has_types else TEXT_CELL_BYTES, 0
        for whole in contents.frames:
            self.names |= dict.fromkeys(filter(is_users, whole.columns))
            self.rows += whole.height
            text += (size := text_bytes(whole))
            check_size(len(self.names), self.rows)
            if text + cell_bytes * len(self.names) * self.rows > most_bytes:
                raise swollen()
            if self.rows <= _MOST_INDENTED_ROWS:
                texts = [name for name in whole.columns[:_LABEL_COLUMNS] if whole[name].dtype == pl.String]
                self._leading.append(whole[[*filter(is_users, texts), POSITION]])
            for frame in [whole] if size <= BATCH_BYTES else bounded(whole):
                self._keep(self._seen(frame), text)

    def indents(self) -> dict[str, list[int]]:
        """Typing drops the spaces before a label, which in a published table give its level."""
        if self.rows > _MOST_INDENTED_ROWS or not self._leading:
            return {}
        frame = pl.concat(self._leading, how="diagonal").drop(POSITION)
        return {column.name: found for column in frame if (found := indents(column))}

    def typed(self, names: list[str], plans: Mapping[str, Plan]) -> Iterator[pl.DataFrame]:
        """With the written text of columns whose values cannot give it back."""
        while self._held:
            yield self._typed(self._held.pop(0), names, plans)
        self._spool.seek(0)
        for size in self._sizes:
            yield self._typed(pl.read_ipc(self._spool.read(size)), names, plans)

    def _seen(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Numbers as a program writes them can be had back from their values, so they are cast now."""
        texts = [name for name, dtype in frame.schema.items() if dtype == pl.String and is_users(name)]
        plain = {name: self.profiles[name].plain_reading() for name in texts if name not in self._respelled}
        casts = {
            name: pl.col(name).cast(_PLAIN[reading], strict=False)
            for name, reading in plain.items()
            if reading
        }
        exact = []
        if casts:
            numbers = frame.select(casts.values())
            are_exact = frame.select(
                (
                    pl.col(name).eq_missing(pl.lit(numbers[name]).cast(pl.String)).all()
                    & pl.lit(numbers[name]).is_between(-_IDENTIFIERS, _IDENTIFIERS, "none").all()
                )
                for name in casts
            )
            exact = [
                numbers[name] for name, is_exact in zip(casts, are_exact.row(0), strict=True) if is_exact
            ]
            self._respelled |= casts.keys() - {series.name for series in exact}
            frame = frame.with_columns(exact)
        see_columns([self.profiles[name] for name in texts], [frame[name] for name in texts])
        return frame

    def _keep(self, frame: pl.DataFrame, text: int) -> None:
        """`text` is the bytes of text so far."""
        if text <= _HELD_TEXT_BYTES and len(self.names) * self.rows <= _HELD_CELLS:
            self._held.append(frame)
        else:
            buffer = io.BytesIO()
            frame.write_ipc(buffer, compression="lz4")
            self._sizes.append(self._spool.write(buffer.getbuffer()))

    def _typed(self, frame: pl.DataFrame, names: list[str], plans: Mapping[str, Plan]) -> pl.DataFrame:
        columns = {series.name: series for series in frame}
        given = {}
        for name in names:
            values = (
                columns[name] if name in columns else pl.Series(name, dtype=pl.String).clear(frame.height)
            )
            plan, written = plans.get(name), columns.get(written_name(name))
            if name in self.profiles and not (plan and values.dtype == _PLAIN.get(plan.reading or "")):
                values = values.cast(pl.String)
            if name in self._labelled and written is not None:
                values = written.rename(name).set(
                    values.is_in(self._missing) | written.is_in(self._missing), None
                )
            given[name] = values
        texts = {
            name: values for name, values in given.items() if values.dtype == pl.String and name in plans
        }
        texts = by_plan(plans, texts, Plan.written)
        read, typed, spelled = by_plan(plans, texts, Plan.values), [], [columns[POSITION]]
        for name, values in given.items():
            written = columns.get(written_name(name))
            if name in texts:
                values, written = read[name], texts[name] if written is None else written
            elif values.dtype == pl.String:
                values = values.set(values == "", None)
            elif self._missing and values.dtype.is_numeric():
                written, values = (
                    values.cast(pl.String),
                    values.set(to_labels(values).is_in(self._missing), None),
                )
            typed.append(values)
            if written is not None and not is_spelled(values, written):
                spelled.append(written.alias(written_name(name)))
        return pl.DataFrame([*typed, *spelled])
