"""Damaged files get a table or a refusal, and nothing else. EVENHAND_FUZZ_ROUNDS runs it for longer."""

import io
import os
import random
import zipfile

import pytest

from evenhand.app.errors import ServiceError
from tests.uploads import FORMATS, PEOPLE, read, zipped

ROUNDS = int(os.environ.get("EVENHAND_FUZZ_ROUNDS", "12"))
# The other formats are parsed in C, whose crashes the request's own process absorbs.
SAMPLES = {
    form: FORMATS[form]
    for form in FORMATS
    if form in ("csv", "html", "gzip", "xlsx", "ods") or "json" in form
} | {
    "report": lambda _: (
        'Title\r\n\r\nid;day;pay;n\r\n1;31.01.24 10:00+01:00;"1.234,5 €";3 u\r\n'
        "2;01.02.24;(7);: c\r\nTotal;;;\r\nA note".encode("cp1252")
    ),
    "utf-16": lambda frame: frame.write_csv(separator="\t").encode("utf-16"),
}
PIECES = [
    *(bytes([byte]) for byte in b'",;\t\r\n\0\x1f\xff{}[]<>:-09 *'),
    *(
        b"\xef\xbb\xbf",
        b"\\ud800",
        b"NaN",
        b"null",
        b"1e999",
        b"9" * 30,
        b"^a$",
        b"{}",
        b"[]",
        b"<tr>",
        b"```",
        b"//",
    ),
]


def damaged(content, chance):
    content = bytearray(content)
    for _ in range(chance.randint(1, 4)):
        at, other = chance.randrange(len(content) + 1), chance.randrange(len(content) + 1)
        piece = chance.choice([chance.choice(PIECES), content[other : other + chance.randint(0, 40)]])
        content[at : at + chance.choice([0, 0, 1, 1, 5, 30])] = piece
    return bytes(content)


@pytest.mark.parametrize("form", SAMPLES)
def test_a_damaged_file_is_read_or_refused(form):
    whole = SAMPLES[form](PEOPLE)
    for seed in range(ROUNDS):
        chance = random.Random(f"{form} {seed}")
        if form in ("xlsx", "ods"):
            archive = zipfile.ZipFile(io.BytesIO(whole))
            members = {name: archive.read(name) for name in archive.namelist()}
            name = chance.choice(
                [name for name in members if any(map(name.count, ("sheet2", "content", "Strings")))]
            )
            content = zipped(members | {name: damaged(members[name], chance)})
        else:
            content = damaged(whole, chance)
        try:
            assert read(content).frame.height > 0
        except ServiceError as refusal:
            refusal.message.encode()
        except Exception as error:
            error.add_note(f"seed {seed}: {content!r:.2000}")
            raise
