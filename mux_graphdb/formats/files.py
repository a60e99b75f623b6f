"""Open input of any kind: paths, standard input, compressed files, folders and archives. Decode it as text or XML."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import takewhile
from operator import eq
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

import chardet
import pyarrow as pa
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from mux_graphdb import limits
from mux_graphdb.errors import InputError, ask
from mux_graphdb.messages import Description
from mux_graphdb.paths import expand

_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_UNPACKERS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
HALF_CHARACTER = re.compile("[\ud800-\udfff]")  # of a pair in UTF-16; alone it is no text
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_NO_TEXT = re.compile("[\x00\ud800-\udfff]")
# Any bytes pass for Western text, but no Western language has four odd characters in a row, or a sign within a word.
_NOT_WESTERN = re.compile(
    r"(?!(.)\1{3})[^\x00-\x7f\xa0]{4}|[a-z][ŠŽŒŸ]"
    r"|[^\W\d][\xa1-\xa9\xac\xb1\xb3\xb9\xbc-\xbf\u0192\u2020\u2021\u02c6][^\W\d]"
)
_CODE_PAGES = {"Cyrillic": "cp1251", "Central European": "cp1250", "Japanese": "cp932", "Western": "cp1252"}
_UNMEASURED_BYTES = 2**27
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
    grace: int = limits.PACKING_GRACE_BYTES  # what it may unpack to at any ratio; an archive's files share it

    @property
    def base(self) -> str:
        """The name in lower case, without its folder and a suffix of compression."""
        path = PurePosixPath(self.name.replace("\\", "/").lower())
        return path.stem if path.suffix in _PACKED_SUFFIXES else path.name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.base).suffix

    @property
    def stem(self) -> str:
        """The name as it is written, without its folder and its endings."""
        path = PurePosixPath(self.name.replace("\\", "/"))
        path = PurePosixPath(path.stem) if path.suffix.lower() in _PACKED_SUFFIXES else path
        return path.name[4:] if path.name.startswith("out.") and len(path.suffix) > 8 else path.stem

    @property
    def folder(self) -> str:
        return self.name.replace("\\", "/").rpartition("/")[0]

    @property
    def head(self) -> str:
        """The start of the text, decoded roughly: enough to tell a format by."""
        text = self.data[:4000].replace(b"\x00", b"").decode("utf-8", "ignore")
        return text.lstrip("\ufeff \t\r\n").replace("\r\n", "\n").replace("\r", "\n")

    @cached_property
    def data(self) -> bytes:
        try:
            data = self.load()
            for marks, unpacker in _UNPACKERS.items():
                if data.startswith(marks):
                    return self._unpacked(data, unpacker)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{self.name} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
        return data

    def _unpacked(self, packed: bytes, unpacker: Callable[[io.BytesIO], Any]) -> bytes:
        """Decompress `packed`. A large file is measured before it is kept, so that a refusal costs no memory."""
        stream, chunks, size = unpacker(io.BytesIO(packed)), [], 0
        while chunk := stream.read(2**22):
            check_unpacked(size := size + len(chunk), len(packed), self.name, self.grace)
            if size <= _UNMEASURED_BYTES:
                chunks.append(chunk)
        return b"".join(chunks) if size <= _UNMEASURED_BYTES else bytes(unpacker(io.BytesIO(packed)).read())

    @cached_property
    def _encoding(self) -> str:
        size = len(self.data) + 1
        return (
            chardet.detect(self.data, max_bytes=size, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
            or "utf-8"
        )

    def text(self, encoding: str | None = None, notes: list[str] | None = None) -> str:
        data = self.data
        used = encoding or self._encoding
        try:
            text = data.decode(used).lstrip("\ufeff").rstrip("\x1a")
        except LookupError:
            raise InputError(f"--encoding {used} is not known. Examples: utf-8, cp1252, cp1251, shift_jis.") from None
        except ValueError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{self.name}, line {line}: the text is not {used}. Name its encoding with --encoding."
            ) from None
        odd = _NOT_WESTERN.search(text) if used == "cp1252" and not encoding else None
        if found := odd or (None if text.isascii() and "\0" not in text else _NO_TEXT.search(text)):
            where = f"{self.name}, line {text.count(chr(10), 0, found.start()) + 1}"
            if odd:
                answers = {f"it is {script}": {"encoding": page} for script, page in _CODE_PAGES.items()}
                ask(
                    f"{where}: the text is not UTF-8, and hardly Western. Any other --encoding can be named too.",
                    answers,
                )
            raise InputError(f"{where}: a zero byte or half of a character, so this is no text. See --format.")
        if notes is not None and used not in ("ascii", "utf-8", "utf-8-sig"):
            notes.append(Description(f"{self.name} was read as {used}."))
        return text

    def neighbour(self, path: str) -> File | None:
        """The file that the last part of `path` names. In an archive, the nearest that fits `path` best."""
        wanted = File(path, bytes)
        found = [file for file in self.beside() if file.base == wanted.base]

        def fit(file: File) -> tuple[int, bool]:
            folders = file.folder.split("/")
            near = _shared(folders, self.folder.split("/"))
            return near + _shared(folders[::-1], wanted.folder.split("/")[::-1]), file.folder == self.folder

        return max(found, key=fit, default=None)

    def members(self) -> list[File] | None:
        """The files inside, if this is a zip or tar archive."""
        files: list[File] = []
        stream = io.BytesIO(self.data)
        try:
            if self.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = zipfile.ZipFile(stream)
                check_unpacked(sum(entry.file_size for entry in archive.infolist()), len(self.data), self.name)
                loaders = [(e.filename, partial(_member, archive, e)) for e in archive.infolist() if not e.is_dir()]
            elif self.data[257:262] == b"ustar":
                with tarfile.open(fileobj=stream) as tar:
                    places = [(e.name, slice(e.offset_data, e.offset_data + e.size)) for e in tar if e.isfile()]
                loaders = [(name, partial(self.data.__getitem__, place)) for name, place in places]
            else:
                return None
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{self.name} is a damaged archive: {error}.") from None
        for name, load in sorted(loaders, key=lambda entry: entry[0]):
            if not _hidden(name):
                if files and files[-1].name == f"{self.name}/{name}":
                    raise InputError(f"{self.name} holds two files named {name}. Pack it again with one of them.")
                files.append(File(f"{self.name}/{name}", load, lambda: files, self.grace // len(loaders)))
        return files


def open_path(path: str | os.PathLike[str]) -> File | list[File]:
    """A file, standard input for `-`, or the files of a folder."""
    if path == "-":
        return File("standard input", sys.stdin.buffer.read)
    path = expand(path)
    if path.is_dir():
        return _folder(path)
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    return File(str(path), path.read_bytes, partial(_folder, path.parent))


def rereadable(source: Any) -> Any:
    """`source` or, if it is a pipe, its file, which keeps what it has read. An import with questions reads again."""
    is_pipe = isinstance(source, str | os.PathLike) and (source == "-" or expand(source).is_fifo())
    return open_path(source) if is_pipe else source


def subfolders(path: str | os.PathLike[str]) -> list[Path]:
    """The folders in the folder `path`. Links are not followed, since they can form a circle."""
    try:
        found = [entry for entry in expand(path).iterdir() if entry.is_dir() and not entry.is_symlink()]
    except OSError:
        return []
    return sorted(entry for entry in found if not _hidden(entry.name))


def check_unpacked(size: int, packed: int, name: str, grace: int = limits.PACKING_GRACE_BYTES) -> None:
    if size > limits.UNPACKED_BYTES or size > max(grace, packed * limits.PACKING_RATIO):
        raise InputError(
            f"{name} unpacks to more than the limit ({limits.UNPACKED_BYTES >> 30} GB, or {limits.PACKING_RATIO} times "
            "its size). If it is sound, unpack it first."
        )


def _member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with archive.open(entry) as stream:
        return stream.read(entry.file_size + 1)  # with no size, it would first unpack all, whatever the entry says


def _folder(path: Path) -> list[File]:
    try:
        found = sorted(entry for entry in path.iterdir() if entry.is_file() and not _hidden(entry.name))
    except OSError:
        found = []
    return [File(str(entry), entry.read_bytes, partial(_folder, path)) for entry in found]


def _shared(first: list[str], second: list[str]) -> int:
    """How many parts two paths have in common at their start."""
    return len(list(takewhile(bool, map(eq, first, second))))


def _hidden(name: str) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(name).parts)


def xml_elements(file: File) -> Iterator[ElementTree.Element]:
    """Parse `file` safely, and yield each element as it ends. Tags lose their namespace, which programs vary."""
    try:
        for _, element in iterparse(io.BytesIO(file.data)):
            element.tag = element.tag.rpartition("}")[2]
            yield element
    except DefusedXmlException:
        raise InputError(f"{file.name} declares an XML entity, and none is allowed.") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{file.name} is broken XML ({error}). Mend it, or save it again as UTF-8.") from None
