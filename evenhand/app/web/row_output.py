"""Answering with rows, in the format that the `Accept` header asks for."""

import itertools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import Depends, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json, to_jsonable_python

from evenhand.app.schema import Notice
from evenhand.app.settings import Settings
from evenhand.app.tables.edits import Editor, edited_frames, edits
from evenhand.app.tables.frames import ahead, bounded
from evenhand.app.tables.reading.formats.delimited import SEPARATORS
from evenhand.app.tables.table import InlineTable, StoredTable, Table
from evenhand.app.tables.writing.fresh import csv_rows, file_chunks, json_rows, parquet_rows, xlsx_rows
from evenhand.app.tables.writing.originals import rewritten
from evenhand.app.tables.writing.revisions import CannotRewrite, Edits, as_written, has_decimal_commas
from evenhand.models.model import Edit, edited_rows
from evenhand.models.tables.names import is_users

Format = Literal["json", "csv", "parquet", "xlsx"]
Summary = Mapping[str, Any]

MEDIA_TYPES: dict[Format, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_OWN_TYPES: dict[Any, str] = {
    **MEDIA_TYPES,
    "tsv": "text/tab-separated-values",
    "jsonl": "application/jsonl",
    "ods": "application/vnd.oasis.opendocument.spreadsheet",
    "gzip": "application/gzip",
    "zip": "application/zip",
}
_NEAREST: dict[str, Format] = {
    **dict.fromkeys(("xlsx", "xls", "ods", "html"), "xlsx"),
    **dict.fromkeys(("parquet", "arrow"), "parquet"),
}
SUMMARY_HEADERS = {"Evenhand-Report": "report", "Evenhand-Warnings": "warnings"}

FILE_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "JSON, or with `Accept` or `as_uploaded` a file. A file's `report` and `warnings` "
        "come as JSON in the headers `Evenhand-Report` and `Evenhand-Warnings`.",
        "content": {
            media_type: {} for media_type in (*[*MEDIA_TYPES.values()][1:], "application/octet-stream")
        },
    }
}
"""For the `responses` of a route that answers through `RowOutput`."""

# Proxies commonly allow 8 KB of headers in all.
_HEADER_BYTES = 3000
_FEW_ROWS = 100


