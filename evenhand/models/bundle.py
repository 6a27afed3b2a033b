"""The format of a job's input and of a stored model: JSON and arrays in one NumPy archive."""

import io
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

_META = "_meta"


@dataclass(frozen=True)
class Bundle:
    """`meta` is anything JSON can hold; `arrays` are numeric. Nothing is pickled."""

    meta: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        meta = np.frombuffer(json.dumps(self.meta, allow_nan=False).encode(), dtype=np.uint8)
        np.savez(buffer, allow_pickle=False, **{_META: meta}, **self.arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Bundle":
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        return cls(json.loads(arrays.pop(_META).tobytes()), arrays)
