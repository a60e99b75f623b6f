"""Bytes to text, for every text file that is read."""

from __future__ import annotations

import math

from mux_graphdb.errors import InputError


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text of the file `name`, and its `encoding`: the one that is given, a form of Unicode, or Western Windows."""
    from charset_normalizer import from_bytes

    if not encoding:
        # Short files are too easily taken for messy, so all candidates that can decode them stand, and Unicode wins.
        candidates = ["utf_16_le", "utf_16_be"] if b"\0" in data[:2] else ["utf_8", "utf_16", "utf_32", "cp1252"]
        matches = from_bytes(data, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False)
        encoding = min((match.encoding for match in matches), key="cp1252".__eq__, default="utf_8")
    try:
        return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a"), encoding
    except LookupError:
        raise InputError(f"--encoding {encoding} is not known. Examples: utf-8, cp1252, cp1251, shift_jis.") from None
    except ValueError as error:
        line = data.count(10, 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line}: the text is not {encoding}. Name its encoding with --encoding."
        ) from None
