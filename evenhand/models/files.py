"""A model as one file: a zip archive of JSON and NumPy arrays, with nothing that runs when it is read.

| Member | Holds |
| --- | --- |
| `evenhand.json` | `format`, the `release` that wrote it, `kind`, and the checksums of the other members |
| `resource.json` | The model's origin, warnings, request and result |
| `model.json`, `arrays/*.npy` | The model itself, as the server stores it |

Every later release must read what this one writes.
"""

import hashlib
import io
import json
import math
import re
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from evenhand.models.bundle import Bundle
from evenhand.models.errors import InvalidInput, ServiceError, TooLarge
from evenhand.models.kinds import KINDS

FORMAT = 1
SUFFIX = ".evenhand"
FREELY_UNPACKED_MB, MAX_UNPACKED_RATIO = 32, 20
"""Past so many MB, a file may unpack to so many times its size."""

_MANIFEST, _RESOURCE, _MODEL = "evenhand.json", "resource.json", "model.json"
_ARRAY = re.compile(r"arrays/(\w+)\.npy")
_MANIFEST_BYTES, _MOST_MEMBERS = 1 << 16, 1000
_MALFORMED = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
)
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    tokenize.TokenError,
    SyntaxError,
)


@dataclass(frozen=True)
class ModelFile:
    kind: str
    bundle: Bundle
    resource: dict[str, Any]
    """`id`, `name`, `created_at` and `provenance` where it was made; `warnings`, `request` and `result`."""
    checksum: str
    """SHA-256 of the model itself, which is the same on every server that stores it."""
    model: Any
    """The bundle, decoded."""


def write_model(kind: str, bundle: Bundle, resource: Mapping[str, Any], release: str) -> bytes:
    """The same model and resource always give the same bytes."""
    model = {_MODEL: _to_json(bundle.meta)}
    for name, array in sorted(bundle.arrays.items()):
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        model[f"arrays/{name}.npy"] = buffer.getvalue()
    described = {_RESOURCE: _to_json(resource)}
    manifest = {
        "format": FORMAT,
        "release": release,
        "kind": kind,
        "checksum": _checksum(kind, model),
        "resource_checksum": _checksum(kind, described),
    }
    members = {_MANIFEST: json.dumps(manifest, indent=2).encode(), **described, **model}
    content = _zipped(members, zipfile.ZIP_DEFLATED)
    # A large, sparse map can pack better than a reader allows.
    is_readable = sum(map(len, members.values())) <= _most_unpacked(len(content))
    return content if is_readable else _zipped(members, zipfile.ZIP_STORED)


def read_model(file: IO[bytes], release: str) -> ModelFile:
    """`release` is the reader's own."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if file.read(2) != b"PK":
        raise _not_a_model()
    try:
        with zipfile.ZipFile(file) as archive:
            manifest = _manifest(archive, size, release)
            members = {entry.filename: _unpacked(archive, entry) for entry in archive.infolist()}
        kind, described = manifest["kind"], {_RESOURCE: members.pop(_RESOURCE)}
        del members[_MANIFEST]
        checksums = _checksum(kind, members), _checksum(kind, described)
        if checksums != (manifest["checksum"], manifest["resource_checksum"]):
            raise damaged("its contents do not match its checksum")
    except (*_UNREADABLE, *_MALFORMED) as error:
        raise damaged("it is cut short, or part of it cannot be read") from error
    try:
        meta, resource = _from_json(members.pop(_MODEL)), _from_json(described[_RESOURCE])
        arrays = {_ARRAY.findall(name)[0]: _array(members.pop(name)) for name in list(members)}
        bundle = Bundle(meta, arrays)
        model = KINDS[kind].decode(bundle)
        KINDS[kind].check(model)
        _check_resource(resource)
    except (*_UNREADABLE, *_MALFORMED, ServiceError) as error:
        raise damaged(f"its parts do not make a {KINDS[kind].noun}") from error
    return ModelFile(kind, bundle, resource, manifest["checksum"], model)


def damaged(cause: str) -> InvalidInput:
    return InvalidInput(f"The model file is damaged: {cause}. Download it again.", code="damaged_model")


def _not_a_model() -> InvalidInput:
    message = "This is not an Evenhand model file. Get one from a model's page or GET /v1/{kind}/{id}/model."
    return InvalidInput(message, code="not_a_model")


def _manifest(archive: zipfile.ZipFile, size: int, release: str) -> dict[str, Any]:
    """Whatever can be refused without unpacking the model is refused here."""
    entries = archive.infolist()
    if _MANIFEST not in archive.namelist():
        raise _not_a_model()
    if (
        sum(entry.file_size for entry in entries) > _most_unpacked(size)
        or archive.getinfo(_MANIFEST).file_size > _MANIFEST_BYTES
        or len(entries) > _MOST_MEMBERS
    ):
        raise TooLarge(
            f"The file unpacks too far for a model file, which takes at most {FREELY_UNPACKED_MB} MB or "
            f"{MAX_UNPACKED_RATIO} times its own size. Download it again, and do not repack it.",
            code="unpacks_too_far",
        )
    manifest: dict[str, Any] = _from_json(_unpacked(archive, archive.getinfo(_MANIFEST)))
    if manifest["format"] > FORMAT or _series(manifest["release"]) > _series(release):
        raise InvalidInput(
            f"The model file is from a later release of Evenhand ({str(manifest['release'])[:20]}, format "
            f"{manifest['format']}) than this one ({release}, format {FORMAT}). Upgrade Evenhand here.",
            code="later_release",
        )
    if manifest["kind"] not in KINDS:
        raise damaged("it names no kind of model")
    return manifest


def _series(release: str) -> list[int]:
    """A release that changes only the third number stores nothing new."""
    return [int(number) for number in release.split(".")[:2]]


def _most_unpacked(size: int) -> int:
    return max(FREELY_UNPACKED_MB << 20, MAX_UNPACKED_RATIO * size)


def _unpacked(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    """Never more than the size that the entry declares. `zipfile` can bound only these two methods."""
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile
    with archive.open(entry) as member:
        return member.read(entry.file_size)


def _array(content: bytes) -> NDArray[Any]:
    """`np.load` would first set aside as much memory as the header asks for."""
    np.lib.format.read_magic(file := io.BytesIO(content))
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError("not an array of numbers")
    array = np.frombuffer(content, dtype, offset=file.tell())
    return array.reshape(shape, order="F" if is_fortran else "C").copy(order="K")


def _check_resource(resource: dict[str, Any]) -> None:
    parts: dict[str, Any] = {
        "id": str,
        "name": str | None,
        "created_at": str,
        "provenance": dict,
        "request": dict,
        "result": dict,
    }
    typed = [(resource[name], kind) for name, kind in parts.items()]
    typed += [(warning[part], str) for warning in resource["warnings"] for part in ("code", "message")]
    if not all(isinstance(value, kind) for value, kind in typed):
        raise TypeError("not a resource")


def _checksum(kind: str, members: Mapping[str, bytes]) -> str:
    lines = [f"{hashlib.sha256(content).hexdigest()}  {name}\n" for name, content in sorted(members.items())]
    return hashlib.sha256("".join([f"{kind}\n", *lines]).encode()).hexdigest()


def _zipped(members: Mapping[str, bytes], method: int) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method, compresslevel=1)
    return buffer.getvalue()


def _to_json(value: Mapping[str, Any]) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def _from_json(content: bytes) -> Any:
    def finite(text: str) -> float:
        if not math.isfinite(number := float(text)):
            raise ValueError(f"{text} is no JSON number")
        return number

    return json.loads(content, parse_float=finite, parse_constant=finite)
