"""An upload's bytes, whether they are the whole body or a form's `file`."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from evenhand.app.errors import InvalidInput
from evenhand.app.settings import MEGABYTE

_FORM_ADVICE = "Send the file as the form's field `file`, and any options in the query."


@contextmanager
def uploaded_file(
    body: IO[bytes], content_type: str, scratch_dir: Path
) -> Iterator[tuple[IO[bytes], str | None]]:
    """The file in a request's body, and its name if it came with one."""
    media_type, parameters = parse_options_header(content_type.strip())
    if media_type != b"multipart/form-data":
        yield body, None
        return
    with tempfile.TemporaryFile(dir=scratch_dir) as file:
        try:
            form = _Form(parameters.get(b"boundary", b""), file.write)
            while chunk := body.read(MEGABYTE):
                form.parser.write(chunk)
        except FormParserError as error:
            raise InvalidInput(f"The multipart form cannot be read ({error}). {_FORM_ADVICE}") from None
        if not form.is_whole:
            raise InvalidInput(f"The form has no whole file. {_FORM_ADVICE}", field="file")
        file.flush()
        yield file, form.filename


class _Form:
    """Starlette's form parser has no limit on a file's size, and spools it outside the data folder."""

    def __init__(self, boundary: bytes, write: Callable[[bytes], int]) -> None:
        self.filename: str | None = None
        self.is_whole = False
        self._write = write
        self._headers = bytearray()
        self.parser = MultipartParser(
            boundary,
            {
                "on_header_field": lambda data, start, end: self._headers.extend(data[start:end].lower()),
                "on_header_value": lambda data, start, end: self._headers.extend(data[start:end]),
                "on_header_end": lambda: self._headers.extend(b"\n"),
                "on_headers_finished": self._begin,
                "on_part_data": self._data,
                "on_part_end": self._end,
            },
        )

    def _begin(self) -> None:
        disposition = self._headers.partition(b"content-disposition")[2].partition(b"\n")[0]
        parameters = parse_options_header(bytes(disposition))[1]
        if (name := parameters.get(b"name", b"").decode(errors="replace")) != "file" or self.is_whole:
            raise InvalidInput(f"The form has a further field, {name[:80]!r}. {_FORM_ADVICE}")
        filename = parameters.get(b"filename", b"").decode(errors="replace")
        self.filename = "".join(filter(str.isprintable, filename))[:200] or None

    def _data(self, data: bytes, start: int, end: int) -> None:
        self._write(data[start:end])

    def _end(self) -> None:
        self.is_whole = True
        self._headers.clear()
