"""Files inside gzip and zip."""

import gzip
import zipfile
from typing import IO

from evenhand.app.errors import InvalidInput, TooLarge, UnsupportedFormat
from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.reading.options import MAX_WORKBOOK_MB, swollen
from evenhand.models.tables.names import match_name, quoted
from evenhand.models.tables.typing.findings import Findings


def unpack(
    file: IO[bytes],
    packing: str,
    member: str | None,
    into: IO[bytes],
    limits: tuple[int, float],
    findings: Findings,
) -> None:
    """`limits` are the bytes that a file of its size may unpack to, and the megabytes of any upload."""
    file.seek(0)
    if packing == "gzip":
        content: IO[bytes] | gzip.GzipFile = gzip.GzipFile(fileobj=file, mode="rb")
    else:
        archive = zipfile.ZipFile(file)
        _check_methods(archive)
        findings.inferred["member"] = _choose(archive, member, findings)
        content = archive.open(findings.inferred["member"])
    with content:
        while block := content.read(MEGABYTE):
            into.write(block)
            if into.tell() > limits[0]:
                raise swollen()
            if into.tell() > limits[1] * MEGABYTE:
                raise TooLarge(f"The file unpacks to more than the limit of {limits[1]:,g} MB for an upload.")
    into.flush()


def check_archive(archive: zipfile.ZipFile) -> None:
    """Of a workbook. A member that is longer than it says is cut short, and fails its checksum."""
    _check_methods(archive)
    if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_MB * MEGABYTE:
        raise TooLarge(
            f"The workbook unpacks to more than the limit of {MAX_WORKBOOK_MB} MB. Save it as CSV."
        )


def _check_methods(archive: zipfile.ZipFile) -> None:
    """The other methods cannot be unpacked a block at a time."""
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise UnsupportedFormat("The zip archive has a password. Unpack it first.")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UnsupportedFormat(
                "The zip archive is compressed by another method than deflate. Unpack it first."
            )


def _choose(archive: zipfile.ZipFile, wanted: str | None, findings: Findings) -> str:
    sizes = {
        member.filename: member.file_size
        for member in archive.infolist()
        if not member.is_dir()
        and not any(part.startswith(("._", ".DS_", "__MACOSX")) for part in member.filename.split("/"))
    }
    if wanted is not None:
        return match_name(wanted, list(sizes), "member", "member")
    if not sizes:
        raise InvalidInput("The zip archive is empty.", code="empty_file")

    def rank(name: str) -> tuple[bool, int]:
        # Statistical offices pack notes with a table, and these can be the longer.
        is_notes = any(word in name.lower() for word in ("metadata", "readme", "notes", "codebook", ".pdf"))
        return not is_notes, sizes[name]

    chosen = max(sizes, key=rank)
    if len(sizes) > 1:
        message = (
            f"Of the files {quoted(list(sizes))}, only {chosen!r} was read. Choose another with `member`."
        )
        findings.warn("other_files", message)
    return chosen
