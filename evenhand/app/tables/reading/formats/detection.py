"""Telling a file's format by its content."""

import re
import zipfile
from typing import IO

from evenhand.app.errors import InvalidInput, UnsupportedFormat
from evenhand.app.tables.reading.formats import records

_READ = {
    "gzip": rb"\x1f\x8b",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "parquet": rb"PAR1\x15",
    "arrow": rb"ARROW1\0|\xff\xff\xff\xff",
    "xls": rb"\xd0\xcf\x11\xe0",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
}
_REFUSED = {
    "a PDF": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP",
    "compressed with bzip2": rb"BZh[1-9]1AY",
    "compressed with xz": rb"\xfd7zXZ",
    "compressed with Zstandard": rb"\x28\xb5\x2f\xfd",
    "compressed with LZ4": rb"\x04\x22\x4d\x18",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar[\0 ]",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK.\0\0",
    "an Access database": rb"\0\x01\0\0Standard (?:Jet|ACE)",
    "a dBase table": rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0",
    "HDF5 or NetCDF": rb"\x89HDF|CDF[\x01\x02]",
    "R's own data format": rb"RD[XAB][23]\n|X\n\0\0\0",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a NumPy array": rb"\x93NUMPY",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "Avro": rb"Obj\x01",
    "ORC": rb"ORC[\0-\x08\x11]",
    "Feather of version 1": rb"FEA1\0",
    "a SAS CPORT file or catalogue": rb"\*\*COMPRESSED\*\*|\0{12}\xc2\xea\x81\x63",
    "an RTF document": rb"\{\\rtf",
    "a web archive (MHTML)": rb"MIME-Version:",
}
_ZIPPED_REFUSED = {
    "xl/workbook.bin": "a binary workbook (xlsb)",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
    "META-INF/manifest.xml": "an OpenDocument file that is no spreadsheet",
}
_HTML = re.compile(r"(?is)\s*(?=<[a-z!?]).*?<(?:!doctype html|html|head|body|table|meta|style|div)[\s>]")
_XML = re.compile(r"(?s)\s*(?:<\?xml|<[\w:]+(?:\s[^<>]*)?>\s*<\w.*(?:</|/>))")


def binary_format(file: IO[bytes]) -> str | None:
    """None for what may be text."""
    file.seek(0)
    if not (head := file.read(512)):
        raise InvalidInput("The file is empty. With curl, send it as --data-binary @FILE.", code="empty_file")
    for name, mark in _REFUSED.items():
        if re.match(mark, head, re.DOTALL):
            raise _refusal(name)
    found = next((name for name, mark in _READ.items() if re.match(mark, head, re.DOTALL)), None)
    return _zipped_format(file) if found == "zip" else found


def text_format(head: str) -> str:
    if records.START.match(head):
        return "json"
    if "urn:schemas-microsoft-com:office:spreadsheet" in head and re.search(r"<(?:\w+:)?Workbook\b", head):
        raise _refusal("an XML Spreadsheet 2003")
    if _XML.match(head) and not re.search(r"(?i)<(?:!doctype html|html|table|body)[\s>]", head):
        raise _refusal("XML")
    return "html" if _HTML.match(head) else "delimited"


def _zipped_format(file: IO[bytes]) -> str:
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        message = "The workbook or zip archive cannot be opened. It may have been cut short."
        raise InvalidInput(message, code="damaged_file") from None
    names = set(archive.namelist())
    if "xl/workbook.xml" in names:
        return "xlsx"
    if {"mimetype", "content.xml"} <= names and archive.getinfo("mimetype").compress_size < 100:
        with archive.open("mimetype") as declared:
            if b"spreadsheet" in declared.read(100):
                return "ods"
    for member, name in _ZIPPED_REFUSED.items():
        if member in names:
            raise _refusal(name)
    return "zip"


def _refusal(name: str) -> UnsupportedFormat:
    return UnsupportedFormat(
        f"The file is {name}, which is not read. Send the table as CSV, xlsx or Parquet."
    )
