"""Tables for spreadsheets, in which a name must stay text."""

from __future__ import annotations

import json
import re
from typing import IO, Any

import pandas as pd

from mux_graphdb.formats.values import FORMULA, NO_VALUE


def write_csv(frame: pd.DataFrame, stream: IO[str], guard: bool = True, separator: str = ",") -> None:
    """With `guard`, text that a spreadsheet would run as a formula gets an apostrophe, which our reader takes off."""

    def field(text: pd.Series) -> pd.Series:
        text = text.mask(text.str.match(FORMULA), "'" + text) if guard else text
        # Blanks at either end outlast reading only inside quotes.
        quoted = text.str.contains(f'["\r\n{re.escape(separator)}]') | (text != text.str.strip())
        quoted |= text.isin(NO_VALUE) & (separator in ",\t")  # Without quotes, a layer like NA is unknown.
        return text.mask(quoted, '"' + text.str.replace('"', '""') + '"')

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind == "b":
            return values.astype("str").str.lower().fillna("")
        if values.dtype.kind in "iuf":
            return values.astype("str").fillna("")
        if values.dtype != object:
            return field(values.astype("str").fillna(""))
        text = values.map(_text).astype("str")
        return field(text).mask(values.map(type).isin([int, float]), text)

    if not len(frame.columns):
        return
    stream.write(separator.join(field(pd.Series(frame.columns, dtype="str"))) + "\n")
    for start in range(0, len(frame), 200_000):
        first, *others = (column(values) for _, values in frame.iloc[start : start + 200_000].items())
        for other in others:
            first = first + separator + other
        stream.write("\n".join(first.tolist()) + "\n")


def _text(value: Any) -> str:
    if isinstance(value, list | dict | bool):
        return json.dumps(value, ensure_ascii=False)
    return "" if pd.isna(value) else str(value)