class RowOutput:
    """Check the input before answering: once rows are on their way, an error can only cut the stream."""

    def __init__(self, asked: Format | None, settings: Settings) -> None:
        self.format: Format = asked or "json"
        self._asked = asked
        self._settings = settings

    def is_json(self, table: Table, as_uploaded: bool) -> bool:
        return self._format_like(table if as_uploaded else None) == "json"

    def frames(
        self, frames: Iterator[pl.DataFrame], summary: Summary, stem: str, like: Table | None = None
    ) -> Response:
        """Stream one frame or more. `summary` joins `rows` in JSON; `stem`, ours, names a file.

        With `like`, the default format is the nearest to that dataset's file.
        """
        frames = (part for frame in frames for part in bounded(frame[[*filter(is_users, frame.columns)]]))
        first = next(frames)
        frames = itertools.chain([first], ahead(frames) if first.height > _FEW_ROWS else frames)
        row_format = self._format_like(like)
        if row_format == "json":
            ending = b"]," + to_json(summary)[1:] if summary else b"]}"
            content = itertools.chain([b'{"rows":['], json_rows(frames), [ending])
            return StreamingResponse(content, media_type=MEDIA_TYPES["json"])
        if row_format != "csv":
            file = (parquet_rows if row_format == "parquet" else xlsx_rows)(
                frames, self._settings.scratch_dir
            )
        elif isinstance(like, StoredTable):
            separator = SEPARATORS[like.dataset.inferred.get("separator", "comma")]
            file = csv_rows(frames, separator, has_decimal_commas(like))
        else:
            file = csv_rows(frames)
        return _file(
            itertools.chain([next(file)], file), summary, f"{stem}.{row_format}", MEDIA_TYPES[row_format]
        )

    def edited(
        self,
        table: Table,
        reads: Sequence[str],
        editor: Editor,
        summary: Summary,
        stem: str,
        as_uploaded: bool = False,
    ) -> Response:
        """Answer with the table after `editor`, which looks at the columns `reads`."""
        if isinstance(table, InlineTable) and self.format == "json":
            return json_answer({"rows": edited_rows(table.rows, editor(table.read(reads), 0)), **summary})
        if as_uploaded and isinstance(table, StoredTable):
            return self._as_uploaded(table, lambda: edits(table, reads, editor), summary, stem)
        return self.frames(edited_frames(table, reads, editor), summary, stem)

    def uploaded(self, table: StoredTable, summary: Summary, stem: str) -> Response:
        """Answer with the dataset's file, or in the format asked for with its cells as they were written."""
        return self._as_uploaded(table, None, summary, stem)

    def written(self, table: StoredTable, changes: Edits, summary: Summary, stem: str) -> Response:
        """A new file, with the cells that do not change as they were written."""
        frames = as_written(table, changes, is_text=self._format_like(table) == "csv")
        return self.frames(frames, summary, stem, like=table)

    def _as_uploaded(
        self, table: StoredTable, changes: Callable[[], Edits] | None, summary: Summary, stem: str
    ) -> Response:
        inferred = table.dataset.inferred
        own = inferred.get("format")
        if self._asked is None or (self._asked == ("csv" if own == "tsv" else own) != "json"):
            packing = inferred.get("packed") if self._asked is None else None
            try:
                file = rewritten(table, changes and changes(), self._settings, repacks=bool(packing))
            except CannotRewrite as cause:
                message = f"This is a new file of the table alone, and not the uploaded one, since {cause}."
                summary = {
                    **summary,
                    "warnings": [
                        *summary.get("warnings", ()),
                        Notice(code="not_as_uploaded", message=message),
                    ],
                }
            else:
                # A page of the user's own is never labelled as one, and was most likely named xls.
                extension = {"html": "xls"}.get(inferred["format"], inferred["format"])
                name = {"gzip": f"{stem}.{extension}.gz", "zip": f"{stem}.zip"}.get(
                    str(packing), f"{stem}.{extension}"
                )
                media_type = _OWN_TYPES.get(
                    packing or self._asked or inferred["format"], "application/octet-stream"
                )
                if media_type.startswith("text/"):
                    media_type += f"; charset={inferred['encoding']}"
                return _file(file_chunks(file), summary, name, media_type)
        unchanged = ((part, Edit([])) for part in table.parts())
        return self.written(table, changes() if changes else unchanged, summary, stem)

    def _format_like(self, table: Table | None) -> Format:
        if self._asked is None and isinstance(table, StoredTable):
            return _NEAREST.get(table.dataset.inferred.get("format", ""), "csv")
        return self.format


def json_answer(content: Mapping[str, Any]) -> Response:
    return Response(to_json(content, inf_nan_mode="null"), media_type=MEDIA_TYPES["json"])


def _file(content: Iterator[bytes], summary: Summary, name: str, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    headers |= {
        header: _for_header(summary[key]) for header, key in SUMMARY_HEADERS.items() if key in summary
    }
    return StreamingResponse(content, headers=headers, media_type=media_type)


def _for_header(value: Any) -> str:
    """ASCII JSON. Where that is too long, warnings keep their codes and a report its plain figures."""
    plain = to_jsonable_python(value)
    if len(json.dumps(plain)) > _HEADER_BYTES:
        if isinstance(plain, list):
            plain = [{"code": code} for code in dict.fromkeys(warning["code"] for warning in plain)]
        else:
            plain = {key: item for key, item in plain.items() if not isinstance(item, dict | list)}
    return json.dumps(plain, separators=(",", ":")).replace("\x7f", "\\u007f")


@lru_cache(maxsize=64)
def _preferred(accept: str) -> Format | None:
    best: tuple[float, Format | None] = (0.0, None)
    for entry in accept.lower().split(","):
        media_type, *parameters = (part.strip() for part in entry.split(";"))
        try:
            quality = next((float(part[2:]) for part in parameters if part.startswith("q=")), 1.0)
        except ValueError:
            continue
        for row_format, known in MEDIA_TYPES.items():
            if media_type.endswith((row_format, known)) and quality > best[0]:
                best = quality, row_format
    return best[1]


async def _row_output(request: Request) -> RowOutput:
    return RowOutput(_preferred(request.headers.get("accept", "")), request.app.state.services.settings)


RowOutputDep = Annotated[RowOutput, Depends(_row_output)]
