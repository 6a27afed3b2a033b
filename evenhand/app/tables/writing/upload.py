"""An uploaded file, as a rewriter gets it."""

import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from io import TextIOWrapper
from pathlib import Path
from typing import IO, Any, TextIO

from evenhand.app.tables.reading.formats.encodings import marked_encoding
from evenhand.app.tables.source import Placement
from evenhand.app.tables.writing.revisions import CannotRewrite

MemberWriter = Callable[[IO[bytes], IO[bytes]], object]


@dataclass(frozen=True)
class Upload:
    file: IO[bytes]
    """Unpacked, if it came in gzip or zip."""
    inferred: Mapping[str, Any]
    placement: Placement
    scratch_dir: Path

    @contextmanager
    def as_text(self, out: IO[bytes]) -> Iterator[tuple[TextIO, TextIO]]:
        """The file and `out`, such that what is copied keeps its bytes, even a byte-order mark."""
        self.file.seek(0)
        encoding = str(self.inferred["encoding"]).removesuffix("-sig")
        if encoding in ("utf-16", "utf-32"):
            encoding = marked_encoding(self.file.read(4)) or f"{encoding}-le"
            self.file.seek(0)
        source, target = (TextIOWrapper(file, encoding, "surrogateescape", "") for file in (self.file, out))
        try:
            yield source, target
        except UnicodeError:
            raise CannotRewrite(f"a new value cannot be written in {encoding}") from None
        finally:
            source.detach()
            target.detach()


def copy_archive(file: IO[bytes], out: IO[bytes], writers: Mapping[str, MemberWriter | None]) -> None:
    """A zip archive, with some members rewritten, and those whose writer is None left out."""
    with zipfile.ZipFile(file) as archive, zipfile.ZipFile(out, "w") as copy:
        for member in archive.infolist():
            if (write := writers.get(member.filename, shutil.copyfileobj)) is None:
                continue
            entry = zipfile.ZipInfo(member.filename, member.date_time)
            entry.compress_type, entry.external_attr = member.compress_type, member.external_attr
            with (
                archive.open(member) as old,
                copy.open(entry, "w", force_zip64=member.file_size > 1 << 30) as new,
            ):
                write(old, new)
