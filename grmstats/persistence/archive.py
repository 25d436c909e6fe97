"""The container of a saved model: a zip file of one JSON document and some NumPy arrays."""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ..files.atomic import atomic_write
from ..files.unpacking import read_member

Arrays = Mapping[str, NDArray[Any]]

_DOCUMENT = "model.json"
_TYPES: dict[str, np.dtype[Any]] = {"i": np.dtype("<i4"), "f": np.dtype("<f8")}
# A file is refused past both. Ours store large members as they are, and pack about threefold.
_MOST_BYTES, _MOST_RATIO = 20e6, 100


class ForeignFile(ValueError):
    """The file is something other than a saved model."""


def write_archive(path: str | os.PathLike[str], document: Any, arrays: Arrays) -> None:
    members = {_DOCUMENT: json.dumps(document, indent=1, allow_nan=False).encode()}
    for name, array in arrays.items():
        buffer = io.BytesIO()
        npy.write_array(buffer, np.ascontiguousarray(array, _TYPES[array.dtype.kind]), (1, 0))
        members[f"{name}.npy"] = buffer.getvalue()
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # undated, so that one model gives one file
            member.external_attr = 0o644 << 16
            # Covariances hardly compress, and trying takes seconds.
            method = zipfile.ZIP_STORED if len(content) > 1e7 else zipfile.ZIP_DEFLATED
            archive.writestr(member, content, method)


class Archive:
    """Reads members on demand. zipfile compares each with its checksum."""

    def __init__(self, content: bytes) -> None:
        if not content:
            raise ValueError("it is empty")
        if content[:2] != b"PK"[: len(content)]:
            raise ForeignFile
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except zipfile.BadZipFile:
            raise ValueError("its table of contents is missing or unreadable") from None
        size = sum(member.file_size for member in self._zip.infolist())
        if size > max(_MOST_BYTES, _MOST_RATIO * len(content)):
            raise ValueError(
                f"it would inflate to {size / 1e6:,.0f} MB, over {_MOST_RATIO} times its size"
            )

    def _read(self, name: str) -> bytes:
        return read_member(self._zip, self._zip.getinfo(name))

    def document(self) -> Any:
        if _DOCUMENT not in self._zip.namelist():
            raise ForeignFile
        return json.loads(self._read(_DOCUMENT))

    def array(self, name: str, kind: str, *shape: int | None) -> NDArray[Any]:
        """Return int32 ("i") or float64 ("f") values. None in `shape` allows any length."""
        stream = io.BytesIO(self._read(f"{name}.npy"))
        # Not np.load, which allocates whatever the header asks for.
        if npy.read_magic(stream) != (1, 0):
            raise ValueError(f"{name} is not in version 1.0 of NumPy's format")
        found, by_column, dtype = npy.read_array_header_1_0(stream)
        content = stream.read()
        if (
            dtype != _TYPES[kind]
            or len(found) != len(shape)
            or any(wanted not in (None, size) for wanted, size in zip(shape, found, strict=True))
            or len(content) != math.prod(found) * dtype.itemsize
        ):
            raise ValueError(f"{name} has the wrong type or shape")
        values = np.frombuffer(content, dtype).reshape(found, order="F" if by_column else "C")
        return np.array(values, np.int32 if kind == "i" else np.float64, order="C")
