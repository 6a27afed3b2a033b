"""The uploaded file with only the changed or added cells different."""

import gzip
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from importlib import import_module
from typing import IO

from evenhand.app.settings import Settings
from evenhand.app.tables.reading.files import unpacked
from evenhand.app.tables.reading.options import most_unpacked
from evenhand.app.tables.table import StoredTable
from evenhand.app.tables.writing.revisions import CannotRewrite, Edits, revisions
from evenhand.app.tables.writing.upload import Upload, copy_archive
from evenhand.models.tables.typing.findings import Findings

# As for reading, a module and its library are imported when a file calls for them.
_MODULES = {
    **dict.fromkeys(("csv", "tsv"), "delimited"),
    **dict.fromkeys(("json", "jsonl"), "records"),
    **dict.fromkeys(("parquet", "arrow"), "arrow"),
    **dict.fromkeys(("dta", "sav", "xpt"), "statistical"),
    **{name: name for name in ("xlsx", "ods", "html")},
}


def rewritten(table: StoredTable, edits: Edits | None, settings: Settings, *, repacks: bool) -> IO[bytes]:
    """An unnamed file, for the caller to close. Without `repacks`, it is not put back in gzip or zip."""
    inferred, placement = table.dataset.inferred, table.source.placement
    if placement is None:
        raise CannotRewrite("no file is kept for this dataset")
    if edits is not None and inferred["format"] not in _MODULES:
        raise CannotRewrite(f"{inferred['format']} files cannot be written")
    with ExitStack() as stack, ExitStack() as unless_done:
        original, edited = (
            stack.enter_context(tempfile.TemporaryFile(dir=settings.scratch_dir)) for _ in range(2)
        )
        out = unless_done.enter_context(tempfile.TemporaryFile(dir=settings.scratch_dir))
        packing = inferred.get("packed") if repacks else None
        if edits is None and (repacks or "packed" not in inferred):
            out.writelines(table.upload())
        else:
            original.writelines(table.upload())
            inner = stack.enter_context(unpacked(original, inferred.get("member"), settings, Findings()))
            inner.seek(0)
            if edits is None:
                shutil.copyfileobj(inner, out)
            else:
                name = _MODULES[inferred["format"]]
                changes = revisions(table, placement, edits, may_repeat_rows=name == "delimited")
                upload = Upload(inner, inferred, placement, settings.scratch_dir)
                import_module(f"{__package__}.{name}").rewrite(upload, changes, edited if packing else out)
            if packing:
                _pack(edited, original, inferred.get("member"), out)
        unless_done.pop_all()
        return out


def _pack(edited: IO[bytes], original: IO[bytes], member: str | None, out: IO[bytes]) -> None:
    edited.seek(0)
    if member is None:
        with gzip.GzipFile("", "wb", 1, out, mtime=0) as packed:
            shutil.copyfileobj(edited, packed)
    elif sum(entry.file_size for entry in zipfile.ZipFile(original).infolist()) > most_unpacked(
        original.seek(0, 2)
    ):
        raise CannotRewrite("its archive's other files are too large to copy")
    else:
        copy_archive(original, out, {member: lambda _, new: shutil.copyfileobj(edited, new)})
