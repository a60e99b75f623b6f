"""Results go to standard output; progress and warnings to standard error. Users' text is never taken for markup."""

from __future__ import annotations

import io
import math
import re
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

from mux_graphdb.errors import MuxError
from mux_graphdb.progress import Advance

if TYPE_CHECKING:
    import pandas as pd
    from rich.console import Console

    from mux_graphdb.api.database import Database


Form = Literal["text", "json", "csv"]
form: Form = "text"  # in which the running command prints its answer
_TABLE_ROWS = 1000
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_one_bar = threading.Lock()


def prepare_streams() -> None:
    """Write UTF-8 to pipes and files, whatever the locale. A terminal keeps its own encoding."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def console(stderr: bool = False) -> Console:
    from rich.console import Console

    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=None if terminal else 10_000)


def harmless(text: str) -> str:
    """`text` with control characters spelled out, so that a name cannot steer the terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def say(text: str = "", style: str | None = None) -> None:
    console().print(harmless(text), style=style, soft_wrap=True)


def tell(text: str, style: str | None = "dim") -> None:
    console(stderr=True).print(harmless(text), style=style, soft_wrap=True)


def caution(notes: Sequence[str]) -> None:
    for note in notes:
        tell(note, "yellow")


@contextmanager
def printed_as(wanted: Form) -> Iterator[None]:
    global form
    former, form = form, wanted
    try:
        yield
    finally:
        form = former


def for_programs(data: Any, frame: pd.DataFrame | None = None, basis: str = "") -> bool:
    """Print JSON or CSV if one is asked for, and say whether it was. A `basis` is printed in any case."""
    if basis:
        (say if form == "text" else tell)(basis, "dim")
    if form == "json":
        import json

        text = json.dumps(jsonable(data), indent=2, ensure_ascii=False, allow_nan=False)
        print(_CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", text))
    elif form == "csv":
        import pandas as pd

        from mux_graphdb.formats.delimited import write_csv

        frame = frame if frame is not None else data if isinstance(data, pd.DataFrame) else pd.json_normalize(data)
        # CSV has no escapes, so a program gets the names as they are, and only a terminal has them spelled out.
        shown = io.StringIO()
        write_csv(frame, shown if sys.stdout.isatty() else sys.stdout)
        sys.stdout.write(harmless(shown.getvalue()))
    return form != "text"


def failure(name: str, error: MuxError) -> dict[str, Any]:
    """Tell of the `error` of one network of a batch, and give its report."""
    tell(f"Error: {name}: {error.with_flags}", "red")
    return {"network": name, "error": error.with_flags}


def batch(reports: list[dict[str, Any]], shown: list[str], skipped: Sequence[str] = ()) -> None:
    """Print a report per network, of which a terminal gets the columns `shown`. Exit with 1 if any has an `error`."""
    rows: list[dict[str, Any]] = [
        {"network": None, "outcome": "failed" if "error" in report else "done"} | report for report in reports
    ]
    rows += [{"network": name, "outcome": "skipped"} for name in skipped]
    frame = plain_table(rows)
    if not for_programs(reports, frame) and rows:
        frame = plain_table([row | {"layers": len(row["layers"])} if "layers" in row else row for row in rows])
        table(frame.filter(["network", "outcome", *shown]).dropna(axis=1, how="all"))
    if any("error" in report for report in reports):
        sys.exit(1)


def plain_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """The `rows` as a table with one value in each cell. A whole number stays one, although another row lacks it."""
    import pandas as pd

    def flat(row: Mapping[str, Any], before: str = "") -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in row.items():
            if isinstance(value, Mapping):
                found |= flat(value, f"{before}{key}.")
            elif not isinstance(value, list | tuple | pd.DataFrame):
                found[before + key] = value
            elif not isinstance(value, pd.DataFrame) and not any(isinstance(item, Mapping) for item in value):
                found[before + key] = "; ".join(map(str, value))
        return found

    frame = pd.DataFrame([flat(row) for row in rows], dtype=object)
    return frame.where(frame.notna(), None)


def check_file(path: str | None, db: Database, *networks: str) -> None:
    """Before the work, refuse a `path` that holds answers, or that one of the `networks` was imported from."""
    from mux_graphdb.formats.export import check_output, check_unanswered
    from mux_graphdb.store.networks import imported_files

    for network in networks if path else ():
        check_output(path or "", imported_files(db.connection, network))
        check_unanswered(path or "")


def write_sheet(path: str | None, sheet: pd.DataFrame, network: str, layers: Sequence[str] = ()) -> None:
    """Write `sheet` to `path`, if one is given, and say how to import it into `network` once it is filled in."""
    if path:
        from mux_graphdb.formats.export import write_table
        from mux_graphdb.network.row_identity import MARK

        write_table(sheet, path)
        answer = "yes or no" if MARK in sheet else "the row's layer"
        tell(f"Wrote {path}. Put {answer} in place of each ?, and then run: mux import {network} {path}")
        if MARK not in sheet:
            tell(f"The layers are: {', '.join(layers[:50])}{', ...' * (len(layers) > 50)}")


def draw(path: str | None, found: object) -> None:
    if path:
        from mux_graphdb.report.figures import save_figure

        tell(f"Wrote {save_figure(found, path)}.")


def jsonable(value: Any) -> Any:
    if hasattr(value, "iterrows"):
        return jsonable(value.to_dict("records"))
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def cell(value: Any, digits: int = 3) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{digits}f}" if value == 0 or 10**-digits <= abs(value) < 1e9 else f"{value:.2e}"
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {cell(item)}" for key, item in value.items()) + "}"
    return harmless(str(value)).replace("\n", "\\n")


def table(frame: pd.DataFrame, digits: int = 3) -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    unlabelled = [name for name in frame.columns if str(name).endswith("label") and frame[name].isna().all()]
    frame = frame.drop(columns=unlabelled) if len(unlabelled) < frame.shape[1] else frame
    rows = frame.head(_TABLE_ROWS).astype(object).to_numpy().tolist()
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for at, name in enumerate(frame.columns):
        numeric = all(type(row[at]) in (int, float, type(None)) for row in rows)
        shown.add_column(Text(cell(name)), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        shown.add_row(*(Text(cell(value, digits)) for value in row))
    console().print(shown)
    if len(frame) > _TABLE_ROWS:
        tell(f"These are the first {_TABLE_ROWS:,} of {len(frame):,} rows. --csv and --json print them all.")


def facts(values: Mapping[str, Any]) -> None:
    width = max(map(len, values))
    for name, value in values.items():
        if text := f"{value:,}" if type(value) is int else cell(value):
            say(f"{name.replace('_', ' '):{width}}  {text}")


@contextmanager
def show_progress(description: str, total: float | None) -> Iterator[Advance]:
    """Show a bar on a terminal, or a line in a log once the work has taken a while. Nested tasks show nothing."""
    if not _one_bar.acquire(blocking=False):
        yield lambda amount: None
        return
    try:
        with (_bar if sys.stderr.isatty() else _log)(harmless(description), total) as advance:
            yield advance
    finally:
        _one_bar.release()


@contextmanager
def _bar(description: str, total: float | None) -> Iterator[Advance]:
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def _log(description: str, total: float | None) -> Iterator[Advance]:
    done, logged = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, logged
        done += amount
        if total and time.monotonic() - logged > 10:
            logged = time.monotonic()
            tell(f"{description}: {min(done / total, 1):.0%}")

    timer = threading.Timer(2, tell, (f"{description}...",))
    timer.start()
    try:
        yield advance
    finally:
        timer.cancel()
