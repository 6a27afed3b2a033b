"""The files of Stata, SPSS and SAS, with their value labels."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any

import polars as pl
import pyreadstat

from evenhand.app.tables.frames import BATCH_BYTES
from evenhand.app.tables.reading.formats.cells import sheet_text
from evenhand.app.tables.reading.formats.sheets import Contents, with_positions
from evenhand.app.tables.reading.formats.statistical_times import time_text, time_unit
from evenhand.app.tables.reading.options import ReadOptions, check_size
from evenhand.app.tables.source import Placement
from evenhand.models.tables.columns import to_labels
from evenhand.models.tables.names import usable_name, written_name
from evenhand.models.tables.typing.findings import Findings

READERS: dict[str, Callable[..., Any]] = {
    "dta": pyreadstat.read_dta,
    "sav": pyreadstat.read_sav,
    "por": pyreadstat.read_por,
    "sas7bdat": pyreadstat.read_sas7bdat,
    "xpt": pyreadstat.read_xport,
}

# A compressed file is unpacked from its start for each batch, so these are larger than others.
_BATCH_BYTES = 4 * BATCH_BYTES
_VALUE_BYTES, _LONG_STRING_BYTES = 32, 1 << 14


def read_statistical(file: IO[bytes], options: ReadOptions, findings: Findings) -> Contents:
    kind = findings.inferred["format"]
    encoding = {"encoding": options.encoding} if options.encoding else {}

    def read(**limits: Any) -> tuple[dict[str, list[Any]], Any]:
        file.seek(0)
        return READERS[kind](file, output_format="dict", **encoding, **limits)

    _, about = read(metadataonly=True)
    check_size(about.number_columns)
    labels = {
        usable_name(name): code_labels(named)
        for name, named in about.variable_value_labels.items()
        if options.value_labels
    }
    labelled, partly = set(labels), set()

    far: dict[str, int] = {}

    def column(name: str, values: list[Any], position: int) -> pl.Series:
        """These formats hold whole numbers and dates as floats, so they are typed as a CSV would be."""
        series = pl.Series(usable_name(name), values, strict=False)
        if series.dtype.is_numeric() and (
            unit := time_unit(kind, about.original_variable_types.get(name) or "")
        ):
            text = time_text(series.cast(pl.Float64), kind, unit)
            for row in (text.is_null() & series.is_not_null()).arg_true().head(1):
                far.setdefault(series.name, position + row + 1)
            return text
        if about.readstat_variable_types[name] == "float" and series.dtype == pl.Float64:
            # Single precision holds 0.1 as 0.100000001, but a whole number such as an id exactly.
            shortest = series.cast(pl.Float32).cast(pl.String).cast(pl.Float64)
            series = series.zip_with(series == series.round(), shortest)
        return to_labels(series)

    def frames() -> Iterator[pl.DataFrame]:
        step, position = max(1, _BATCH_BYTES // row_bytes(about)), 0
        while True:
            values, _ = read(row_offset=position, row_limit=step, disable_datetime_conversion=True)
            frame = pl.DataFrame([column(name, values.pop(name), position) for name in list(values)])
            for name, names in labels.items():
                codes = frame[name]
                is_named = codes.drop_nulls().is_in([*names, ""])
                labelled.difference_update([] if is_named.all() else [name])
                partly.update([name] if codes.is_in(list(names)).any() else [])
                frame = frame.with_columns(codes.replace(names).rename(written_name(name)))
            yield with_positions(frame, position)
            position += frame.height
            if frame.height < step or position == about.number_rows:
                break
        if far:
            fact = "dates outside the years 1000 to 9999 are read as missing"
            findings.remark(
                "date_out_of_range", list(far), fact, f"the first is in row {min(far.values()):,}"
            )
        if mixed := sorted(partly - labelled):
            fact = "only some values have labels, so all are read as coded, even any that mean no answer"
            findings.remark(
                "ambiguous_labels", mixed, fact, "", "Upload the file with such codes in `missing`."
            )

    placement = Placement(cells={usable_name(name): name for name in about.column_names})
    return Contents(frames(), placement, has_nulls=True, labelled=labelled)


def row_bytes(about: Any) -> int:
    """What a row takes in memory. Stata's long strings have no width."""
    widths = about.variable_storage_width
    return 1 + sum(
        _VALUE_BYTES + (widths.get(name) or _LONG_STRING_BYTES * (kind == "string"))
        for name, kind in about.readstat_variable_types.items()
    )


def code_labels(labels: Mapping[Any, str]) -> dict[str, str]:
    """By the code's text. Codes that share a label stay apart."""
    uses = Counter(labels.values())
    return {
        sheet_text(code): label if uses[label] == 1 else f"{label} ({sheet_text(code)})"
        for code, label in labels.items()
        if label.strip()
    }
