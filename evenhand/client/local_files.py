"""Plain CSV and Parquet files, for a model that is applied without a server, which reads many more."""

from pathlib import Path

import polars as pl

from evenhand.client.calls import whole_or_nothing
from evenhand.models.errors import InvalidInput, Notice
from evenhand.models.tables.inline import label_column, typed_columns
from evenhand.models.tables.memory import MemoryTable
from evenhand.models.tables.spreadsheets import defused

_SEPARATORS = ",;\t|"


class FileTable(MemoryTable):
    def __init__(self, path: Path, warnings: list[Notice]) -> None:
        with path.open("rb") as file:
            header = file.readline(1 << 20)
        self._is_text = not header.startswith(b"PAR1")
        separator = max(_SEPARATORS, key=lambda mark: header.count(mark.encode()))
        try:
            if self._is_text:
                frame = pl.read_csv(path, separator=separator, infer_schema=False, glob=False)
                frame = frame.rename(str.strip).filter(
                    ~pl.all_horizontal(pl.all().is_null()) | (frame.width == 1)
                )
            else:
                frame = pl.read_parquet(path, glob=False)
        except pl.exceptions.PolarsError as error:
            raise InvalidInput(
                f"{path.name} cannot be read as Parquet, or as UTF-8 CSV with one header row, which are all "
                "that can be read without a server. Give a frame, or use Client.apply.",
                field="data",
                code="unreadable_file",
            ) from error
        self._frame = frame
        super().__init__(frame.get_column, frame.columns, frame.height, "data", warnings)

    def keep_verbatim(self, column: str) -> None:
        """As in an uploaded file, padding is no part of a label, and a mark for a blank is a blank."""
        self._verbatim[column] = label_column(self._given, column)[0]

    def whole(self, as_written: bool) -> pl.DataFrame:
        if as_written or not self._is_text:
            return self._frame
        return pl.DataFrame(typed_columns(self._given, self.columns)[0])


def write_rows(rows: pl.DataFrame, path: Path) -> Path:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InvalidInput("Without a server, name a file that ends in .csv or .parquet.", field="to")
    with whole_or_nothing(path) as file:
        if path.suffix.lower() == ".parquet":
            rows.write_parquet(file)
        else:
            safe = rows.with_columns(defused(column) for column in rows if column.dtype == pl.String)
            safe.rename(dict(zip(rows.columns, defused(pl.Series(rows.columns)), strict=True))).write_csv(
                file
            )
    return path
