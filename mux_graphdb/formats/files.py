"""Open paths, standard input, compressed files, folders and archives, and decode a file as text or XML.

Text is UTF-8, UTF-16 or Western Windows, as chardet finds. Any bytes pass for Western, so where chardet finds another
code page much likelier, the user is asked.

A file is read whole. One that unpacks beyond the limits is refused before the memory is spent, and so are XML entities
and an archive with two members of one name. Hidden files are skipped.
"""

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
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import takewhile
from operator import eq
from pathlib import Path, PurePosixPath
from typing import Any, NoReturn
from xml.etree import ElementTree

import chardet
import pyarrow as pa
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from mux_graphdb import limits
from mux_graphdb.errors import InputError, ask
from mux_graphdb.messages import Description, Message, option
from mux_graphdb.paths import expand

_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_UNPACKERS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
HALF_CHARACTER = re.compile("[\ud800-\udfff]")  # a lone surrogate of UTF-16
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_NO_TEXT = re.compile("[\x00\ud800-\udfff]")
_CODE_PAGES = {
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp1257": "Baltic",
    "cp932": "Japanese",
    "gb18030": "Simplified Chinese",
    "cp949": "Korean",
    "big5hkscs": "Traditional Chinese",
}
_WESTERN_CONFIDENCE = 0.7  # as a share of the likeliest code page's; chosen on generated names of 26 languages
_SAMPLE_BYTES = 2**18
_UTF8_LETTER = re.compile(rb"\xc3[\xa0-\xbf]|\xe2\x80[\x90-\xa6]")  # a small accented letter, a dash or a quote
_UNMEASURED_BYTES = 2**27


