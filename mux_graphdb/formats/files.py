"""The one place that opens input: paths, standard input, compression, folders and archives."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from mux_graphdb import limits
from mux_graphdb.decoding import decode
from mux_graphdb.errors import InputError

PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_UNPACKERS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


@dataclass(frozen=True)
class File:
    name: str  # as messages show it
    load: Callable[[], bytes]
    beside: Callable[[], list[File]] = field(default=list)  # the files of its folder or archive

    @property
    def base(self) -> str:
        """The name in lower case, without its folder and a suffix of compression."""
        path = PurePosixPath(self.name.replace("\\", "/").lower())
        return path.stem if path.suffix in PACKED_SUFFIXES else path.name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.base).suffix

    @cached_property
    def data(self) -> bytes:
        try:
            data = self.load()
            for marks, unpacker in _UNPACKERS.items():
                if data.startswith(marks):
                    return _read_bounded(unpacker(io.BytesIO(data)), len(data), self.name)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{self.name} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
        return data

    def text(self, encoding: str | None = None, notes: list[str] | None = None) -> str:
        text, used = decode(self.data, self.name, encoding)
        if notes is not None and not encoding and not used.startswith("utf"):
            notes.append(f"{self.name} is not UTF-8 and was read as {used}. If names look wrong, use --encoding.")
        return text

    def neighbour(self, base: str) -> File | None:
        return next((file for file in self.beside() if file.base == base.lower()), None)

    def members(self) -> list[File] | None:
        """The files inside, if this is a zip or tar archive."""
        files: list[File] = []
        stream = io.BytesIO(self.data)
        try:
            if self.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = zipfile.ZipFile(stream)
                check_unpacked(sum(entry.file_size for entry in archive.infolist()), len(self.data), self.name)
                loaders = {name: partial(archive.read, name) for name in archive.namelist() if not name.endswith("/")}
            elif self.data[257:262] == b"ustar":
                with tarfile.open(fileobj=stream) as tar:
                    places = {e.name: slice(e.offset_data, e.offset_data + e.size) for e in tar if e.isfile()}
                loaders = {name: partial(self.data.__getitem__, place) for name, place in places.items()}
            else:
                return None
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{self.name} is a damaged archive: {error}.") from None
        for name, load in sorted(loaders.items()):
            if not _hidden(name):
                files.append(File(f"{self.name}/{name}", load, lambda: files))
        return files


def open_path(path: str | os.PathLike[str]) -> File | list[File]:
    """A file, standard input for `-`, or the files of a folder."""
    if path == "-":
        return File("standard input", sys.stdin.buffer.read)
    path = Path(path).expanduser()
    if path.is_dir():
        return _folder(path)
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    return File(str(path), path.read_bytes, partial(_folder, path.parent))


def check_unpacked(size: int, packed: int, name: str) -> None:
    if size > limits.UNPACKED_BYTES or size > max(limits.PACKING_GRACE_BYTES, packed * limits.PACKING_RATIO):
        raise InputError(
            f"{name} unpacks to more than the limit ({limits.UNPACKED_BYTES >> 30} GB, or {limits.PACKING_RATIO} times "
            "its size). If it is sound, unpack it first."
        )


def _folder(path: Path) -> list[File]:
    try:
        found = sorted(entry for entry in path.iterdir() if entry.is_file() and not _hidden(entry.name))
    except OSError:
        found = []
    return [File(str(entry), entry.read_bytes, partial(_folder, path)) for entry in found]


def _hidden(name: str) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(name).parts)


def _read_bounded(stream: Any, packed: int, name: str) -> bytes:
    unpacked = io.BytesIO()
    while chunk := stream.read(2**22):
        unpacked.write(chunk)
        check_unpacked(unpacked.tell(), packed, name)
    return unpacked.getvalue()
