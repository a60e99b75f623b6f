"""The options that several commands share, and how their values are read."""

from __future__ import annotations

from typing import Annotated, Literal

import typer

from mux_graphdb import choices
from mux_graphdb.errors import InputError
from mux_graphdb.paths import expand


def _check_picture(path: str | None) -> str | None:
    """Before the work, so that none is wasted on a name that will not do."""
    if path and not (path.lower().endswith((".png", ".svg", ".pdf")) and expand(path).parent.is_dir()):
        raise InputError(f"--plot is {path!r}; name a .png, .svg or .pdf file in a folder that exists.")
    return path


Text = str | None
Name = Annotated[str, typer.Argument(metavar="NET", help="The network's name.")]
Names = Annotated[list[str] | None, typer.Argument(metavar="NET...", help="Networks, or patterns like 'town-*'.")]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="Only events, or windows, from this time on.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Only those before this time.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
Plot = Annotated[str | None, typer.Option(metavar="FILE", callback=_check_picture, help="Draw it: .png, .svg or .pdf.")]
SheetFile = Annotated[str | None, typer.Option("--output", metavar="FILE", help="Write the sheet, as CSV or Excel.")]
SheetCsv = Annotated[bool, typer.Option("--csv", help="Print the sheet: answer each ?, and import it.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Workers = Annotated[int | None, typer.Option(help="Processes on this machine. Default: all cores.")]
Tolerance = Annotated[
    float | None, typer.Option(help="Leave stored reliabilities that moved less. Default: 0.01; 0 for small networks.")
]
MaxRemoved = Annotated[
    float | None, typer.Option(metavar="SHARE", help="The most to lose of the edges, rows or labels. At first: 0.25.")
]
Seed = Annotated[int, typer.Option(min=0, help="The same input and seed give the same result.")]
Samples = Annotated[int, typer.Option(help="Networks drawn from the reconstruction.")]
Missing = Annotated[
    str | None,
    typer.Option(
        "--missing",
        metavar="SHARE",
        help="Of the true edges, that the aggregate lacks, or auto. Default: by respondents.",
    ),
]
Regime = Annotated[choices.Regime, typer.Option(help="How observations arise.")]
Model = Annotated[choices.Model, typer.Option(help="Ours, or the EM of Wu et al.")]


def split(names: str | None) -> list[str]:
    """A flag's list. A name that holds a comma goes in double quotes."""
    import csv

    return [name.strip() for name in next(csv.reader([names or ""], skipinitialspace=True), []) if name.strip()]


def missing_share(given: str | None) -> float | Literal["auto"] | None:
    """The value of --missing."""
    if given is None or given == "auto":
        return None if given is None else "auto"
    try:
        return float(given.removesuffix("%")) / (100 if given.endswith("%") else 1)
    except ValueError:
        raise InputError(f"--missing is {given!r}; give a share like 0.2, or auto.") from None


def per_layer(flag: str, given: list[str]) -> list[float] | dict[str, float]:
    """Numbers in the order of the layers, or by their names."""
    parts = [part.rpartition("=") for text in given for part in split(text)]
    try:
        numbers = [float(number) for _, _, number in parts]
    except ValueError:
        raise InputError(f"{flag} takes numbers, like 0.25, or 0.1,0.4, or tube=0.1,bus=0.4.") from None
    named = dict(zip((layer for layer, _, _ in parts), numbers, strict=True))
    return named if any(named) else numbers