@dataclass(frozen=True)
class File:
    """A file on disk or in an archive, which is loaded when it is first needed."""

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
        """The ASCII and UTF-8 in the first bytes, for signatures of formats. The file need not be text."""
        text = self.data[:4000].replace(b"\x00", b"").decode("utf-8", "ignore")
        return text.lstrip("\ufeff \t\r\n").replace("\r\n", "\n").replace("\r", "\n")

    @cached_property
    def data(self) -> bytes:
        """The content, decompressed."""
        with refusing_damage(lambda error: f"{self.name} cannot be read: {getattr(error, 'strerror', 0) or error}."):
            data = self.load()
            unpacker = next((unpacker for marks, unpacker in _UNPACKERS.items() if data.startswith(marks)), None)
            return self._unpacked(data, unpacker) if unpacker else data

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
        """The encoding that chardet finds. If that would garble the text, the user is asked."""
        size = len(self.data) + 1
        guess = chardet.detect(self.data, max_bytes=size, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
        if guess == "cp1252" and (first := re.search(rb"[\x80-\xff]", self.data)):
            at = first.start()
            if (page := _code_page(self.data[max(at - 100, 0) : at + _SAMPLE_BYTES])) != guess:
                self._ask_for_code_page([page, guess], at)
            if _UTF8_LETTER.search(self.data):
                return "utf-8"  # The file mixes two encodings, and decoding names the first line that differs.
        return guess or "utf-8"  # chardet names none for a text with control characters.

    def _ask_for_code_page(self, pages: list[str], at: int) -> NoReturn:
        """Ask which of the `pages` is meant, and show how each reads the line with the byte `at`."""
        lines = self.data[: at + 100].splitlines()
        number = len(self.data[: at + 1].splitlines())
        cause = Message(": the text is not UTF-8, and hardly Western. Any other {--encoding} can be named too.")
        answers = {f"it is {_CODE_PAGES[page]}": {"encoding": page} for page in pages}
        readings = [f"{_CODE_PAGES[page]}: {lines[number - 1].decode(page, 'replace')}" for page in pages]
        ask(f"{self.name}, line {number}" + cause, answers, readings)

    def text(self, encoding: str | None = None, notes: list[str] | None = None) -> str:
        """The content as text. `notes` gets the encoding, unless that is UTF-8."""
        data, used = self.data, encoding or self._encoding
        try:
            text = data.decode(used).lstrip("\ufeff").rstrip("\x1a")
        except LookupError:
            unknown = option("--encoding", used)
            raise InputError(unknown + " is not known. Examples: utf-8, cp1252, cp1251, shift_jis.") from None
        except ValueError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            advice = Message("Name its encoding with {--encoding}.")
            raise InputError(f"{self.name}, line {line}: the text is not {used}. " + advice) from None
        if (encoding or "\0" in text) and (found := _NO_TEXT.search(text)):  # Only odd codecs give surrogates.
            cause = Message(": a zero byte or half of a character, so this is no text. See {--format}.")
            raise InputError(self.place(text, found.start()) + cause)
        if notes is not None and used not in ("ascii", "utf-8", "utf-8-sig"):
            notes.append(Description("{name} was read as {used}.", name=self.name, used=used))
        return text

    def place(self, text: str, position: int) -> str:
        """The file's name and the line of this `position` in its `text`, for a message."""
        return f"{self.name}, line {text.count(chr(10), 0, position) + 1}"

    def neighbour(self, path: str) -> File | None:
        """The file that the last part of `path` names. In an archive, the nearest that fits `path` best."""
        wanted = File(path, bytes)

        def fit(file: File) -> tuple[int, bool]:
            """How many folders its path shares with ours at the start, and with `path` at the end."""
            folders = file.folder.split("/")
            at_start = takewhile(bool, map(eq, folders, self.folder.split("/")))
            at_end = takewhile(bool, map(eq, folders[::-1], wanted.folder.split("/")[::-1]))
            return sum(at_start) + sum(at_end), file.folder == self.folder

        return max((file for file in self.beside() if file.base == wanted.base), key=fit, default=None)

    def members(self) -> list[File] | None:
        """The files inside, if this is a zip or tar archive."""
        files: list[File] = []
        stream = io.BytesIO(self.data)
        with refusing_damage(lambda error: f"{self.name} is a damaged archive: {error}."):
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
        for name, load in sorted(loaders, key=lambda entry: entry[0]):
            if not _hidden(name):
                if files and files[-1].name == f"{self.name}/{name}":
                    raise InputError(f"{self.name} holds two files named {name}. Pack it again with one of them.")
                files.append(File(f"{self.name}/{name}", load, lambda: files, self.grace // len(loaders)))
        return files


def _code_page(sample: bytes) -> str:
    """The Windows code page of a `sample` of text. It is Western, unless another is much likelier."""
    # A table repeats its names, which would mislead chardet's models of languages. So each word counts once.
    words = b" ".join(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]+", sample)))
    guesses = chardet.detect_all(words, ignore_threshold=True, include_encodings=_CODE_PAGES, compat_names=False)
    least, western = _WESTERN_CONFIDENCE * guesses[0]["confidence"], words.decode("cp1252", "replace")
    likely = [guess["encoding"] or "cp1252" for guess in guesses if guess["confidence"] >= least]
    return "cp1252" if any(words.decode(page, "replace") == western for page in likely) else likely[0]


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
    """`source` or, for a pipe, a `File` that keeps the content, since an import with questions reads it again."""
    is_pipe = isinstance(source, str | os.PathLike) and (source == "-" or expand(source).is_fifo())
    return open_path(source) if is_pipe else source


def subfolders(path: str | os.PathLike[str]) -> list[Path]:
    """The folders in the folder `path`. Links are not followed, since they can form a cycle."""
    return _entries(expand(path), lambda entry: entry.is_dir() and not entry.is_symlink())


@contextmanager
def refusing_damage(describe: Callable[[Exception], str]) -> Iterator[None]:
    """Turn what a library raises for a damaged file, which may be any exception, into an `InputError`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(describe(error)) from None


def check_unpacked(size: int, packed: int, name: str, grace: int = limits.PACKING_GRACE_BYTES) -> None:
    if size > limits.UNPACKED_BYTES or size > max(grace, packed * limits.PACKING_RATIO):
        raise InputError(
            f"{name} unpacks to more than the limit ({limits.UNPACKED_BYTES >> 30} GB, or {limits.PACKING_RATIO} times "
            "its size). If it is sound, unpack it first."
        )


def _member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with archive.open(entry) as stream:
        return stream.read(entry.file_size + 1)  # The size bounds an entry that understates its own.


def _folder(path: Path) -> list[File]:
    return [File(str(entry), entry.read_bytes, partial(_folder, path)) for entry in _entries(path, Path.is_file)]


def _entries(folder: Path, is_wanted: Callable[[Path], bool]) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if is_wanted(entry) and not _hidden(entry.name))
    except OSError:
        return []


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
