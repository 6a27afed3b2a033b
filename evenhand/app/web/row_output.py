"""Answering with rows, in the format that the `Accept` header asks for."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import Depends, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json, to_jsonable_python

from evenhand.app.tables.edits import Editor, edited_frames, edited_rows
from evenhand.app.tables.table import InlineTable, Table
from evenhand.app.tables.writing import csv_rows, json_rows, parquet_rows

Format = Literal["json", "csv", "parquet"]

MEDIA_TYPES: dict[Format, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
}
SUMMARY_HEADERS = {"Evenhand-Report": "report", "Evenhand-Warnings": "warnings"}

FILE_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "JSON, or with `Accept` a file. A file's `report` and `warnings` come as JSON in the "
        "headers `Evenhand-Report` and `Evenhand-Warnings`.",
        "content": {MEDIA_TYPES["csv"]: {}, MEDIA_TYPES["parquet"]: {}},
    }
}
"""For the `responses` of a route that answers through `RowOutput`."""

# Proxies commonly allow 8 KB of headers in all.
_HEADER_BYTES = 3000


class RowOutput:
    """Check the input before answering: once rows are on their way, an error can only cut the stream."""

    def __init__(self, row_format: Format, scratch_dir: Path) -> None:
        self.format = row_format
        self._scratch_dir = scratch_dir

    def frames(
        self, frames: Iterator[pl.DataFrame], summary: Mapping[str, Any], stem: str, like: Table | None = None
    ) -> Response:
        """Stream one frame or more. `summary` joins `rows` in JSON; `stem`, ours, names a file."""
        frames = itertools.chain([next(frames)], frames)
        if self.format == "json":
            ending = b"]," + to_json(summary)[1:] if summary else b"]}"
            content = itertools.chain([b'{"rows":['], json_rows(frames), [ending])
            return StreamingResponse(content, media_type=MEDIA_TYPES["json"])
        headers = {"Content-Disposition": f'attachment; filename="{stem}.{self.format}"'}
        headers |= {
            header: _for_header(summary[key]) for header, key in SUMMARY_HEADERS.items() if key in summary
        }
        file = csv_rows(frames) if self.format == "csv" else parquet_rows(frames, self._scratch_dir)
        return StreamingResponse(file, headers=headers, media_type=MEDIA_TYPES[self.format])

    def edited(
        self,
        table: Table,
        reads: Sequence[str],
        editor: Editor,
        summary: Mapping[str, Any],
        stem: str,
        as_uploaded: bool = False,
    ) -> Response:
        """Answer with the table after `editor`, which looks at the columns `reads`."""
        if isinstance(table, InlineTable) and self.format == "json":
            content = to_json({"rows": edited_rows(table, reads, editor), **summary}, inf_nan_mode="null")
            return Response(content, media_type=MEDIA_TYPES["json"])
        return self.frames(edited_frames(table, reads, editor), summary, stem)


def _for_header(value: Any) -> str:
    """ASCII JSON. Where that is too long, warnings keep their codes and a report its plain figures."""
    plain = to_jsonable_python(value)
    if len(json.dumps(plain)) > _HEADER_BYTES:
        if isinstance(plain, list):
            plain = [{"code": code} for code in dict.fromkeys(warning["code"] for warning in plain)]
        else:
            plain = {key: item for key, item in plain.items() if not isinstance(item, dict | list)}
    return json.dumps(plain, separators=(",", ":")).replace("\x7f", "\\u007f")


def _preferred(accept: str) -> Format:
    best: tuple[float, Format] = (0.0, "json")
    for entry in accept.lower().split(","):
        media_type, *parameters = (part.strip() for part in entry.split(";"))
        try:
            quality = next((float(part[2:]) for part in parameters if part.startswith("q=")), 1.0)
        except ValueError:
            continue
        for row_format in MEDIA_TYPES:
            if media_type.endswith(row_format) and quality > best[0]:
                best = quality, row_format
    return best[1]


async def _row_output(request: Request) -> RowOutput:
    return RowOutput(
        _preferred(request.headers.get("accept", "")), request.app.state.services.settings.scratch_dir
    )


RowOutputDep = Annotated[RowOutput, Depends(_row_output)]
