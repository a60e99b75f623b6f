"""`Sheet`, a table of raw cells that knows each row's line number, so that errors and questions can name it.

Titles above the header, comments, repeated headers and the further header rows of a Qualtrics export are skipped. A
large table must be 2% full, since its blanks would otherwise fill the memory.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.errors import InputError, ask
from mux_graphdb.formats.titles import first_column, plain
from mux_graphdb.messages import Message, for_python
from mux_graphdb.network import Bools, Ints
from mux_graphdb.request import Flags

HEAD_ROWS = 60  # how far down a header is looked for
MANY_COLUMNS = 500
_SURVEY_KEY = ('{"ImportId"', "{'ImportId'")  # in Qualtrics' third row
HeaderTest = Callable[[list[str]], bool]


def is_too_wide(columns: int, rows: int, values: int) -> bool:
    """Whether a table has too many columns, or is so sparse that its blanks would fill the memory."""
    return columns > limits.COLUMNS or columns * rows > 50 * values + 10**6


def causes_of(error: InputError) -> pd.Series:
    """By line, why each row is bad, if `Sheet.refuse` raised the `error`. For another error this is empty."""
    cause, values = getattr(error, "bad_rows", ("", pd.Series()))
    return pd.Series([str(_with_value(cause, value)) for value in values], values.index, "str")


def once_per_line(column: pd.Series) -> pd.Series:
    """One value for each line of `column`. A line that names several targets has become several rows."""
    return column if column.index.is_unique else column[~column.index.duplicated()]


def _with_value(cause: str, value: object) -> Message:
    """`cause` with `value` in place of its last {}. Earlier braces are part of a column's title."""
    wordings = (repr(str(value)[:60]).join(text.rsplit("{}", 1)) for text in (cause, for_python(cause)))
    return Message.of(*wordings)


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of one table. Its methods give changed copies."""

    name: str
    cells: pd.DataFrame  # columns 0, 1, ...; the index holds line numbers
    header: list[str] | None = None
    widths: Ints | None = None  # (rows,) the fields that each line had, where lines can differ
    unit: str = "line"
    typed: bool = False  # It comes from a program, so names are exact and a column may hold numbers or times.
    source: str = ""  # the text that it was split from, if that has quotes only where they are needed

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, unit: str = "row") -> Sheet:
        cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
        return cls(name, cells, [str(column) for column in frame.columns], unit=unit, typed=True)

    @classmethod
    def of_text(cls, name: str, cells: np.ndarray, lines: Sequence[int] | Ints, **more: Any) -> Sheet:
        """A sheet of text. A very wide one keeps plain objects, since each column of pandas' text type takes time."""
        return cls(name, pd.DataFrame(cells, lines, dtype=object if cells.shape[1] > MANY_COLUMNS else "str"), **more)

    @classmethod
    def of_records(cls, records: list[dict[Any, Any]], name: str, unit: str, dtype: type | None = object) -> Sheet:
        """A sheet with a column for each key that any of the `records` has."""
        keys = len(set().union(*records))
        if is_too_wide(keys, len(records), sum(map(len, records))):
            raise InputError(f"{name}: its {unit}s have {keys:,} different keys, far more than a table can have.")
        return cls.of(pd.DataFrame(records, dtype=dtype), name, unit)

    @property
    def origin(self) -> str:
        return self.name + f", {self.unit}"  # The name may be a `Message`.

    @property
    def titles(self) -> list[str]:
        """The header, or an empty list if there is none."""
        return self.header or []

    def find(self, *names: str) -> int | None:
        """The position of the column that has the first of these plain `names`, or None."""
        return first_column(self.titles, *names)

    def rows(self, kept: Bools | slice) -> Sheet:
        return replace(self, cells=self.cells.iloc[kept], widths=None if self.widths is None else self.widths[kept])

    def refuse(self, wrong: pd.Series, cause: str, values: pd.Series | None = None) -> None:
        """Raise an error for the first row that is `wrong`, if any. Its entry in `values` replaces {} in `cause`."""
        if wrong.any():
            message, shown = self._locate(wrong, cause, values)
            error = InputError(message)
            vars(error)["bad_rows"] = cause, shown  # `causes_of` reads this, and callers see a plain InputError.
            raise error

    def ask(
        self, unclear: pd.Series, cause: str, answers: Mapping[str, Flags], values: pd.Series | None = None
    ) -> None:
        """As `refuse`, but raise a question, for rows that are ambiguous."""
        if unclear.any():
            message, shown = self._locate(unclear, cause, values)
            ask(message, answers, self.lines(shown.index))

    def _locate(self, chosen: pd.Series, cause: str, values: pd.Series | None) -> tuple[str, pd.Series]:
        """The message for the first of the `chosen` rows, and the values of all of them by line."""
        shown = (chosen if values is None else values.set_axis(chosen.index))[chosen.to_numpy(bool)]
        return self.origin + f" {shown.index[0]}: " + _with_value(cause, shown.iloc[0]), shown

    def lines(self, numbers: pd.Index) -> list[str]:
        """The first few rows of these `numbers` as text, to be shown with a question."""
        rows = self.cells[self.cells.index.isin(numbers[:3])].iloc[:3, :12].astype("str").fillna("")
        return [f"{self.unit} {number}: {', '.join(row)}" for number, *row in rows.itertuples(name=None)]

    def with_columns(self, columns: Mapping[int, pd.Series]) -> Sheet:
        cells = self.cells.copy(deep=False)
        for at, column in columns.items():
            cells[at] = column
        return replace(self, cells=cells)

    def with_table(self, cells: pd.DataFrame, header: list[str]) -> Sheet:
        """A sheet of the same source, with other `cells` under another `header`."""
        return replace(self, cells=cells.set_axis(range(cells.shape[1]), axis=1), header=header, widths=None)

    def has_header(self, is_header: HeaderTest) -> bool:
        """Whether the header, or one of the first rows, passes the test."""
        return is_header(self.with_header(is_header, []).titles)

    def with_header(self, is_header: HeaderTest, notes: list[str]) -> Sheet:
        """The rows below the first one that passes the test, or the sheet as it is if none does."""
        if self.header is not None:
            return self
        for at, row in enumerate(self.cells.head(HEAD_ROWS).to_numpy().tolist()):
            if is_header(row):
                if at:
                    notes.append(f"{self.name}: skipped {at} {self.unit}(s) above the header.")
                while row and not row[-1]:
                    row.pop()
                return replace(self.rows(slice(at + 1, None)), header=row)
        return self

    def checked(self, width: int, notes: list[str]) -> Sheet:
        """Drop comments and repeated headers, and refuse any other row that does not have `width` fields."""
        if self.typed or self.cells.empty:
            return self
        cells = self.cells
        skipped = self.comments()
        if self.header:
            repeated = (cells[0] == self.header[0]).to_numpy(bool, copy=True)
            repeated[repeated] = (cells[repeated].to_numpy(object)[:, : len(self.header)] == self.header).all(axis=1)
            skipped |= repeated
            skipped[: self._further_headers(self.header)] = True
        if skipped.any():
            notes.append(f"{self.name}: skipped {skipped.sum()} comment(s) or repeated header(s).")
        sheet = self.rows(~skipped)
        if sheet.widths is not None:
            counts = pd.Series(sheet.widths, sheet.cells.index)
            cause = f"the number of fields is {{}}, but the table has {width} columns."
            sheet.refuse(counts < width, f"{cause} Complete the row or take it out.", counts)
            advice = "Put a value that holds the separator in quotes, or name the further column in the header."
            sheet.refuse((sheet.cells.iloc[:, width:] != "").any(axis=1), f"{cause} {advice}", counts)
        return sheet

    def _further_headers(self, header: list[str]) -> int:
        """How many rows at the top continue the `header`, as the long titles and keys of a survey's export do."""
        top = self.cells.head(2).to_numpy().tolist()
        if str(top[-1][0]).startswith(_SURVEY_KEY):
            return len(top)
        respelled = [cell for title, cell in zip(header, top[0], strict=False) if plain(title) == plain(str(cell))]
        return int(sum(len(str(cell)) > 4 for cell in respelled) > 1)

    def comments(self) -> Bools:
        """(rows,) whether each is one field that starts like a comment. With more fields, a # belongs to a name."""
        marked = self.cells[0].str.startswith(("#", "%", "//", "```")).to_numpy(bool, copy=True)
        marked[marked] = (self.cells[marked].iloc[:, 1:] == "").all(axis=1)
        return np.asarray(marked)
