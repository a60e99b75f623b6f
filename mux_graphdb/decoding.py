"""Bytes to text, for every text file that is read."""

from __future__ import annotations

import codecs
import re

from mux_graphdb.errors import InputError

HALF_CHARACTER = re.compile("[\ud800-\udfff]")  # of a pair in UTF-16; alone it is no text
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ESCAPES = {"unicode-escape", "raw-unicode-escape", "punycode", "idna"}  # Python's codecs that are no character sets
# Runs of letters outside ASCII, or a symbol inside a word: neither is seen in a Western language.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\W\d][¡-¬®-³µ¶¸-¿×÷ƒ†‡ˆ‰‹›˜™„‚][^\W\d]|[a-z][À-ÞŠŽŒŸ]|[ƒ†‡ˆ‰˜¤¦¨¬¯¸¶]")  # noqa: RUF001


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and the name of its encoding. A code page is guessed only when Western European fits."""
    if encoding and not _is_character_set(encoding):
        raise InputError(f"--encoding {encoding} is not known. Examples: utf-8, cp1252, cp1251, shift_jis.")
    declared = encoding or next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or _wide(data)
    try:
        text, used = data.decode(declared or "utf-8"), declared or "utf-8"
    except UnicodeDecodeError as error:
        where = f"{name}, line {data.count(10, 0, error.start) + 1}"
        if declared:
            raise InputError(f"{where}: the text is not {declared}. Name its encoding with --encoding.") from None
        text, used = _legacy(data, where), "cp1252"
    if encoding and (half := HALF_CHARACTER.search(text)):
        raise InputError(f"{name}, line {text.count(chr(10), 0, half.start()) + 1}: the text is not {encoding}.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{name}, line {line}: a zero byte, so this is no text file. Name its kind with --format.")
    return text, used


def _is_character_set(encoding: str) -> bool:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        return False
    return codecs.lookup(encoding).name not in _ESCAPES


def _wide(data: bytes) -> str | None:
    """UTF-16 with no mark shows as zeros in every second byte."""
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) < max(min(len(data), 400) // 8, 2) or min(even, odd) * 4 > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _legacy(data: bytes, where: str) -> str:
    text = data.decode("cp1252", errors="replace")
    mixed = re.search(rb"[\xc3-\xc5][\x80-\xbf]", data)
    if not (mixed or "\ufffd" in text or _NOT_WESTERN.search(text)):
        return text
    from charset_normalizer import from_bytes

    guesses = ", ".join(match.encoding for match in list(from_bytes(data[:1_000_000]))[:3])
    raise InputError(
        f"{where}: the text is neither UTF-8 nor Western European, and a wrong guess would change names. "
        f"Name its encoding with --encoding{f' (likely: {guesses})' if guesses else ''}, or save it as UTF-8."
    )
