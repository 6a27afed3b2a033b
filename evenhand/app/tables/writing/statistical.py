"""The files of Stata, SPSS and SAS written again, with their labels, formats and missing codes."""

import shutil
import tempfile
from collections.abc import Iterator
from typing import IO, Any, Literal

import polars as pl
import pyreadstat

from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.reading.formats.statistical import READERS, code_labels, row_bytes
from evenhand.app.tables.writing.revisions import CannotRewrite, Revision, row_changes
from evenhand.app.tables.writing.upload import Upload

# The library writes only whole tables.
_MOST_MB = 256


def rewrite(upload: Upload, revisions: Iterator[Revision], out: IO[bytes]) -> None:
    kind = upload.inferred["format"]
    _, about = READERS[kind](upload.file, metadataonly=True, output_format="dict")
    most_rows = _MOST_MB * MEGABYTE // row_bytes(about)
    upload.file.seek(0)
    try:
        as_stored = {"disable_datetime_conversion": True} | ({} if kind == "xpt" else {"user_missing": True})
        columns, about = READERS[kind](
            upload.file, output_format="dict", row_limit=most_rows + 1, **as_stored
        )
        rows = len(columns[about.column_names[0]])
        if rows > most_rows:
            raise CannotRewrite(f"it would take more than {_MOST_MB} MB of memory")
        _change(columns, rows, revisions, about)
        frame = pl.DataFrame([_series(name, columns.pop(name), about) for name in list(columns)])
        with tempfile.NamedTemporaryFile(dir=upload.scratch_dir) as file:
            _write(kind, frame, file.name, about, upload)
            shutil.copyfileobj(file, out)
    except (
        pyreadstat.PyreadstatError,
        pyreadstat.ReadstatError,
        ValueError,
        TypeError,
        OverflowError,
    ) as error:
        raise CannotRewrite(f"the format does not allow it ({str(error)[:120]})") from None


def _change(columns: dict[str, list[Any]], rows: int, revisions: Iterator[Revision], about: Any) -> None:
    """A label is stored as its code."""
    types = about.readstat_variable_types
    codes = {
        name: {label: code for code, label in code_labels(labels).items()}
        for name, labels in about.variable_value_labels.items()
    }
    for position, cells in row_changes(revisions):
        for name, (value, text) in cells.items():
            if name not in columns:
                columns[name] = [None] * rows
            if isinstance(value, str):
                value = text = codes.get(name, {}).get(value, value)
            if types.get(name) == "string":
                value = text
            elif name in types and isinstance(value, str):
                value = float(value)
            columns[name][position] = value


def _series(name: str, values: list[Any], about: Any) -> pl.Series:
    """Stata's missing codes, .a to .z, come as letters among the numbers."""
    if about.missing_user_values.get(name):
        return pl.Series(name, values, dtype=pl.Object)
    series = pl.Series(name, values, strict=False)
    return series.cast(pl.Float64) if series.dtype == pl.Null else series


def _write(kind: str, frame: pl.DataFrame, path: str, about: Any, upload: Upload) -> None:
    shared = {
        "file_label": about.file_label or "",
        "column_labels": about.column_names_to_labels,
        "variable_format": {
            name: form
            for name, form in about.original_variable_types.items()
            if form and not _is_text_format(form)
        },
    }
    labels = about.variable_value_labels
    if kind == "xpt":
        upload.file.seek(0)
        version: Literal[5, 8] = (
            5 if b"LIBRARY HEADER" in upload.file.read(80) and max(map(len, frame.columns)) <= 8 else 8
        )
        pyreadstat.write_xport(
            frame, path, table_name=about.table_name, file_format_version=version, **shared
        )
    elif kind == "dta":
        pyreadstat.write_dta(
            frame,
            path,
            version=14,
            variable_value_labels=labels,
            missing_user_values=about.missing_user_values,
            **shared,
        )
    else:
        # A name in SPSS cannot start with an underscore, so that goes to its end.
        frame = frame.rename(lambda name: f"{name[1:]}_" if name.startswith("_") else name)
        pyreadstat.write_sav(
            frame,
            path,
            row_compress=True,
            note=about.notes or None,
            variable_value_labels=labels,
            missing_ranges=about.missing_ranges,
            variable_measure=about.variable_measure,
            variable_display_width=about.variable_display_width,
            **shared,
        )


def _is_text_format(form: str) -> bool:
    """Such a format holds the old text's width."""
    return form.endswith("s") or form.startswith("$") or (form[0] == "A" and form[1:].isdecimal())
